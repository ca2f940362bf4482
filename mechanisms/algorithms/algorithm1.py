"""Algorithm 1 of Xie, Liu and Chai."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from mechanisms.algorithms.geometric import GeometricSchedule
from mechanisms.algorithms.theorem2 import error_bound, largest_q1
from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_between
from mechanisms.mechanism import AccuracyBound, Conditions, Ranges, Remark
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class Algorithm1(GeometricSchedule):
    """Xie, Liu and Chai's differentially private algorithm, which sends one noisy variable.

    z(k) = x(k−1) + ξ(k),  ξ(k) ~ Laplace(ν_k)
    y(k) = y(k−1) + β (z(k) − W z(k)),  y(0) = 0
    x(k) = W z(k) − α_k (y(k) + ∇f(z(k)))
    """

    tunable: ClassVar[Ranges] = {**GeometricSchedule.tunable, "beta": (0.1, 1e4)}

    beta: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("beta", self.beta)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        y = np.zeros_like(x)
        for k in count(1):
            z = run.broadcast("z", x, noise=Laplace(self.noise_scale(k, run.delta)))
            z_bar = run.mix(z)
            y += self.beta * (z - z_bar)
            x = z_bar - self.step_size(k) * (y + run.gradient(z))
            yield x

    def accuracy_bound(self, conditions: Conditions) -> AccuracyBound:
        """Theorem 2, with the noise that is really used."""
        first_scale = conditions.noise_factor * self.noise_scale(1, conditions.delta)
        return AccuracyBound(
            error_bound(conditions, self.gamma, self.q1, self.q2, first_scale),
            self.q1 < largest_q1(conditions.network, self.q1, self.gamma * self.beta),
        )

    def caveats(self, network: Network, iterations: int) -> list[str]:
        found = []
        if (product := self.gamma * self.beta) > 1 + 1e-12:
            found.append(
                f"γβ = {product:g} is above 1, and the paper's convergence analysis needs γβ ≤ 1."
            )
        limit = largest_q1(network, self.q1, product)
        if self.q1 >= limit:
            needs = f"it needs q₁ below {limit:.1e} here, and q₁ is {self.q1:g}"
            why = needs if limit else "γβ is too large for it"
            unmet = Remark(
                f"Theorem 2's condition is not met: {why}. "
                "Its accuracy bound does not cover this run; privacy is not affected."
            )
            found.append(unmet)
        return found
