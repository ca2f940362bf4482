"""The pairs that a traced run points to."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from audit.replay.replayer import Replayer
from audit.replay.search.leads import Leads
from audit.replay.search.pairs import LARGE, linear_pair, widest_pair
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.randomness import stream

_SPLITS, _ANGLES, _MOST_CURVED = 24, 16, 4


def guided_pairs(replayer: Replayer, leads: Leads) -> list[Pair]:
    """For the agent who costs most."""
    if not leads.directions:
        return []
    lines = [np.array(direction) for direction in leads.directions]
    pairs = [widest_pair(replayer, leads.agent, line) for line in lines]
    pairs += _across_thresholds(replayer, leads, lines[0])
    if leads.joins:
        pairs += _among_split_agents(replayer, pairs[0], lines[0])
    if leads.curvature and math.isfinite(replayer.curvature[1]):
        pairs += _with_extreme_hessians(replayer, pairs[0])
    return pairs


def _across_thresholds(replayer: Replayer, leads: Leads, line: Array) -> Iterator[Pair]:
    """A threshold may be on an entry or on a norm, and all of those agree along an axis."""
    setting, adjacency = replayer.setting, replayer.adjacency
    ways = [np.eye(1, len(line))[0], np.ones(len(line)), line / np.linalg.norm(line)]
    for size, way, sign in product(leads.thresholds, ways, (1, -1)):
        if adjacency.bounded:
            change = setting.delta * adjacency.unit(way)
            for share in (1e-6, 0.5, 1 - 1e-6):
                yield linear_pair(setting, leads.agent, sign * size * way - share * change, way)
        else:
            length = size * float(np.linalg.norm(way))
            for side in (1 - 1e-9, 1 + 1e-9):
                yield widest_pair(replayer, leads.agent, sign * way, side * length)


def _among_split_agents(replayer: Replayer, pair: Pair, line: Array) -> Iterator[Pair]:
    """The others pull along the change or against it, so that one agent can tip the balance."""
    rng, agents = stream(replayer.seed, "splits"), replayer.setting.network.size
    for _ in range(_SPLITS):
        signs = rng.permutation(np.resize(rng.permutation([-1.0, 1.0]), agents))
        for size in (LARGE, 1.0):
            yield pair.rebased(gradients=(size * signs[:, None] * line + 0.0).tolist())


def _with_extreme_hessians(replayer: Replayer, pair: Pair) -> Iterator[Pair]:
    """The corners of the range: as curved as it allows in one direction, or in all of them.

    A model of the noise must be made anew for each Hessian, so it gets only the second kind.
    """
    (least, most), dimension = replayer.curvature, replayer.setting.problem.dimension
    size = min(dimension, _MOST_CURVED)
    stiff = (most * np.eye(size)).tolist()
    yield from (pair.rebased(stiffness=most), pair.rebased(hessian=stiff, stiffness=most))
    for angle in np.arange(_ANGLES) * np.pi / _ANGLES if size > 1 and not replayer.noise else ():
        way = np.array([math.cos(angle), math.sin(angle)])
        hessian = (least * np.eye(2) + (most - least) * np.outer(way, way)).tolist()
        for axis in np.eye(2, dimension):
            yield widest_pair(replayer, replayer.setting.network.position(pair.agent), axis).rebased(hessian=hessian)
