"""DP-SGD, with gossip in place of a server."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian, gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import require_between, require_within
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DPSGD(ClippedGaussian):
    """Decentralized DP-SGD, after Abadi et al. (reconstructed).

    x⁺ = W (x − γ (Σ_r clip(g_r) + N(0, σ²C²)) / (q n))

    Each of an agent's n records r is in the sum with probability q, which is `rate`. The claim is
    dp-accounting's, for adding or removing one record.

    With `per_person`, a record is the mean gradient of all of one person's rows with that agent.
    The claim is then for any person who has rows with at most `agents_per_person` agents.
    """

    noise: float = 2.0
    rate: float = 0.05
    per_person: bool = False
    agents_per_person: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("rate", self.rate)
        require_within("rate", self.rate, 1)
        require_between("agents_per_person", self.agents_per_person)

    @property
    def reads_persons(self) -> bool:
        return self.per_person

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        steps = iterations * (self.agents_per_person if self.per_person else 1)
        return Claim(
            epsilon=_accounted(self.noise, self.rate, steps, self.dp_delta),
            dp_delta=self.dp_delta,
            adjacency="add-remove-person" if self.per_person else "add-remove-record",
        )

    def iterate(self, run: Run) -> Iterator[Array]:
        x, gamma = run.start, self.step / (self.rate * run.records)
        while True:
            g = run.record_gradients(x, self.rate, packed=True)
            total = np.einsum("tar,tarp->tap", self.shrinkage(g), g)
            noise = Gaussian(gamma * self.noise * self.clip)
            x = run.mix(run.broadcast("x", x - gamma * total, noise))
            yield x


@lru_cache
def _accounted(noise: float, rate: float, steps: int, dp_delta: float) -> float:
    from dp_accounting import GaussianDpEvent, PoissonSampledDpEvent, pld  # it is slow to load

    if rate == 1:
        return gaussian_epsilon(steps**0.5 / noise, dp_delta)
    accountant = pld.PLDAccountant(value_discretization_interval=min(1e-2 * rate / noise, 1e-3))
    accountant.compose(PoissonSampledDpEvent(rate, GaussianDpEvent(noise)), steps)
    return max(float(accountant.get_epsilon(dp_delta)), 1e-12)
