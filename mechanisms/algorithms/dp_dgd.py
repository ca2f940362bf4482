"""The baseline of the paper's Appendix A, with the design choices of Proposition 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np

from mechanisms.algorithms.geometric import GeometricSchedule
from mechanisms.arrays import Array
from mechanisms.checking import LARGEST
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import InputError, unknown
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DPDGD(GeometricSchedule):
    """Gradient descent on noisy states, with Proposition 1's design choices as switches.

    x(k) = W z(k) − α_k ∇f(z(k)),  z(k) = x(k−1) + ξ(k)

    consensus="true" puts an agent's own x(k−1) in place of its own z(k) in the average.
    gradient="true" takes the gradient at x(k−1). tracking=True descends along a gradient tracker,
    which is a second variable to send. The claim is always that of the plain form, so that a
    check shows what each choice costs.
    """

    consensus: Literal["noisy", "true"] = "noisy"
    gradient: Literal["noisy", "true"] = "noisy"
    tracking: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in (("consensus", self.consensus), ("gradient", self.gradient)):
            if value not in ("noisy", "true"):
                raise InputError(unknown(name, str(value), ("noisy", "true")))

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        y = g = np.zeros_like(x)
        for k in count(1):
            noise = Laplace(self.noise_scale(k, run.delta))
            z = run.broadcast("z", x, noise=noise)
            average = run.mix(z)
            if self.consensus == "true":
                average = average + run.network.self_weights[:, None] * (x - z)
            g, g_before = run.gradient(x if self.gradient == "true" else z), g
            y = run.mix(run.broadcast("y", y, noise=noise)) + g - g_before if self.tracking else g
            x = average - self.step_size(k) * y
            yield x

    def predict_sensitivity(
        self, delta: float, network: Network, smoothness: float, iterations: int
    ) -> list[float] | None:
        """Appendix A: Δ(k) ≤ (W_ii + √n Lα_k) Δ(k−1) + δα_k, each term with its own switch."""
        if self.tracking or self.consensus == self.gradient == "noisy":
            return None
        kept = float(network.self_weights.max()) if self.consensus == "true" else 0.0
        slope = math.sqrt(network.size) * smoothness if self.gradient == "true" else 0.0
        bounds = [0.0]
        for alpha in map(self.step_size, range(1, iterations + 1)):
            bounds.append(min((kept + slope * alpha) * bounds[-1] + delta * alpha, LARGEST))
        return bounds[1:]
