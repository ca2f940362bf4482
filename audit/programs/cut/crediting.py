"""What sampling is worth on one trace, from runs that force the record in and out.

The observer is told the fate of every other record. Each step is then a mixture: with the record
out, both inputs give the same value, and with it in, each moves that value by a shift of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from audit.loss.events import Sampled
from audit.loss.tolerances import STEADY
from audit.programs.cut.batches import Batches, Others
from audit.programs.cut.runs import NoCutError, Run, Runner
from audit.programs.cut.steps import alike, steps_of
from audit.programs.cut.traces import Trace
from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream

_GRID = STEADY / 10
"""Shifts are rounded up to this share, so that steps which differ by rounding are one kind."""


class Tried(NamedTuple):
    """One trace.

    Attributes:
        change: That of the reference's unit draws, for an observer who is told every choice.
        sampled: The event for one who is not told the record's fate, if that could be credited.
    """

    reference: Run
    change: Array
    sampled: Sampled | None = None


@dataclass(frozen=True)
class Forcing:
    """The runs of one trace, which differ in the fate of the record."""

    runner: Runner
    batches: Batches
    trace: Trace
    others: Others

    def forced(self, side: int, is_in: Callable[[int], bool]) -> Trace:
        """The trace for either input, with the record in these steps."""
        rows = self.batches.rows(side, self.trace.seed, is_in, self.others)
        return replace(self.trace, forced={**self.trace.forced, self.batches.place: rows})

    def change(self, reference: Run, side: int, is_in: Callable[[int], bool]) -> Array | None:
        """None if that run cannot be made to repeat the reference."""
        try:
            return self.runner.change(reference, self.forced(side, is_in), side)
        except NoCutError:
            return None

    def without_record(self) -> Run | None:
        """A reference, or None if the inputs differ even then, so that it is not the one record."""
        without = self.runner.reference(self.forced(0, lambda _: False))
        apart = self.change(without, 1, lambda _: False)
        return None if apart is None or np.linalg.norm(apart) > _GRID else without


def credited(forcing: Forcing) -> Tried | None:
    """None if the inputs differ in more than this record.

    Raises:
        NoCutError: The runs that have the record in every batch cannot be compared.
    """
    runner, batches, trace, change = forcing.runner, forcing.batches, forcing.trace, forcing.change
    if (without := forcing.without_record()) is None:
        return None
    ours, theirs = (
        np.zeros(without.ledger.size)
        if batches.record.counts[side] < max(batches.record.counts)
        else change(without, side, lambda _: True)
        for side in (0, 1)
    )
    if ours is not None and theirs is not None:
        steps = steps_of(without, batches.steps, (ours != 0) | (theirs != 0))
        fates = stream(trace.seed, "fates").permutation(batches.steps) % 2 == 0
        side = int(np.linalg.norm(theirs) >= np.linalg.norm(ours))
        mixed = change(without, side, lambda step: bool(fates[step % len(fates)]))
        if steps is not None and mixed is not None:
            whole = (ours, theirs)[side]
            if alike(mixed, whole * fates[steps], whole):
                event = _event(without, steps, (ours, theirs), batches)
                return Tried(without, theirs - ours, event)
    within = runner.reference(forcing.forced(0, lambda _: True))
    return Tried(within, runner.change(within, forcing.forced(1, lambda _: True)))


def _event(
    run: Run, steps: Integers, changes: tuple[Array, Array], batches: Batches
) -> Sampled | None:
    """Each step as one value. Shifts that are not along one line are made opposite ones."""
    laws = [law for law, own in run.laws.items() if changes[0][own].any() or changes[1][own].any()]
    if laws not in (["gaussian"], ["laplace"]):
        return None

    def total(values: Array) -> Array:
        return np.asarray(np.bincount(steps, values, batches.steps), np.float64)

    ours, theirs = changes
    if laws == ["gaussian"]:
        first, second = np.sqrt(total(ours**2)), np.sqrt(total(theirs**2))
        apart = np.sqrt(total((ours - theirs) ** 2))
        along, against = (
            np.abs(apart - gap) <= STEADY * apart for gap in (abs(first - second), first + second)
        )
        lined = along | against
    else:
        first, second, apart = total(abs(ours)), total(abs(theirs)), total(abs(ours - theirs))
        along, single = total(ours * theirs) >= 0, total(1.0 * ((ours != 0) | (theirs != 0))) <= 1
        lined = single | (first * second == 0) | (apart == 0)
        if not lined.all():
            return None
    larger = np.maximum(first, second)
    sizes = np.where(lined, [np.where(along, first, -first), second], [-larger, larger])
    sizes = (sizes * (np.abs(sizes) > _GRID / 10 * larger))[:, apart > 0]  # the rest is rounding
    levels = np.ceil(np.log(np.abs(sizes) + 1e-300) / _GRID - 0.1) * _GRID
    close = np.abs(sizes[0] - sizes[1]) < np.abs(sizes).max(axis=0) / 2  # rounding would show
    sizes = np.where(close, sizes, np.sign(sizes) * np.exp(levels))
    count = sizes.shape[1]
    one, other = (sparse.csr_array(sparse.diags_array(own)) for own in sizes)
    rates, copies = np.full(count, batches.rate), np.ones(count, np.int64)
    return Sampled(rates, copies, one, other, np.repeat(laws, count))
