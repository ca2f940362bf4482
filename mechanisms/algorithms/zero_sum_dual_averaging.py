"""Dual averaging whose noise sums to zero over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms.algorithms.dual_averaging import DualAveraging
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.errors import require_within
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class ZeroSumDualAveraging(DualAveraging):
    """Each agent takes back the noise that it added before, after Han et al. (reconstructed).

    z⁺ = W(z + θ_k − θ_(k−1)) + g(x),    x⁺ = Π(−step·z⁺/√k)

    z(0) ~ N(0, I), θ_0 = 0, and θ_k is Gaussian with the deviation `noise`·`noise_decay`^k.
    """

    noise: float = 10.0
    noise_decay: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("noise", self.noise)
        require_within("noise_decay", self.noise_decay, 1)

    def claim(self, delta: float) -> Claim:
        """No budget is claimed. Gaussian noise has an ε only at a dp_delta."""
        return Claim(dp_delta=1e-5)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        z, theta = run.rng.standard_normal(x.shape), np.zeros_like(x)
        for k in count(1):
            theta, before = run.rng.normal(0, self.noise * self.noise_decay**k, x.shape), theta
            z = run.mix(run.broadcast("z", z + theta - before)) + run.gradient(x)
            x = self.primal(z, k)
            yield x
