"""Descent with noise that cancels between neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian, gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import require_within
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class Decor(ClippedGaussian):
    """Masks that cancel in pairs, after Allouah et al. (reconstructed).

    x⁺ = W (x − γ (clip(g) + Σ_j v_ij + N(0, σ²C²))),    v_ij = −v_ji ~ N(0, s²C²)

    The masks are agreed on secure links, and s is `masks`. With L the Laplacian, replacing agent i
    shifts an eavesdropper's view of K iterations by 2 √(K [(σ²I + s²L)⁻¹]_ii) deviations.
    """

    masks: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("masks", self.masks)

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        covariance = np.diag(self.noise**2 + self.masks**2 * network.degrees)
        covariance[network.senders, network.receivers] = -(self.masks**2)
        mu = 2 * (iterations * np.linalg.inv(covariance).diagonal().max()) ** 0.5
        epsilon = gaussian_epsilon(mu, self.dp_delta)
        return Claim(epsilon=epsilon, dp_delta=self.dp_delta, adjacency="replace-agent")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, network, gamma = run.start, run.network, self.step
        nothing = np.zeros_like(x[:, network.senders])
        while True:
            v = run.send("mask", nothing, Gaussian(self.masks * self.clip / 2**0.5), secure=True)
            g = self.clipped(run.gradient(x)) + network.sum_sent(v) - network.sum_received(v)
            x = run.mix(run.broadcast("x", x - gamma * g, Gaussian(gamma * self.noise * self.clip)))
            yield x
