"""The adjacent pairs that every search starts from."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from audit.loss.tolerances import SUMMED
from audit.replay.batches import curvature_of, room
from audit.replay.hessians import bend_of, curvature_in
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Base, Pair
from mechanisms.arrays import Array
from mechanisms.errors import InputError
from mechanisms.randomness import stream
from mechanisms.simulation import Setting

_MOST_TARGETS = 8
_MOST_AGENTS = 500
LARGE = 1e6
"""The size of a gradient that is taken to be past any clipping norm, until others are tried."""


def is_adjacent(distance: float, delta: float) -> bool:
    """Whether a measured distance between gradients is within δ, allowing for its rounding."""
    return distance <= delta * (1 + 1e-9)


def is_covered(replayer: Replayer, pair: Pair) -> bool:
    """Whether the claim is for this pair's agent, and for the curvature of its costs."""
    setting, (least, most) = replayer.setting, replayer.curvature
    if not replayer.targets[setting.network.position(pair.agent)]:
        return False
    if setting.curvature is None and not pair.base.has_hessians:
        return True
    low, high = curvature_in(pair, curvature_of(setting, replayer.seed), least)
    if setting.curvature and setting.secret != "start":
        down, upward = bend_of(pair, pair.replaced.size or setting.delta)
        low, high = low - down, high + upward
    return least - SUMMED * high <= low and high <= most * (1 + SUMMED)


def adjacent_pairs(replayer: Replayer, chosen: Sequence[Pair], search: bool) -> list[Pair]:
    """Those of the user's pairs that are adjacent, and then the search's if it is wanted."""
    setting = replayer.setting
    pairs = [
        p
        for p in chosen
        if not (p.changes_data and replayer.adjacency.bounded)
        or is_adjacent(replayer.batch([p]).distance(), setting.delta)
    ]
    covered = [pair for pair in pairs if is_covered(replayer, pair)]
    if pairs and not (covered or search):
        raise InputError(
            "every pair changes the cost of an agent that is in the coalition, or is not the "
            "target, or has a curvature that the claim is not for"
        )
    pairs = covered + (search_pairs(replayer) if search else [])
    if not pairs:
        raise InputError(
            f"none of the pairs is adjacent: their gradients differ by more than δ = "
            f"{setting.delta:g}, so no claim covers them"
        )
    return pairs


