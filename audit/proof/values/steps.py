"""New atoms, for what is not linear.

A rule says how far one entry can move. The entries of a row share one atom, so that a bound on the
norm of their differences is kept, and is not spent once for each entry.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from gmpy2 import mpq

from audit.proof.values.forms import (
    Atom,
    Blame,
    Form,
    Norms,
    Radii,
    Unit,
    atoms_in,
    common_batch,
    gravest,
    targets_of,
)
from audit.proof.values.norms import norms_of
from audit.proof.values.ranges import Range, length, times, total
from audit.proof.values.scalars import CLOCK, Scalar

ONE = mpq(1)


class Step(NamedTuple):
    """`result` is unit · v, where v lies in `range` and |Δv| ≤ Σ slope·|Δ input| + jump.

    Attributes:
        jump: From the furthest that the first input moves, to the most that jumps can add.
        abrupt: Whether to blame it for a jump, if the bound turns out to be large.
        rounds: Whether it is its input, rounded to a whole number.
    """

    result: Scalar
    inputs: Sequence[tuple[float, Form]]
    range: Range
    unit: Unit = ()
    jump: Callable[[float], float] | None = None
    abrupt: bool = False
    rounds: bool = False


def derived_atom(forms: Sequence[Form], bound: Callable[[], Radii], own: Blame | None) -> Atom:
    """An atom that is zero wherever all these are."""
    sources = atoms_in(forms)
    batch, blame = (
        common_batch(a.batch for a in sources),
        gravest([*(a.blame for a in sources), own]),
    )
    return Atom(bound, targets_of(sources), CLOCK.iteration, batch, blame)


def close_row(steps: Sequence[Step], operation: str, line: str) -> None:
    """Give each result its shift. Entries that different targets move get different atoms."""
    groups: dict[frozenset[int], list[Step]] = defaultdict(list)
    for step in steps:
        if sources := atoms_in(form for slope, form in step.inputs if slope or step.jump):
            groups[targets_of(sources)].append(step)
    for own in groups.values():
        blame = None
        if any(step.abrupt for step in own):
            blame = Blame("jump", operation, line)
        elif any(slope == math.inf for step in own for slope, form in step.inputs if form):
            blame = Blame("loose", operation, line)
        forms = [form for step in own for _, form in step.inputs]
        atom = derived_atom(forms, partial(_radii, own), blame)
        for column, step in enumerate(own):
            step.result.shift = {(atom, column, step.unit): ONE}


def _radii(steps: Sequence[Step]) -> Radii:
    smooth: dict[int, list[Norms]] = defaultdict(list)
    for place in range(max(len(step.inputs) for step in steps)):
        inputs = [step.inputs[place] if place < len(step.inputs) else (0.0, {}) for step in steps]
        slopes, forms = zip(*inputs, strict=True)
        for target, norms in norms_of(forms, slopes).items():
            smooth[target].append(norms)
    reach = norms_of([step.inputs[0][1] for step in steps if step.jump])
    radii = {}
    for target in {*smooth, *reach}:
        norms = Norms(*map(total, zip((0.0,) * 3, *smooth[target], strict=True)))
        if target in reach:
            norms = _with_jumps(norms, [s.jump(reach[target].largest) for s in steps if s.jump])
            if all(step.rounds for step in steps):  # each moves by at most 1 more than its input
                near = map(total, zip(reach[target], Norms.of([1.0] * len(steps)), strict=True))
                norms = Norms(*map(min, norms, near))
        widths = [s.range.size if s.result.vanishes == target else s.range.width for s in steps]
        radii[target] = Norms(*map(min, norms, Norms.of(widths))).tightened(len(steps))
    return radii


def _with_jumps(smooth: Norms, jumps: list[float]) -> Norms:
    """‖s + j‖² = ‖s‖² + 2⟨s, j⟩ + ‖j‖², and Hölder's inequality bounds the middle."""
    sizes = Norms.of(jumps)
    middle = min(times(smooth.l1, sizes.largest), times(smooth.l2, sizes.l2))
    l2 = length((smooth.l2, sizes.l2, math.sqrt(times(2, middle))))
    return Norms(total((smooth.l1, sizes.l1)), l2, total((smooth.largest, sizes.largest)))


def joint_atom(
    results: Sequence[Scalar], forms: Sequence[Form], gain: float = 1.0, own: Blame | None = None
) -> None:
    """For a map of vectors that stretches no difference by more than `gain`, in any norm."""

    def bound() -> Radii:
        return {t: Norms(*(times(gain, n) for n in norms)) for t, norms in norms_of(forms).items()}

    if any(forms):
        atom = derived_atom(forms, bound, own)
        for column, result in enumerate(results):
            result.shift = {(atom, column, ()): ONE}
