"""Dual averaging in which each agent splits its dual variable, and sends one half."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from mechanisms.algorithms.dual_averaging import DualAveraging
from mechanisms.arrays import Array
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DecomposedDualAveraging(DualAveraging):
    """Only u is sent, and h stays with its agent, after Lü et al. (reconstructed).

    u⁺ = (u + Wu)/2 + c (h − u),    h⁺ = h + c (u − h) + g(x),    x⁺ = Π(−step·u⁺/√k)

    u(0) = −h(0) ~ N(0, I). In each iteration, each agent draws a private c from [0.1, 0.4].
    """

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        u = run.rng.standard_normal(x.shape)
        h = -u
        for k in count(1):
            c, u = run.rng.uniform(0.1, 0.4, (*x.shape[:2], 1)), run.broadcast("u", u)
            u, h = (u + run.mix(u)) / 2 + c * (h - u), h + c * (u - h) + run.gradient(x)
            x = self.primal(u, k)
            yield x
