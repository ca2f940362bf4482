"""Credit for noise that is added: on a lattice, uniform, clipped, truncated, or by its norm."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_

import numpy as np
from gmpy2 import mpq

from audit.loss.families import Clipped, CutLaplace, Lattice, Pure, Randomizer, WithinBounds
from audit.proof.cases.conditions import Between, Linear, UnfollowedError, chance_of
from audit.proof.cases.expansion import Joint, require_independent
from audit.proof.cases.lattices import common_step, on_lattice, steps_in
from audit.proof.cases.radial import radial_scales
from audit.proof.credit.credits import Credit
from audit.proof.credit.frontier import ToFrontier, shift_of, unknowns
from audit.proof.credit.grids import Grids
from audit.proof.values.forms import scaled
from audit.proof.values.origins import Continuous, Truncated
from audit.proof.values.ranges import size_of
from audit.proof.values.scalars import Scalar


def added_noise(values: Sequence[Scalar], expansion: ToFrontier, grids: Grids) -> Credit:
    """For one value, or for a vector whose entries share their draws.

    Raises:
        UnfollowedError: They are not something unknown plus such noise.
    """
    joint = expansion.spelt_out(expansion.joint(values), all_tables=False)
    require_independent(joint)
    if len(joint) == 1 and (found := _whole_vector(values, joint, expansion)):
        return found
    if len(values) > 1:
        raise UnfollowedError
    private = expansion.private(values, joint)
    found = _on_lattice(joint, expansion, grids, private) or _of_one_draw(joint, private)
    if found is None:
        raise UnfollowedError
    return found


def _whole_vector(values: Sequence[Scalar], joint: Joint, expansion: ToFrontier) -> Credit | None:
    """Noise that the expansion leaves opaque: by norm and direction, or truncated."""
    ((_, forms),) = joint
    terms = radial_scales(forms)
    if terms is None and len(forms) == 1:
        own = [key for key in unknowns(forms[0]) if isinstance(key.origin, Truncated)]
        terms = [(own[0], abs(forms[0][own[0]]))] if own else None
    if terms is None:
        return None
    keys = [key for key, _ in terms]
    rests = [
        {k: c for k, c in form.items() if k is not key}
        for form, key in zip(forms, keys, strict=True)
    ]
    private = expansion.private(values, [({}, rests)])
    shifts = [shift_of(rest, 1 / scale) for rest, (_, scale) in zip(rests, terms, strict=True)]
    others = reduce(or_, (getattr(key, "draws", 0) for rest in rests for key in rest), 0)
    if not isinstance(cut := keys[0].origin, Truncated):
        own_draws = Scalar(inputs=keys).draws
        return None if own_draws & (others | ~private) else Credit(Pure(), shifts, private)
    if cut.draws & (others | ~private):
        return None
    per_scale = 1 / mpq(cut.scale)
    if not isinstance(cut.centre, Scalar):
        room = min(cut.centre - cut.low, cut.high - cut.centre) / cut.scale
        return Credit(CutLaplace(room), [scaled(shifts[0], per_scale)], private)
    if shifts[0] or cut.centre.undefined:
        return None
    family = WithinBounds(size_of((mpq(cut.high) - mpq(cut.low)) * per_scale))
    moved = scaled(cut.centre.refresh().shift, per_scale)
    return Credit(family, [moved], private & ~cut.centre.draws, family.width)


def _on_lattice(joint: Joint, expansion: ToFrontier, grids: Grids, private: int) -> Credit | None:
    """The observer is told any continuous draw beside it."""
    forms = [value for _, (value,) in joint]
    rests = [{k: c for k, c in form.items() if k and k not in expansion.masses} for form in forms]
    conditioned = {key for given, _ in joint for key in given}
    if any(rest != rests[0] for rest in rests) or conditioned & rests[0].keys():
        return None
    noise = [step for form in forms for step in steps_in(form, expansion.masses)]
    noise += [form.get(None, 0) - forms[0].get(None, 0) for form in forms]
    shifts = [(c, grids.of_shift(key)) for key, c in unknowns(forms[0]).items()]
    if not any(noise) or any(step is None for _, step in shifts):
        return None
    step = common_step([*noise, *(mpq(c) * step for c, step in shifts)])
    cases = [(chance_of(given), value) for given, (value,) in joint]
    _, chances, lost, slope = on_lattice(cases, expansion.masses, step)
    return Credit(_lattice(chances.tobytes(), lost, slope), [shift_of(forms[0], 1 / step)], private)


@lru_cache(maxsize=256)
def _lattice(chances: bytes, lost: float, slope: float) -> Lattice:
    """Equal tables are one family."""
    return Lattice(np.frombuffer(chances), lost, slope)


def _of_one_draw(joint: Joint, private: int) -> Credit | None:
    """A uniform draw, or a draw that is left alone in a range about its centre."""
    given, (value,) = max(
        joint, key=lambda case: (bool(_continuous(case[1][0])), chance_of(case[0]))
    )
    if not given:
        widths = [2 * abs(value[key]) for key in _continuous(value) if key.law.bounded]
        return Credit(Randomizer(), [shift_of(value, 1 / max(widths))], private) if widths else None
    (draw, kept), *others = given.items()
    if others or draw not in value or not isinstance(kept, Between) or kept.law.bounded:
        return None
    if not 0 < (room := min(-kept.low, kept.high) * (1 - 1e-12)) < math.inf:
        return None
    return Credit(Clipped(kept.law, room), [shift_of(value, 1 / value[draw])], private)


def _continuous(value: Linear) -> list[Continuous]:
    return [key for key in value if isinstance(key, Continuous)]
