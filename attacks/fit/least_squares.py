"""Levenberg–Marquardt with a standard normal prior, for many trials at once.

Each trial minimizes Σ r²/(σ² + τ²) + Σ log(σ² + τ²) + ‖z − centre‖². σ² is the known variance of a
residual r, and τ² is the misfit that is left, which is estimated along with z. So the prior leads
while the fit is poor, and gives way as messages without noise come to be matched exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from mechanisms.arrays import Array, Integers, Mask

Residuals: TypeAlias = Callable[[Array, Integers], Array]
"""From rows of unknowns, and the trial that each is for, to rows of residuals."""

_MOST_STEPS = 80
_CORRECTIONS = 8
_LEAST_GAIN = 0.05
"""A step that lowers the objective by less changes the likelihood by under 3%."""
_MOST_DAMPING = 1e6
_MOST_MISFIT = 0.01
"""Residuals are in units of a message's size. More would let unusual data pass for noise."""
_ENTRIES_AT_ONCE = 4_000_000


class Solution(NamedTuple):
    """For each trial, the unknowns and their residuals."""

    unknowns: Array
    residuals: Array


def jacobian(residuals: Residuals, unknowns: Array, trials: Integers, step: float) -> Array:
    """By central differences, shaped (trials, unknowns, residuals)."""
    count = unknowns.shape[1]
    moves = step * np.vstack([np.eye(count), -np.eye(count)])
    found = residuals((unknowns[:, None] + moves).reshape(-1, count), np.repeat(trials, 2 * count))
    above, below = np.split(found.reshape(len(trials), 2 * count, -1), 2, axis=1)
    return np.asarray((above - below) / (2 * step))


def triangle_of(slopes: Array, ridge: Array) -> Array:
    """R, with RᵀR = JᵀJ + ridge². Forming JᵀJ would lose half of the digits."""
    stacked = np.concatenate([slopes, ridge], axis=2).swapaxes(1, 2)
    return np.asarray(np.linalg.qr(stacked, mode="r"), np.float64)


@dataclass(frozen=True)
class LeastSquares:
    """One problem for each trial.

    Attributes:
        variances: σ², shaped (trials, residuals). Each includes the variance of rounding.
        step: For finite differences.
    """

    residuals: Residuals
    variances: Array
    step: float

    def solve(self, centres: Array, trials: Integers) -> Solution:
        """Start at the priors' centres, and go on with each trial until it stops gaining."""
        found = Solution(centres.copy(), self.residuals(centres, trials))
        damping, active = np.ones(len(trials)), np.arange(len(trials))
        size = max(_ENTRIES_AT_ONCE // (centres.shape[1] * sum(a.shape[1] for a in found)), 1)
        for _ in range(_MOST_STEPS):
            gains = np.zeros(len(trials))
            for part in np.split(active, range(size, len(active), size)):
                at = Solution(found.unknowns[part], found.residuals[part])
                after, gains[part] = self._improve(at, centres[part], trials[part], damping[part])
                found.unknowns[part], found.residuals[part] = after
            damping = np.where(gains > 0, damping / 5, np.maximum(10 * damping, 1))
            going = np.where(gains > 0, gains > _LEAST_GAIN, damping < _MOST_DAMPING)
            if not len(active := active[going[active]]):
                break
        return found

    def objective(self, at: Solution, trials: Integers) -> Array:
        """With the prior centred at zero, so that solutions from different centres compare."""
        variances = self._with_misfit(at.residuals, trials)
        return np.asarray(_squares(at, variances, 0.0) + np.log(variances).sum(axis=1))

    def explains(self, residuals: Array, trials: Integers) -> Mask:
        """Whether the residuals are within twice their known variance, on average."""
        return np.asarray((residuals**2 / self.variances[trials]).mean(axis=1) < 2)

    def _with_misfit(self, residuals: Array, trials: Integers) -> Array:
        """σ² + τ², with the likeliest τ² by a fixed-point iteration. It is 0 where σ² will do."""
        known, squares = self.variances[trials], residuals**2
        misfit = squares.mean(axis=1, keepdims=True)
        for _ in range(8):
            weights = 1 / (known + misfit)
            misfit *= ((squares * weights**2).sum(axis=1) / weights.sum(axis=1))[:, None]
        misfit = np.minimum(misfit, _MOST_MISFIT)
        return np.asarray(known + misfit * ~self.explains(residuals, trials)[:, None])

    def _improve(
        self, at: Solution, centres: Array, trials: Integers, damping: Array
    ) -> tuple[Solution, Array]:
        """One step, and how far it lowered the objective. A step that would raise it is not taken.

        The solutions lie along a narrow, curved valley, which a straight step soon leaves. So the
        step is corrected towards the residuals that it promised, with the same Jacobian. That is
        the geodesic acceleration of Transtrum and Sethna (2012), repeated.
        """
        variances = self._with_misfit(at.residuals, trials)
        spread = np.sqrt(variances)
        slopes = jacobian(self.residuals, at.unknowns, trials, self.step) / spread[:, None]
        ridge = np.sqrt(1 + damping)[:, None, None] * np.eye(slopes.shape[1])
        inverse = np.asarray(np.linalg.inv(triangle_of(slopes, ridge)), np.float64)

        def descent(residuals: Array, pull: Array | float = 0.0) -> Array:
            gradient = _times(slopes, residuals / spread) + pull
            return -_times(inverse, _times(inverse.swapaxes(1, 2), gradient))

        move = descent(at.residuals, at.unknowns - centres)
        promised = at.residuals + spread * _times(slopes.swapaxes(1, 2), move)
        lowest = before = _squares(at, variances, centres)
        best = Solution(at.unknowns.copy(), at.residuals.copy())
        for correction in range(1 + _CORRECTIONS):
            tried = Solution(at.unknowns + move, self.residuals(at.unknowns + move, trials))
            better = (reached := _squares(tried, variances, centres)) < lowest
            best.unknowns[better], best.residuals[better] = (own[better] for own in tried)
            is_gaining = bool((reached < lowest - _LEAST_GAIN).any())
            lowest = np.where(better, reached, lowest)
            if correction and not is_gaining:
                break
            move = move + descent(tried.residuals - promised).clip(-3, 3)
        return best, before - lowest


def _squares(at: Solution, variances: Array, centres: Array | float) -> Array:
    misfit = (at.residuals**2 / variances).sum(axis=1)
    return np.asarray(misfit + ((at.unknowns - centres) ** 2).sum(axis=1))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
