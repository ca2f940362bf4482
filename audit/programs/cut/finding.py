"""Finds the lines that pick records, and which of their choices is the differing record's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from audit.programs.cut.batches import Batches, Fixed, Poisson, orders_with
from audit.programs.cut.records import Record
from audit.programs.cut.runs import NoCutError, Run, Runner
from audit.programs.cut.steps import steps_of
from audit.programs.cut.traces import Trace
from audit.programs.cut.uses import chances_of
from mechanisms.draws.laws.uniform import Uniform
from mechanisms.draws.site import Place
from mechanisms.randomness import stream


def candidates(
    runner: Runner, runs: tuple[Run, Run], records: Sequence[Record], trace: Trace
) -> Iterator[Batches]:
    """Ways in which these two typical runs may have picked records. Each still has to be tested."""
    for place in runs[0].chooser.uniforms:
        yield from _by_coins(runner, runs, records, trace, place)
    for place, record in ordered_records(runs, records).items():
        steps, size = runs[0].chooser.orders[place], record.counts[0]
        if record.counts[1] != size or len(set(steps)) > 1:
            continue
        taken = steps[0][1] if steps[0][1] < size else _taken(runner, trace, place, record)
        if 0 < taken < size:
            yield Fixed(place, record, len(steps), taken / size, taken)


def ordered_records(runs: tuple[Run, Run], records: Sequence[Record]) -> dict[Place, Record]:
    """The lines that put as many things in order as there are records."""
    return {
        place: record
        for place in runs[0].chooser.orders
        for record in records
        if all(
            count in {size for size, _ in run.chooser.orders.get(place, ())}
            for run, count in zip(runs, record.counts, strict=True)
        )
    }


def _by_coins(
    runner: Runner, runs: tuple[Run, Run], records: Sequence[Record], trace: Trace, place: Place
) -> Iterator[Poisson]:
    calls = [run.chooser.uniforms.get(place, []) for run in runs]
    chances, totals = chances_of(calls[0]), [sum(len(c.chances) for c in own) for own in calls]
    if not 0 < len(chances) == totals[0] or np.ptp(chances) or not 0 < chances[0] < 1:
        return
    width, low = (calls[0][0].shape or (1,))[-1], float(chances[0])
    for sign, rate in sorted([(-1, low), (1, 1 - low)], key=lambda both: both[1]):
        for record in records:
            steps = totals[0] // max(record.counts[0], 1)
            fits = width in (1, record.counts[0])
            if fits and totals == [steps * count for count in record.counts]:
                yield Poisson(place, record, steps, rate, sign, len(calls[0][0].chances) == 1)
        if totals[0] == totals[1] and width > 1 and not totals[0] % width:
            unknown = Poisson(place, Record((width, width), 0), totals[0] // width, rate, sign)
            if all(record.counts != unknown.record.counts for record in records):
                yield from _by_elimination(runner, trace, unknown)


def _by_elimination(runner: Runner, trace: Trace, batches: Poisson) -> Iterator[Poisson]:
    """The steps that move are those that hold the record. Batches stay about their usual size."""
    size, rng = batches.record.counts[0], stream(trace.seed, "elimination")
    left = np.arange(size)
    while len(left) > 1:
        share = min(0.5, max(2 * batches.rate, 1 / (batches.steps + 1)) * size / len(left))
        picked = np.zeros((batches.steps, size), dtype=bool)
        picked[:, left] = rng.random((batches.steps, len(left))) < share
        picked[:, rng.integers(size)] |= ~picked.any(axis=1)  # an empty batch may break it
        units = np.where(picked, 1, -1) * batches.sign * Uniform.furthest
        rows = {batches.place: lambda step, units=units: units[step % len(units)]}
        own = replace(trace, forced=rows)
        try:
            change = runner.change(reference := runner.reference(own), own)
        except NoCutError:
            return
        if (steps := steps_of(reference, batches.steps, change != 0)) is None:
            return
        moved = np.bincount(steps, change != 0, batches.steps) > 0
        misses = (picked[:, left] != moved[:, None]).sum(axis=0)
        left = left[misses == misses.min()]
    yield replace(batches, record=batches.record._replace(place=int(left[0])))


def _taken(runner: Runner, trace: Trace, place: Place, record: Record) -> int:
    """By bisection, how many positions at the front of an order reach the noise."""

    def matters(position: int) -> bool:
        rows = orders_with(record, 0, trace.seed, lambda _: position)
        own = replace(trace, forced={place: rows})
        try:
            return bool(runner.change(runner.reference(own), own).any())
        except NoCutError:
            return True

    low, high = 0, record.counts[0] - 1
    if matters(high):
        return high + 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if matters(middle) else (low, middle)
    return low
