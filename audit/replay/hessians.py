"""The curvature of a pair's costs, where it is not the problem's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from audit.scenarios.changes import Bumps, DataChange, Ridge, Wave
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers
from mechanisms.problems.curvature import Curvature
from mechanisms.simulation import Setting


@dataclass(frozen=True)
class AddedHessians:
    """For each trial, a curvature of every agent's cost, and a matrix on top for the target's.

    Costs that a pair calls linear get the least curvature that the claim is for.
    """

    curvatures: Array
    targets: Integers
    matrices: Array

    @classmethod
    def of(
        cls, setting: Setting, pairs: Sequence[Pair], each: Integers, targets: Integers
    ) -> Self | None:
        """`each` is the pair of each trial. None if nothing is added."""
        least = setting.curvature[0] if setting.curvature and setting.secret != "start" else 0.0
        if not (least or any(pair.base.has_hessians for pair in pairs)):
            return None
        size = max(len(pair.base.hessian or ()) for pair in pairs)
        curvatures, matrices = (
            np.zeros((len(pairs), setting.network.size)),
            np.zeros((len(pairs), size, size)),
        )
        for place, pair in enumerate(pairs):
            base = pair.base
            floor = 0.0 if base.gradient is None else least * (1 - (base.curvature or 0.0))
            curvatures[place] = base.curvatures or floor
            if base.hessian:
                curvatures[place, setting.network.position(pair.agent)] = floor
                own = len(base.hessian)
                matrices[place, :own, :own] = base.hessian - floor * np.eye(own)
        return cls(curvatures[each], targets, matrices[each])

    def times(self, x: Array, without_target: bool) -> Array:
        """What they add to the gradients. A cost that is removed has no curvature either."""
        added, trials = self.curvatures[..., None] * x, np.arange(len(x))
        for column in range(size := self.matrices.shape[1]):
            own = x[trials, self.targets, column, None]
            added[trials, self.targets, :size] += self.matrices[:, :, column] * own
        if without_target:
            added[trials, self.targets] = 0.0
        return added


def curvature_in(pair: Pair, own: Curvature, least: float) -> Curvature:
    """The range of P's costs, given that of the problem's and the least that the claim is for."""
    base = pair.base
    if base.has_hessians:
        ends = [*np.linalg.eigvalsh(base.hessian or [[least]]).tolist(), *(base.curvatures or ())]
        return min(ends), max(ends)
    share = 1.0 if base.gradient is None else base.curvature or 0.0
    low, high = (least + share * (end - least) if share else least for end in own)
    return low, high


def bend_of(pair: Pair, size: float) -> tuple[float, float]:
    """By how much a change of this size can lower the curvature, and by how much raise it."""
    change = pair.change
    if isinstance(change, Ridge):
        slopes = size * np.diff(change.heights) / np.diff(change.knots)
        return float(-slopes.min(initial=0.0)), float(slopes.max(initial=0.0))
    if isinstance(change, Wave):
        return (size * abs(change.frequency),) * 2
    free = isinstance(change, Bumps) or (
        isinstance(change, DataChange) and change.kind != "measurement"
    )
    return (math.inf, math.inf) if free else (0.0, 0.0)
