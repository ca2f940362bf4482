"""Finds how an offset should change from one gradient to the next.

A tracker sends g(k) − g(k−1), so an offset that alternates in sign doubles its loss. A schedule is
no pair of costs: `steering` looks for one that follows it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from audit.replay.batches import room
from audit.replay.gaps import Span
from audit.replay.ledger import Ledger
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers
from mechanisms.draws.declared import noisy_channel
from mechanisms.errors import DivergedError
from mechanisms.randomness import stream

_PERIODS = (2, 3, 4, 6, 8, 12, 20, 40, 100)
_MOST_IMPULSES, _MOST_WORK, _MOST_RESPONSES = 4100, 60_000_000, 30_000_000
_SWEEPS = 6


@dataclass(frozen=True)
class Schedule:
    """The best schedule found.

    Attributes:
        offsets: One row of length 1 for each gradient that the run takes.
        gain: Its loss over that of the best constant offset.
        ledgers: Of the periodic schedules, and of the optimized one.
        memory: Whether the schedule matters at all.
        complete: Whether it was free to take any axis at any gradient.
        points: For each gradient that the run takes, the number of its point.
    """

    pair: Pair
    offsets: Array
    strength: float
    gain: float
    ledgers: list[Ledger]
    memory: bool
    complete: bool
    points: Integers


def periodic_signs(count: int, seed: int) -> Array:
    """Columns of signs: constant, square waves of several periods, and two at random."""
    steps = np.arange(count)[:, None]
    waves = np.where(steps % _PERIODS < np.array(_PERIODS) / 2, 1.0, -1.0)
    scattered = stream(seed, "signs").choice([-1.0, 1.0], (count, 2))
    return np.hstack([np.ones((count, 1)), waves, scattered])


def best_schedule(
    replayer: Replayer, pairs: Sequence[Pair], squared: bool, turning: bool
) -> Schedule | None:
    """Try periodic schedules on a few constant offsets. If one matters, optimize it step by step.

    `turning` says that the weakest coordinate changes with time. The result is None if the run
    takes no gradient.
    """
    setting = replayer.setting
    points = _point_numbers(replayer, pairs[0])
    if not len(points):
        return None
    signs = periodic_signs(points.max() + 1, replayer.seed)
    pairs = pairs[: max(room(setting) // signs.shape[1], 1)]
    directions = np.repeat([replayer.direction_of(pair) for pair in pairs], signs.shape[1], axis=0)
    table = np.tile(signs, len(pairs))[..., None]
    ledgers = [_follow(replayer, pairs, signs.shape[1], lambda n: table[n] * directions, points)]
    strengths = ledgers[0].strengths(squared).reshape(len(pairs), -1)
    constant = float(strengths[:, 0].max())
    memory = bool((np.abs(strengths - strengths[:, :1]) > 1e-3 * constant).any())
    place, column = divmod(int(np.argmax(_rounded(strengths))), strengths.shape[1])
    pair, strength = pairs[0 if turning else place], float(strengths[place, column])
    direction = replayer.direction_of(pairs[place])
    offsets, complete = signs[:, column, None] * direction, False

    axes = np.eye(len(direction)) if turning else direction[None]
    if (memory or turning) and not replayer.diagnostics.random:
        responses = _impulse_responses(replayer, pair, axes, points)
        if responses is not None:
            chosen = _ascend(responses, signs, squared) @ axes
            ledgers.append(_follow(replayer, [pair], 1, lambda n: chosen[n, None], points))
            complete = turning
            if (optimized := float(ledgers[-1].strengths(squared)[0])) > strength * (1 + 1e-6):
                offsets, strength = chosen, optimized
            else:
                pair = pairs[place]
    gain = strength / constant if constant else 1.0 + bool(strength)
    return Schedule(pair, offsets[points], strength, gain, ledgers, memory, complete, points)


def _point_numbers(replayer: Replayer, pair: Pair) -> Integers:
    """For each gradient taken, which point it is at. A cost gives one point one offset."""
    batch = replayer.batch([Pair(agent=pair.agent)])
    channel = noisy_channel(stream(replayer.seed, "points"))
    process = replayer.process(batch, False, replayer.seed, channel)
    numbers: dict[bytes, int] = {}
    taken = []
    try:
        for _ in range(replayer.iterations):
            for evaluation in process.advance().evaluations:
                point = (evaluation.point[0, batch.targets[0]] + 0.0).tobytes()  # −0 is 0
                taken.append(numbers.setdefault(point, len(numbers)))
    except DivergedError:  # its real noise can do that; take the rest to be new points
        rest = (replayer.iterations - process.iteration + 1) * max(len(process.log.evaluations), 1)
        taken += range(len(numbers), len(numbers) + rest)
    return np.array(taken, dtype=np.int64)


def _follow(
    replayer: Replayer,
    pairs: Sequence[Pair],
    copies: int,
    offsets: Callable[[int], Array],
    points: Integers,
    watch: Callable[[Span], None] | None = None,
) -> Ledger:
    def schedule(taken: int) -> Array:
        return offsets(points[min(taken, len(points) - 1)])

    batch = replayer.batch(pairs, copies, schedule=schedule)
    return replayer.explore(batch, None, watch)


def _impulse_responses(
    replayer: Replayer, pair: Pair, axes: Array, points: Integers
) -> Array | None:
    """The shifts from an offset at one point alone, shaped (points, axes, entries of the trace)."""
    setting, count = replayer.setting, int(points.max()) + 1
    trials = count * len(axes)
    work = trials * setting.network.size * setting.problem.dimension * replayer.iterations
    if trials > _MOST_IMPULSES or work > _MOST_WORK:
        return None
    owner = np.repeat(np.arange(count), len(axes))[:, None]
    pulses = np.tile(axes, (count, 1))
    columns: list[Array] = []
    entries = 0

    def watch(span: Span) -> None:
        nonlocal entries
        for gap in (gap for comparison in span.comparisons for gap in comparison.gaps):
            if gap.observed and entries * trials <= _MOST_RESPONSES:
                ratios = gap.ratios().reshape(trials, -1)
                columns.append(ratios[:, ratios.any(axis=0)])
                entries += columns[-1].shape[1]

    _follow(replayer, [pair], trials, lambda number: (owner == number) * pulses, points, watch)
    if not 0 < entries * trials <= _MOST_RESPONSES:
        return None
    return _rounded(np.hstack(columns)).reshape(count, len(axes), -1)


def _ascend(responses: Array, signs: Array, squared: bool) -> Array:
    """For each point, +1 or −1 on one axis, so that the norm of the summed responses is large.

    Each point in turn takes its best choice, given the others. That starts from each column of
    `signs`, and once from nothing, which makes the first sweep a greedy one in order of time.
    """
    count, axes, _ = responses.shape
    chosen = np.zeros((signs.shape[1] + 1, count, axes))
    chosen[1:, :, 0] = signs.T
    totals = chosen.reshape(len(chosen), -1) @ responses.reshape(count * axes, -1)
    choices = np.vstack([np.eye(axes), -np.eye(axes)])
    spans = [np.flatnonzero(response.any(axis=0)) for response in responses]

    def norms(values: Array) -> Array:
        return np.asarray((values * values if squared else np.abs(values)).sum(axis=-1))

    for _ in range(_SWEEPS):
        before = norms(totals)
        for point, span in enumerate(spans):
            moved = slice(span[0], span[-1] + 1) if len(span) else slice(0)
            response = responses[point, :, moved]
            options = (totals[:, moved] - chosen[:, point] @ response)[:, None] + choices @ response
            best = np.argmax(norms(options), axis=1)
            chosen[:, point], totals[:, moved] = choices[best], options[np.arange(len(best)), best]
        if norms(totals).max() <= before.max() * (1 + 1e-4):
            break
    return np.asarray(chosen[np.argmax(norms(totals))])


def _rounded(values: Array) -> Array:
    """As shares of the largest, so that the scale of the noise does not break ties."""
    return np.asarray(np.round(values / (np.abs(values).max() or 1.0), 8))
