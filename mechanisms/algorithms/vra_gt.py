"""Gradient tracking with variance-reduced aggregation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms.algorithms.weakened import WeakenedSchedule
from mechanisms.arrays import Array
from mechanisms.errors import require_between
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class VRAGT(WeakenedSchedule):
    """VRA-GT, after Zhao, Song and Liu (reconstructed). An agent's own term has no noise.

    s⁺ = (1 − c) s + c z + g(x)        x⁺ = (1 − γ_k) x + γ_k W(x + ζ) − λ_k (s⁺ − s)
    m = (s⁺ − (1 − γ_k) s)/γ_k         z⁺ = (1 − γ_k) z + γ_k W(m + ξ),  s(0) = z(0) = 0
    """

    c: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("c", self.c, 0, 1)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        s = z = np.zeros_like(x)
        for k in count():
            gamma, step = self.schedule(k)
            s, before = (1 - self.c) * s + self.c * z + run.gradient(x), s
            x = (1 - gamma) * x + gamma * self.average(run, "x", x, k) - step * (s - before)
            m = (s - (1 - gamma) * before) / gamma
            z = (1 - gamma) * z + gamma * self.average(run, "m", m, k)
            yield x
