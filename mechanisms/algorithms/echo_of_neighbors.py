"""A shuffle of bounded reports, from clients who each choose their own budget."""

from dataclasses import dataclass

import numpy as np

from mechanisms.algorithms.shuffled import ShuffledDescent, largest
from mechanisms.arrays import Array
from mechanisms.draws.truncated import truncated_laplace
from mechanisms.errors import require_between, require_within
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class EchoOfNeighbors(ShuffledDescent):
    """Personal budgets behind a shuffler, after Liu et al. (reconstructed).

    The budgets ε_i are spread evenly from `least`·ε₀ to ε₀. Each coordinate is drawn from a Laplace
    of scale 2C/ε_i about its value, cut to [−C, C] and renormalized, and is shuffled on its own.
    The server inverts the known bias of the mean. With `k`, a client keeps the k that are largest
    after the noise, and sends a draw about 0 for each of the others.
    """

    least: float = 0.5
    k: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("least", self.least)
        require_within("least", self.least, 1)
        require_within("k", self.k)

    def estimate(self, run: Run, g: Array) -> Array:
        c, budgets = self.clip, self.epsilon0 * np.linspace(self.least, 1, g.shape[1])[:, None]
        reports = truncated_laplace(run.rng, g, scales := 2 * c / budgets, -c, c)
        if self.k:
            dummies = truncated_laplace(run.rng, np.zeros_like(g), scales, -c, c)
            reports = np.where(largest(reports, self.k), reports, dummies)
        mean = run.shuffle("reports", reports, apart=True).mean(axis=1, keepdims=True)
        values = np.linspace(-c, c, 101)
        return np.asarray(np.interp(mean, _expected(values, scales, c).mean(axis=0), values))


def _expected(centre: Array, scale: Array, c: float) -> Array:
    """The mean of a draw about this centre."""
    below, above = np.exp(-(c + centre) / scale), np.exp(-(c - centre) / scale)
    return np.asarray((2 * centre + (c + scale) * (below - above)) / (2 - below - above))
