"""How a mechanism responds to gradients of every size: linearly or not, and in what precision."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audit.loss.tolerances import DOUBLE, HALF, SINGLE
from audit.replay.batches import INSTANCES, Probe, room
from audit.replay.gaps import Comparison, Span
from audit.replay.ledger import Ledger
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Base, Pair
from mechanisms.arrays import Array, Integers
from mechanisms.errors import DivergedError, InputError
from mechanisms.randomness import stream

_SMALLEST_POWER, _LARGEST_POWERS = -2, (12, 6, 3, 0)
"""Gradients are tried from δ/100 up to δ times the first of these powers of ten that will run."""
_MOST_ONSETS, _MOST_AGENTS = 3, 3
_POINTS, _DEGREE = 16, 7
_FLIPPED, _CAST_ITERATIONS = 12, 8
_STATES_WATCHED = 100
"""A bend in a state that is sent shows in a message. This catches those that are never sent."""


@dataclass(frozen=True)
class Response:
    """What the probes showed.

    Attributes:
        sizes: The sizes of gradient that could be run.
        onsets: The iterations at which a nonlinear step first shows. Empty if all is linear.
        agents: Those that are furthest from linear.
        memory: Whether it can matter how an offset varies from one gradient to the next.
        ledger: Of changes as large as the gradients, made to all targets at once.
    """

    roundoff: float
    sizes: Array
    onsets: list[int]
    agents: list[int]
    memory: bool
    ledger: Ledger


def probe_response(replayer: Replayer) -> Response:
    """Probe it, and again with a larger allowance if what looked nonlinear is rounding.

    Raises:
        InputError, DivergedError: It cannot be run on linear costs at any size.
    """
    response = _at_largest_sizes(replayer)
    if response.onsets and response.roundoff < HALF:
        roundoff = _precision(replayer, response)
        if roundoff > response.roundoff:
            return _at_largest_sizes(replace(replayer, roundoff=roundoff))
    return response


def _at_largest_sizes(replayer: Replayer) -> Response:
    for power in _LARGEST_POWERS[:-1]:
        try:
            return _linearity(replayer, power)
        except (InputError, DivergedError):
            continue
    return _linearity(replayer, _LARGEST_POWERS[-1])


def _linearity(replayer: Replayer, power: int) -> Response:
    """Change each gradient by d, by −d, and by ±d at random from one gradient to the next.

    If all is linear, the first two shifts cancel. If no difference is carried over, the third is
    as large as the first.
    """
    setting, rng = replayer.setting, stream(replayer.seed, "linearity")
    sizes = setting.delta * 10.0 ** np.arange(_SMALLEST_POWER, power + 1)
    repeats = min(room(setting) // (2 * len(sizes)), 2) or 1
    each = np.tile(sizes, repeats)[:, None, None]
    count, flipped = len(each), min(len(each), _FLIPPED)
    shape = (count, setting.network.size, setting.problem.dimension)
    gradient, change = each * rng.normal(size=shape), 2 * each * rng.normal(size=shape)
    change *= replayer.targets[:, None]
    sent, kept = np.zeros((2, replayer.iterations, count))
    by_agent, agents = np.zeros(shape[:2]), np.arange(shape[1])
    memory = apart = False

    def bend(shift: Array, allowance: Array) -> Array | None:
        """All three have an axis of iterations first."""
        nonlocal memory
        plus, minus = np.s_[:, :count], np.s_[:, count : 2 * count]
        if not memory:
            mixed, plain = np.s_[:, 2 * count :], np.s_[:, :flipped]
            uneven = np.abs(np.abs(shift[mixed]) - np.abs(shift[plain]))
            memory = bool((uneven > allowance[mixed] + allowance[plain]).any())
        odd = np.abs(shift[plus] + shift[minus]) - allowance[plus] - allowance[minus]
        return np.asarray(np.maximum(odd, 0).sum(axis=3) / each[:, 0]) if odd.max() > 0 else None

    def watch(span: Span) -> None:
        nonlocal apart
        apart = apart or any(
            np.count_nonzero(ours.point != theirs.point)
            for led, followed in span.steps
            for ours, theirs in zip(led.evaluations, followed.evaluations, strict=False)
        )
        for gap in span.gaps:
            found = bend(span.by_iteration(gap.shift), span.by_iteration(gap.allowance))
            if gap.rescaled is not None and gap.rescaled.any():
                rescaled = span.by_iteration(gap.rescaled)
                scaled = rescaled[:, :count].sum(axis=3) / each[:, 0]
                shown = np.reshape(span.anywhere(gap.rescaled != 0).any(axis=1), (-1, 1, 1))
                found = np.where(shown, scaled, 0.0 if found is None else found)
            if found is not None:
                sent[span.rows] += found.sum(axis=2)
                np.add.at(by_agent.T, gap.senders, found.sum(axis=0).T)
        first = span.rows.start
        if span.steps and first < _STATES_WATCHED:
            end = min(span.rows.stop, _STATES_WATCHED)
            straight = int((sent[:end].sum(axis=1).cumsum() == 0).sum()) - first
            if straight > 0:
                shift, rounding = span.state_shift, span.rounding
                allowance = rounding.allowance(shift, rounding.sizes(agents, shape[2]))
                found = bend(*(span.by_iteration(part)[:straight] for part in (shift, allowance)))
                kept[first : first + straight] = 0.0 if found is None else found.sum(axis=2)

    gradients = np.vstack([gradient, gradient, gradient[:flipped]])
    probe = Probe(setting, gradients, np.vstack([change, -change, change[:flipped]]), flipped)
    ledger = replayer.explore(probe, replayer.iterations, watch)
    whole = ~(ledger.lost[:count] | ledger.lost[count : 2 * count])
    if ledger.diverged or not whole.any():
        raise DivergedError(ledger.diverged or "its values go out of range on linear costs")
    bends = (sent if sent[:, whole].any() else kept) * whole
    totals = by_agent[whole].sum(axis=0)
    worst = [int(a) for a in np.argsort(-totals, kind="stable")[:_MOST_AGENTS] if totals[a]]
    onsets = _onsets(bends.reshape(-1, repeats, len(sizes)).sum(axis=1))
    tried = np.unique(each[whole])
    return Response(ledger.roundoff, tried, onsets, worst, memory or apart, ledger)


def _onsets(bends: Array) -> list[int]:
    """The first iteration that bends, and those at which the bend at some size leaps."""
    peaks = np.maximum.accumulate(bends, axis=0)
    before = np.vstack([np.zeros(bends.shape[1]), peaks[:-1]])
    leaps = np.flatnonzero((bends > 3 * before).any(axis=1))
    if not len(leaps):
        return []
    # One size alone can leap by chance, or as its run drifts into a step that is already known.
    counts = (bends > 3 * before)[leaps[1:]].sum(axis=1)
    ranked = np.argsort(-counts, kind="stable")[: _MOST_ONSETS - 1]
    later = leaps[1:][ranked[counts[ranked] >= 3]]
    return sorted(int(k) + 1 for k in (leaps[0], *later))


def _precision(replayer: Replayer, response: Response) -> float:
    """The roundoff of its coarsest floating-point step, even if no such array is sent.

    As a gradient grows by a few percent, a polynomial fits the response up to its rounding. That is
    floating point if it is the same share of the value at several sizes in a row. A fixed grid is
    not, and counts as part of the algorithm.
    """
    setting = replayer.setting
    # Powers of two would all round alike, and even steps can round by a straight line.
    sizes = setting.delta * 7.9 ** np.arange(-3, 14)
    sizes = sizes[: max(np.searchsorted(sizes, 8 * response.sizes.max()), 3)]
    line = stream(replayer.seed, "precision").uniform(0.5, 1, setting.problem.dimension)
    steps = np.cos(np.pi * (np.arange(_POINTS) + 0.4) / _POINTS)
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(steps, _DEGREE))[0]
    shares: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(len(sizes)))
    peaks: dict[tuple[int, int], Array] = {}

    def watch(part: Integers, span: Span) -> None:
        for comparison in span.comparisons:
            measure(part, comparison)

    def measure(part: Integers, comparison: Comparison) -> None:
        if comparison.steps is None:
            return
        (led, followed), k = comparison.steps, comparison.iteration
        responses = [(-1, followed.state - led.state, followed.state)]
        responses += [(gap.place, gap.shift, gap.other.mean) for gap in comparison.gaps]
        for place, shift, values in responses:
            # A value that is a small difference of large ones has their rounding.
            size = np.abs(values).reshape(len(part), -1).max(axis=1)
            size = peaks[part[0], place] = np.maximum(size, peaks.get((part[0], place), 1e-300))
            if k in response.onsets:
                shift = shift.reshape(len(part), _POINTS, -1)
                error = np.sqrt(2) * (shift - basis @ (basis.T @ shift)).std(axis=1)
                shares[k, place][part] = error.max(axis=1) / size

    for part in np.array_split(np.arange(len(sizes)), -(-len(sizes) * _POINTS // room(setting))):
        gradient = np.repeat(sizes[part], _POINTS)[:, None, None] * line
        change = gradient * np.tile(0.5 + 0.03 * steps, len(part))[:, None, None]
        change = change * replayer.targets[:, None]
        replayer.explore(
            Probe(setting, gradient, change), max(response.onsets), partial(watch, part)
        )
    runs = [run for row in shares.values() for run in sliding_window_view(row, 3)]
    level = [run.max() for run in runs if run.min() > 2.0**-33 and run.max() < 8 * run.min()]
    coarsest = max((share for share in level if share < HALF), default=0.0)
    return max(HALF if coarsest > 2.0**-18 else SINGLE if coarsest else DOUBLE, _cast(replayer))


def _cast(replayer: Replayer) -> float:
    """Clipping flattens the response, but a cast after it still shows in the bits of a message.

    Its values then fit the narrow type, and use the last bit at several exponents, as no grid does.
    """
    agent = replayer.setting.network.labels[int(np.argmax(replayer.targets))]
    pairs = [Pair(agent=agent, base=Base(instance=n)) for n in range(INSTANCES)]
    sent: dict[int, list[Array]] = defaultdict(list)

    def watch(span: Span) -> None:
        for led, _ in span.steps:
            for place, message in enumerate(led.messages):
                if message.mean.dtype.kind == "f":
                    sent[place].append(message.mean.ravel())

    with suppress(InputError, DivergedError):
        replayer.explore(replayer.batch(pairs), min(replayer.iterations, _CAST_ITERATIONS), watch)
    for roundoff, values in product((HALF, SINGLE), sent.values()):
        fractions, exponents = np.frexp(np.concatenate(values))
        whole = fractions / roundoff
        if (whole == whole.round()).all() and len(np.unique(exponents[whole % 2 == 1])) >= 3:
            return roundoff
    return DOUBLE
