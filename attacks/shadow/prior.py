"""What an adversary believes of a cost before it hears anything."""

from dataclasses import dataclass

import numpy as np

from mechanisms.arrays import Array
from mechanisms.randomness import stream
from mechanisms.simulation import Setting


@dataclass(frozen=True)
class Prior:
    """Means and standard deviations of b and A in ∇f(x) ≈ b + A x, from the public problem."""

    intercept: Array
    intercept_spread: Array
    slope: Array
    slope_spread: Array

    @classmethod
    def of(cls, setting: Setting, seed: int) -> "Prior":
        """Estimate it from the adversary's own draws."""
        dimension, agents = setting.problem.dimension, setting.network.size
        trials = max(min(4000, 4_000_000 // dimension**2) // agents, 1)
        costs = setting.problem.draw(stream(seed, "prior"), trials, agents)
        zero = np.zeros((trials, agents, dimension))
        b = costs.gradient(zero)
        a = np.stack([costs.gradient(zero + unit) - b for unit in np.eye(dimension)], axis=-1)
        return cls(b.mean((0, 1)), b.std((0, 1)), a.mean((0, 1)), a.std((0, 1)))

    def gradient(self, x: Array) -> Array:
        """The expected gradient at `x`, which is shaped (trials, ..., dimension)."""
        if len(self.slope) == 1:
            return np.asarray(self.intercept + x * self.slope[0])
        by_trial = self.slope @ np.moveaxis(x, 0, -1)  # so that the trials stay innermost
        return np.asarray(self.intercept + np.moveaxis(by_trial, -1, 0))
