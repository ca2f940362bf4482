"""Finds where a nonlinear step moves most: the jumps of top-k, signs, rounding and thresholds, and
the steep parts of clipping and normalizing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from audit.replay.batches import Probe, perturbation, room
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import linear_pair
from audit.replay.search.response import Response
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream

_PIECES = 4
_FAR = 1000.0
"""Perturbed public values are then far larger than any that a step moves."""
_MOST_SEGMENTS, _MOST_OFFSPRING, _PARENTS = 240, 384, 8
_CLIMBING_ITERATIONS, _MOST_ROUNDS = 200, 40


class _Segments(NamedTuple):
    """Each row is an agent whose gradient goes from `low` to `low + change`."""

    agents: Integers
    low: Array
    change: Array

    def take(self, rows: Integers | slice) -> "_Segments":
        return _Segments(self.agents[rows], self.low[rows], self.change[rows])


_Strengths: TypeAlias = Callable[[_Segments, int, bool | None], Array]


def jump_pairs(
    replayer: Replayer,
    response: Response,
    agents: Sequence[int],
    squared: bool,
    *,
    perturbed: bool = False,
) -> list[Pair]:
    """The best pairs of linear costs that were found, and the best at each size of gradient.

    On `perturbed` traces, the other agents' messages give public values of either sign.
    """
    measure = partial(_strengths, replayer, perturbed)
    setting, rng, pairs = replayer.setting, stream(replayer.seed, "jumps"), []
    for onset in response.onsets:
        found = _narrowed(replayer, measure, _long_segments(replayer, response, agents, rng), onset)
        found, strengths = _climbed(
            replayer, measure, found, onset, squared, response.sizes.max(), rng
        )
        for row in _leaders(found, strengths, setting.delta, 100, 3):
            pair = linear_pair(setting, int(found.agents[row]), found.low[row], found.change[row])
            keys = {"perturbed": True, "perturbation_scale": _FAR} if perturbed else {}
            pairs.append(pair.model_copy(update=keys))
    return pairs


def _leaders(found: _Segments, strengths: Array, delta: float, band: float, top: int) -> Integers:
    """The `top` best of all, and the best at each size of gradient, in bands of this factor."""
    order = np.argsort(-strengths, kind="stable")
    sizes = np.log(np.maximum(np.abs(found.low).max(axis=1) / delta, 1)) // np.log(band)
    firsts = np.unique(sizes[order], return_index=True)[1]
    return order[np.union1d(firsts, np.arange(min(top, len(order))))]


def _strengths(
    replayer: Replayer, perturbed: bool, segments: _Segments, length: int, squared: bool | None
) -> Array:
    """Each segment's loss over `length` iterations; with no `squared`, in the last one alone."""
    setting, parts = replayer.setting, []
    rows = slice(length - 1 if squared is None else 0, length)
    for first in range(0, len(segments.low), room(setting)):
        agents, low, change = segments.take(slice(first, first + room(setting)))
        is_target = np.arange(setting.network.size) == agents[:, None]
        probe = Probe(setting, low[:, None], is_target[..., None] * change[:, None])
        if perturbed:
            probe.perturbations = ~is_target * _FAR * perturbation(setting, replayer.seed)
        ledger = replayer.explore(probe, length)
        # A state that is never sent still counts towards a claimed sensitivity.
        state = np.maximum(ledger.state - ledger.state_slack, 0)[rows].sum(axis=0) * ~ledger.lost
        parts.append(ledger.strengths(bool(squared), rows) + 1e-12 * state / setting.delta)
    return np.concatenate(parts)