def search_pairs(replayer: Replayer) -> list[Pair]:
    """Targets × directions × kinds. The first few pairs are the plainest."""
    setting, seed = replayer.setting, replayer.seed
    network, dimension = setting.network, setting.problem.dimension
    rng = stream(seed, "search")
    # Sensitivity tends to be extreme where the self-weight or the degree is.
    extremes = [
        f(v) for v in (network.self_weights, network.degrees) for f in (np.argmax, np.argmin)
    ]
    agents = (int(agent) for agent in [*extremes, *rng.permutation(network.size)])
    order = dict.fromkeys(agent for agent in agents if replayer.targets[agent])
    targets = [network.labels[agent] for agent in list(order)[:_MOST_TARGETS]]
    if not setting.is_cheap:  # each pair costs two runs of training
        few = [[1.0], [(-1.0) ** n for n in range(min(dimension, 64))]]
        return [Pair(agent=a, direction=u) for a, u in zip(targets, few, strict=False)]

    axes = np.eye(dimension)[sorted({*range(min(dimension, 3)), dimension - 1})]
    mixed = [
        np.ones(dimension),
        (-1.0) ** np.arange(dimension),
        rng.normal(size=dimension).round(2),
    ]
    lines = [axes[0], *mixed, *axes[1:]] if dimension > 1 else [axes[0]]
    directions = [(sign * line + 0.0).tolist() for line in lines for sign in (1, -1)]
    if not replayer.adjacency.bounded:
        lined = [(a, sign * line) for a in list(order)[:3] for line in lines for sign in (1, -1)]
        lined += [(agent, np.ones(dimension)) for agent in list(order)[3:_MOST_AGENTS]]
        return [widest_pair(replayer, agent, line) for agent, line in lined[: room(setting)]]

    # A wave bends the cost by at most δω, so up to this frequency P′ stays strongly convex.
    (low, high), (least, most) = curvature_of(setting, seed), setting.curvature or (0, math.inf)
    fastest = (
        max(min((low - least) / 2, most - high if most < math.inf else low), 0) / setting.delta
    )
    kinds: list[dict[str, object]] = [{}, {"centred": True}, {"instance": 1, "perturbed": True}]
    kinds += [
        {"change": "wave", "frequency": fastest, "instance": 2, "perturbed": True},
        {"change": "wave", "frequency": fastest, "phase": 1.5, "centred": True, "perturbed": True},
        {"change": "wave", "frequency": min(1.0, fastest / 2), "phase": 0.5, "instance": 3},
    ]
    groups = kinds[:2], kinds[2 : 3 if setting.secret == "start" else None]  # it has no point
    pairs = [
        Pair.model_validate({"agent": agent, "direction": direction, **kind})
        for group in groups
        for agent, direction, kind in product(targets, directions, group)
    ]
    # A fault can sit in one agent alone, so each of the others gets a pair too.
    others = list(order)[_MOST_TARGETS:_MOST_AGENTS]
    pairs[8:8] = [Pair(agent=network.labels[a], direction=[1.0] * dimension) for a in others]
    most = room(setting)
    first = min(8 + len(others), most // 2)
    if len(pairs) > most:
        drawn = sorted(first + rng.permutation(len(pairs) - first)[: most - first])
        pairs = pairs[:first] + [pairs[place] for place in drawn]
    return pairs


def linear_pair(setting: Setting, agent: int, gradient: Array, direction: Array) -> Pair:
    """Linear costs with this gradient, and the same with one agent's moved by δ."""
    label = setting.network.labels[agent]
    return Pair(agent=label, base=Base(gradient=_trimmed(gradient)), direction=_trimmed(direction))


def across_zero(replayer: Replayer, agent: int, direction: Array) -> Pair:
    """Opposite gradients at every point, which clipping leaves as far apart as it can."""
    gradient = -replayer.setting.delta / 2 * direction / replayer.adjacency.length(direction)
    return linear_pair(replayer.setting, agent, gradient, direction)


def unbounded_pair(
    replayer: Replayer, agent: int, before: Array, after: Array, **keys: object
) -> Pair:
    """One record or agent changes its gradient. Unless `keys` say otherwise, all else is zero."""
    change = after - before
    size, label = float(np.linalg.norm(change)), replayer.setting.network.labels[agent]
    own = {"own": _trimmed(before), "size": size, "direction": _trimmed(change / size)}
    return Pair.model_validate({"agent": label, "gradient": [0.0], **own, **keys})


def widest_pair(replayer: Replayer, agent: int, line: Array, size: float = LARGE) -> Pair:
    """Linear costs that are as far apart along this line as clipping can leave them."""
    if replayer.adjacency.bounded:
        return across_zero(replayer, agent, line)
    after = size * replayer.adjacency.unit(line)
    return unbounded_pair(
        replayer, agent, 0 * after if replayer.adjacency.removes else -after, after
    )


def gradients_of(replayer: Replayer, pair: Pair) -> Array:
    """Of a linear pair, in rows: the changed one under P and under P′, and that of the others."""
    rows = np.zeros((3, replayer.setting.problem.dimension))
    own, others = pair.replaced.own or pair.base.gradient or [], pair.base.gradient or []
    rows[:2, : len(own)], rows[2, : len(others)] = own, others
    change = (pair.replaced.size or replayer.setting.delta) * replayer.direction_of(pair)
    rows[:2] += (np.arange(2)[:, None] - 0.5 * bool(pair.base.split)) * change
    return rows


def _trimmed(vector: Array) -> list[float]:
    """A long vector leaves out its last zeros, which a pair takes for granted."""
    length = len(vector) if len(vector) <= 8 else np.flatnonzero(vector).max(initial=0) + 1
    return list((vector[:length] + 0.0).tolist())
