"""Noise, and then rounds of plain gossip."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms.algorithms.clipped import gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import require_between, require_within
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class Muffliato(Mechanism):
    """Gaussian noise and then plain gossip, after Cyffers et al. (reconstructed).

    x(k) = W x(k−1),    x(0) = ∇f(0) + noise

    With a `step` γ it descends instead: every `rounds` iterations, x becomes x − γ (∇f(x) + noise).
    Each noisy gradient spends `epsilon` against an eavesdropper. A distant agent learns less.
    """

    epsilon: float = 4.0
    dp_delta: float = 1e-5
    step: float = 0.0
    rounds: int = 5

    def __post_init__(self) -> None:
        require_between("epsilon", self.epsilon)
        require_between("dp_delta", self.dp_delta, 0, 1)
        require_within("step", self.step)
        require_between("rounds", self.rounds)

    @property
    def sigma(self) -> float:
        """The deviation of the noise, in units of δ."""
        from dp_accounting import get_sigma_gaussian  # it is slow to load

        return float(get_sigma_gaussian(self.epsilon, self.dp_delta))

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        mu = len(range(0, iterations, self.rounds)) ** 0.5 / self.sigma
        epsilon = gaussian_epsilon(mu, self.dp_delta) if self.step else self.epsilon
        return Claim(epsilon=epsilon, dp_delta=self.dp_delta, adjacency="gradient-l2")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, gamma, sigma = np.zeros_like(run.start), self.step or -1.0, self.sigma * run.delta
        for k in count():
            noise = None
            if k == 0 or (self.step and k % self.rounds == 0):
                x, noise = x - gamma * run.gradient(x), Gaussian(abs(gamma) * sigma)
            x = run.mix(run.broadcast("x", x, noise))
            yield x
