"""Where the function returns the released values themselves, the loss at the noise is its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from audit.loss.evaluating import loss_of
from audit.loss.shuffled import shuffled_epsilon
from audit.loss.tolerances import DOUBLE
from audit.loss.whitening import rows_within_limits, whiten
from audit.programs.cut.batches import orders_with
from audit.programs.cut.records import Record
from audit.programs.cut.runs import NoCutError, Run, Runner
from audit.programs.cut.steps import alike, steps_of
from audit.programs.cut.traces import Trace
from mechanisms.arrays import Array, Integers
from mechanisms.draws.site import Place
from mechanisms.randomness import derive_seed, stream

FEWEST_TRACES = 24
"""Two values that are sorted keep their places on so many traces once in eight million."""
_MOST_ENTRIES = 10**7


def places_shown(run: Run) -> Integers:
    """For each released value, where the output has it, or −1."""
    values = np.concatenate([np.zeros(0), *(release.values for release in run.ledger.releases)])
    if not len(returned := run.output.values):
        return np.full(len(values), -1)
    order = np.argsort(returned, kind="stable")
    places = order[np.searchsorted(returned[order], values).clip(max=len(order) - 1)]
    return np.where((returned[places] == values) & (run.form.norms > 0), places, -1)


def shows_all(run: Run, places: Integers) -> bool:
    """Whether each released value is returned, or follows from returned ones that came before."""
    if (
        not all(draw.used for draw in run.ledger.draws)
        or run.chooser.uniforms
        or run.chooser.dropouts
    ):
        return False
    if not (hidden := (places < 0) & (run.form.norms > 0)).any():
        return run.noise is None or list(run.laws) == ["gaussian"]
    releases = run.ledger.releases
    sizes = [len(release.values) for release in releases]
    born, ticks = (np.repeat(each, sizes) for each in zip(*(r[-2:] for r in releases), strict=True))
    order = np.argsort(np.where(hidden, ticks, born), kind="stable")
    matrix = run.form.take(order).matrix(run.ledger.size)
    if list(run.laws) != ["gaussian"] or rows_within_limits(matrix) < len(order):
        return False
    innovations = whiten(matrix, DOUBLE)
    return not innovations.scales[hidden[order]].any()


def fixed_loss(run: Run, change: Array, dp_delta: float) -> float:
    """A lower bound, if every trace has this change."""
    return loss_of(run.shifts(change), dp_delta).lower


def shuffled_loss(
    runner: Runner, place: Place, record: Record, traces: Sequence[Trace], dp_delta: float
) -> float | None:
    """A lower bound, if only the record's own position in each order moves the values.

    That is measured for each position, and is then tested on these traces, with other orders.
    """

    def at(trace: Trace, side: int, seed: int, positions: Integers) -> Trace:
        rows = orders_with(record, side, seed, lambda step: int(positions[step % len(positions)]))
        return replace(trace, forced={place: rows})

    size, first = max(record.counts), traces[0]
    reference = runner.reference(at(first, 0, first.seed, np.zeros(1, np.int64)))
    count = len(reference.chooser.orders.get(place, ()))
    steps, shown = (
        steps_of(reference, max(count, 1), np.ones(reference.ledger.size, dtype=bool)),
        places_shown(reference),
    )
    if steps is None or list(reference.laws) != ["gaussian"] or size * len(steps) > _MOST_ENTRIES:
        return None
    try:
        means = np.array(
            [
                [
                    runner.change(reference, at(first, side, first.seed, np.array([n])), side)
                    for n in range(size)
                ]
                for side in (0, 1)
            ]
        )
        columns = np.arange(len(steps))
        for number, trace in enumerate(traces):
            side, positions = (
                number % 2,
                stream(trace.seed, "positions").integers(size, size=(2, count)),
            )
            own = runner.reference(at(trace, 0, derive_seed(trace.seed, 0), positions[0]))
            change = runner.change(
                own, at(trace, side, derive_seed(trace.seed, 1), positions[1]), side
            )
            expected = (
                means[side, positions[1][steps], columns] - means[0, positions[0][steps], columns]
            )
            steady = alike(change, expected, means[1, 0]) and np.array_equal(
                places_shown(own), shown
            )
            if not steady or not shows_all(own, shown):
                return None
    except NoCutError:
        return None
    epochs = [means[:, :, steps == step] for step in range(count)]
    return shuffled_epsilon(epochs, dp_delta, stream(first.seed, "shuffled"))