def _long_segments(
    replayer: Replayer, response: Response, agents: Sequence[int], rng: np.random.Generator
) -> _Segments:
    """At each size: in any direction, along the diagonal, along an axis, and out from zero."""
    dimension, classes = replayer.setting.problem.dimension, len(response.sizes)
    count = min(max(room(replayer.setting) // _PIECES, 4 * classes), _MOST_SEGMENTS)
    sizes = response.sizes[np.arange(count) % classes, None]
    kinds = np.arange(count) // classes % 4
    low, high = rng.normal(size=(2, count, dimension))
    # Along the diagonal, a step that treats each coordinate alike jumps in all of them at once.
    low[kinds == 1], high[kinds == 1] = low[kinds == 1, :1], high[kinds == 1, :1]
    axis = np.arange(dimension) == rng.integers(dimension, size=(count, 1))
    high[kinds == 2] = np.where(axis, 3 * high, low)[kinds == 2]
    low[kinds == 3] *= 1e-3
    return _Segments(rng.choice(agents, count), sizes * low, sizes * (high - low))


def _narrowed(
    replayer: Replayer, measure: _Strengths, segments: _Segments, onset: int
) -> _Segments:
    """Cut each segment into pieces and keep one, until it is short. Then centre δ on it.

    Half keep the piece that moves the messages most. The others keep the one least like the rest,
    which finds a jump that goes against the slope around it.
    """
    delta, length = replayer.setting.delta, replayer.adjacency.length
    agents, low, change = segments.agents, segments.low.copy(), segments.change.copy()
    by_size = stream(replayer.seed, "criteria").random(len(low)) < 0.5
    while len(long := np.flatnonzero(length(change) > delta / 2)):
        change[long] /= _PIECES
        starts = low[long, None] + np.arange(_PIECES)[:, None] * change[long, None]
        each = np.repeat(long, _PIECES)
        pieces = _Segments(agents[each], starts.reshape(len(each), -1), change[each])
        moved = measure(pieces, onset, None).reshape(-1, _PIECES)
        unlike = np.abs(moved - np.median(moved, axis=1, keepdims=True))
        kept = np.argmax(np.where(by_size[long, None], moved, unlike), axis=1)
        low[long] = starts[np.arange(len(long)), kept]
    whole = _of_length_delta(replayer, change)
    return _Segments(agents, low + (change - whole) / 2, whole)


def _of_length_delta(replayer: Replayer, change: Array) -> Array:
    change = np.where(change.any(axis=1, keepdims=True), change, 1.0)
    return replayer.setting.delta * change / replayer.adjacency.length(change)


def _climbed(
    replayer: Replayer,
    measure: _Strengths,
    found: _Segments,
    onset: int,
    squared: bool,
    largest: float,
    rng: np.random.Generator,
) -> tuple[_Segments, Array]:
    """All that were found, with the offspring of the best that did better than their parents."""
    length = min(onset + 1, replayer.iterations)
    count = min(room(replayer.setting), _MOST_OFFSPRING)
    strengths = measure(found, length, squared)
    for _ in range(min(max(_CLIMBING_ITERATIONS // length, 3), _MOST_ROUNDS)):
        # A steep place can lie beside a wide plateau that is level with the best found so far.
        leaders = _leaders(found, strengths, replayer.setting.delta, 4, _PARENTS)
        chances = np.sqrt(strengths[leaders] / (strengths.max() or 1.0)) + 0.01
        parents = rng.choice(leaders, count, p=chances / chances.sum())
        offspring = _mutated(replayer, found.take(parents), largest, rng)
        theirs = measure(offspring, length, squared)
        better = np.flatnonzero(theirs > strengths[parents] * (1 + 1e-6))
        joined = (np.concatenate(both) for both in zip(found, offspring.take(better), strict=True))
        found, strengths = _Segments(*joined), np.append(strengths, theirs[better])
    return found, strengths


def _mutated(
    replayer: Replayer, parents: _Segments, largest: float, rng: np.random.Generator
) -> _Segments:
    """Move the middle of each segment, or its direction, or both, by an amount of any order."""
    (count, dimension), delta = parents.low.shape, replayer.setting.delta
    middle, change = parents.low + parents.change / 2, parents.change
    size = np.maximum(np.abs(middle).max(axis=1, keepdims=True), delta)
    axis = np.arange(dimension) == rng.integers(dimension, size=(count, 1))
    signs = np.where(middle < 0, -1.0, 1.0)

    def amounts(low: float, high: float) -> Array:
        return np.asarray(10 ** rng.uniform(low, high, (count, 1)))

    def one_of(*choices: Array) -> Array:
        picks = rng.integers(len(choices), size=count)
        return np.asarray(np.stack(choices)[picks, np.arange(count)])

    lead = np.take_along_axis(np.abs(middle), np.abs(middle).argmax(axis=1)[:, None], axis=1)
    middle = one_of(
        middle,
        middle + size * amounts(-3, 0.3) * rng.normal(size=middle.shape),
        middle + delta * amounts(-2, 0.5) * rng.normal(size=middle.shape),
        middle + size * amounts(-3, 0.3) * rng.normal(size=(count, 1)) * axis,
        middle * amounts(-0.3, 0.3) ** amounts(-2, 0.5),
        middle * ~axis,
        middle * (np.abs(middle) == lead),
        np.where(axis, signs * lead, middle),
        signs * np.abs(middle * axis).max(axis=1, keepdims=True),
    )
    change = one_of(
        change,
        change + delta * amounts(-2, 0) * rng.normal(size=middle.shape) / dimension,
        axis * rng.choice([-1.0, 1.0], (count, 1)),
        signs * rng.choice([-1.0, 1.0], (count, 1)),
        change * ~axis,
    )
    change = _of_length_delta(replayer, change)
    return _Segments(parents.agents, np.clip(middle, -largest, largest) - change / 2, change)
