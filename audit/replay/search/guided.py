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
from mechanisms.trace import Outgoing

_SPLITS, _ANGLES = 24, 16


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
        pairs += _with_extreme_hessians(replayer, leads.agent, pairs[0])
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


def _with_extreme_hessians(replayer: Replayer, agent: int, pair: Pair) -> Iterator[Pair]:
    """The corners of the range, where a cost carries a difference on or forgets its noise.

    A model of the noise must be made anew for each Hessian, so it gets only a few.
    """
    (least, most), setting = replayer.curvature, replayer.setting
    is_target = np.arange(setting.network.size) == agent
    broadcast = Outgoing("", np.zeros((1, setting.network.size, 1)))
    unheard = ~(is_target | replayer.real_observer.rows(broadcast))
    for curved in filter(np.any, (is_target, unheard)):
        for curvature in (most, (least + most) / 2):
            yield pair.rebased(curvatures=np.where(curved, curvature, least).tolist())
    if replayer.noise or setting.problem.dimension == 1:
        return
    for angle in np.arange(_ANGLES) * np.pi / _ANGLES:
        way = np.array([math.cos(angle), math.sin(angle)])
        hessian = (least * np.eye(2) + (most - least) * np.outer(way, way)).tolist()
        for axis in np.eye(2, setting.problem.dimension):
            yield widest_pair(replayer, agent, axis).rebased(hessian=hessian)
