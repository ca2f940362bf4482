"""Projected descent on noisy states."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DPOP(Mechanism):
    """Projected descent on noisy states, after Huang, Mitra and Vaidya (reconstructed).

    z = x + Laplace(M_k),  u = W z,  x⁺ = Proj(u − c q^(k−1) g(u))
    M_k = S c ρ^k / (ε (ρ − q))

    Proj is onto the box of half-width `radius`. S is δ, or 2C√p if `gradient_bound` gives C, a
    bound on ‖g‖₂ over the box. `epsilon` only sets the noise; replay gives the budget.
    """

    tunable: ClassVar[Ranges] = {"c": (1e-4, 0.5), "q": (0.3, 0.9999), "rho": (0.3, 0.9999)}

    epsilon: float = 1.0
    c: float = 0.05
    q: float = 0.97
    rho: float = 0.99
    radius: float = 10.0
    gradient_bound: float | None = None

    def __post_init__(self) -> None:
        for name in ("epsilon", "c", "radius"):
            require_between(name, getattr(self, name))
        require_between("rho", self.rho, 0, 1)
        require_between("q", self.q, 0, self.rho)
        if self.gradient_bound is not None:
            require_between("gradient_bound", self.gradient_bound)

    def iterate(self, run: Run) -> Iterator[Array]:
        x, s = run.start, run.delta
        if self.gradient_bound is not None:
            s = 2 * self.gradient_bound * x.shape[-1] ** 0.5
        for k in count(1):
            scale = s * self.c * self.rho**k / (self.epsilon * (self.rho - self.q))
            u = run.mix(run.broadcast("z", x, noise=Laplace(scale)))
            x = np.clip(u - self.c * self.q ** (k - 1) * run.gradient(u), -self.radius, self.radius)
            yield x
