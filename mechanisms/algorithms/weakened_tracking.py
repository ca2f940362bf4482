"""Gradient tracking whose coupling weakens, so that noise on the links dies out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms.algorithms.weakened import WeakenedSchedule
from mechanisms.arrays import Array
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class WeakenedTracking(WeakenedSchedule):
    """Tracks cumulative gradients on ever weaker links, after Wang and Başar (reconstructed).

    s_i⁺ = s_i + γ_k Σ_(j≠i) W_ij (s_j + ξ_j − s_i) + λ_k g_i(x_i),  s(0) = 0
    x_i⁺ = x_i + γ_k Σ_(j≠i) W_ij (x_j + ζ_j − x_i) − (s_i⁺ − s_i)
    """

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        s = np.zeros_like(x)
        for k in count():
            gamma, step = self.schedule(k)
            change = gamma * (self.average(run, "s", s, k) - s) + step * run.gradient(x)
            s, x = s + change, x + gamma * (self.average(run, "x", x, k) - x) - change
            yield x
