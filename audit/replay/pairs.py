"""The adjacent pairs that a replay searches, and the problems that they stand for."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers, trials_innermost
from mechanisms.errors import InputError
from mechanisms.problems.neural.learning import Learning
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import Setting

INSTANCES = 4
"""How many draws of the costs a pair can name."""
_MOST_TARGETS = 8
_MOST_AGENTS = 500
_MOST_ENTRIES = 100_000
"""Pairs × agents × dimension. On a large network a sample of the pairs is taken."""


class Contest:
    """P and P′ for a batch of pairs, one a trial. `copies` repeats each pair."""

    def __init__(self, setting: Setting, pairs: Sequence[Pair], seed: int, copies: int = 1) -> None:
        self.setting = setting
        drawn, starts = setting.draw(derive_seed(seed, "pairs"), INSTANCES)
        self.convexity, self.smoothness = drawn.curvature()
        instances = np.array([pair.instance for pair in pairs])
        base = changed = drawn.take(instances)
        directions = np.zeros((len(pairs), setting.problem.dimension))
        targets = np.array([setting.network.position(pair.agent) for pair in pairs])
        for trial, pair in enumerate(pairs):
            if pair.changes_data:
                changed = changed.changed(pair.change, trial, int(targets[trial]), pair.by)
            else:
                directions[trial, : len(pair.direction)] = pair.direction
                directions[trial] /= np.abs(directions[trial]).sum()

        each = np.repeat(np.arange(len(pairs)), copies)
        self.targets: Integers = targets[each]
        self.wander = np.array([pair.wander for pair in pairs])[each]
        centred = np.array([pair.centred for pair in pairs])[each, None, None]
        self.start: Array = np.where(centred, 0.0, starts[instances[each]])
        self._base = base.take(each)
        self._changed = None if changed is base else changed.take(each)
        self._shift: Array = np.zeros(1)
        if centred.any():
            self._shift = trials_innermost(centred * self._base.gradient(np.zeros_like(self.start)))
        self._share = centred / 2
        is_target = np.arange(setting.network.size) == self.targets[:, None]
        self._directions = trials_innermost(is_target[..., None] * directions[each, None])
        waves = [(p.frequency, p.phase) if p.change == "wave" else (0, 0) for p in pairs]
        self._frequency, self._phase = np.array(waves, dtype=np.float64)[each].T[..., None, None]

    def gradient(self, x: Array, primed: bool | np.ndarray) -> Array:
        """The gradients of P′ where `primed`, which may be given for each trial, else of P."""
        return self._moved(self._base.gradient(x), x, primed)

    def oracle(self, primed: bool | np.ndarray) -> Callable[[Array], Array]:
        """`gradient` for one run. Runs of P and of P′ get the same minibatches."""
        base = self._base.oracle()
        return lambda x: self._moved(base(x), x, primed)

    def _moved(self, gradient: Array, x: Array, primed: bool | np.ndarray) -> Array:
        side = np.reshape(primed, (-1, 1, 1))
        if self._changed is not None:
            gradient = np.where(side, self._changed.gradient(x), gradient)
        size = self.setting.delta * (side - self._share)
        if self._frequency.any():
            along = (self._directions * x).sum(axis=(1, 2), keepdims=True)
            size = size * np.cos(self._frequency * along + self._phase)
        shifted: Array = gradient - self._shift + size * self._directions
        return shifted

    def distance(self) -> float:
        """The largest L1 distance between P's and P′'s gradients; infinite if it grows with x."""

        def at(radius: float) -> float:
            x = radius * stream(0, "distance").uniform(0.5, 1, self.start.shape)
            return float(np.abs(self.gradient(x, True) - self.gradient(x, False)).sum())

        near = at(0)
        return math.inf if at(1e6) > near + 1e-6 * self.smoothness else near


def is_adjacent(distance: float, delta: float) -> bool:
    """Whether a measured distance between gradients is within δ, allowing for its rounding."""
    return distance <= delta * (1 + 1e-9)


def adjacent_pairs(setting: Setting, chosen: Sequence[Pair], search: bool, seed: int) -> list[Pair]:
    """Those of the user's pairs that are adjacent, and then the search's if it is wanted."""
    pairs = [
        p
        for p in chosen
        if not p.changes_data or is_adjacent(Contest(setting, [p], seed).distance(), setting.delta)
    ]
    pairs += search_pairs(setting, seed) if search else []
    if not pairs:
        raise InputError(
            f"none of the pairs is adjacent: their gradients differ by more than δ = "
            f"{setting.delta:g}, so no claim covers them"
        )
    return pairs


def search_pairs(setting: Setting, seed: int) -> list[Pair]:
    """Targets × directions × kinds. The first few pairs are the plainest."""
    network, dimension = setting.network, setting.problem.dimension
    rng = stream(seed, "search")
    # Sensitivity tends to be extreme where the self-weight or the degree is.
    extremes = [
        f(v) for v in (network.self_weights, network.degrees) for f in (np.argmax, np.argmin)
    ]
    order = dict.fromkeys(int(agent) for agent in [*extremes, *rng.permutation(network.size)])
    targets = [network.labels[agent] for agent in list(order)[:_MOST_TARGETS]]
    if isinstance(setting.problem, Learning):  # each pair costs two runs of training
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

    # A wave bends the cost by at most δω, so up to this frequency P′ stays strongly convex.
    fastest = Contest(setting, [Pair(agent=targets[0])], seed).convexity / (2 * setting.delta)
    kinds: list[dict[str, object]] = [{}, {"centred": True}, {"instance": 1, "wander": True}]
    kinds += [
        {"change": "wave", "frequency": fastest, "instance": 2, "wander": True},
        {"change": "wave", "frequency": fastest, "phase": 1.5, "centred": True, "wander": True},
        {"change": "wave", "frequency": min(1.0, fastest / 2), "phase": 0.5, "instance": 3},
    ]
    groups = (kinds[:2], kinds[2:])
    pairs = [
        Pair.model_validate({"agent": agent, "direction": direction, **kind})
        for group in groups
        for agent, direction, kind in product(targets, directions, group)
    ]
    # A fault can sit in one agent alone, so each of the others gets a pair too.
    others = list(order)[_MOST_TARGETS:_MOST_AGENTS]
    pairs[8:8] = [Pair(agent=network.labels[a], direction=[1.0] * dimension) for a in others]
    room = max(_MOST_ENTRIES // (network.size * dimension), 32)
    first = min(8 + len(others), room // 2)
    if len(pairs) > room:
        drawn = sorted(first + rng.permutation(len(pairs) - first)[: room - first])
        pairs = pairs[:first] + [pairs[place] for place in drawn]
    return pairs
