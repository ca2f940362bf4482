"""Federated averaging, with the hub of a star as its server."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian, gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import InputError, require_between, unknown
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class FedAvg(ClippedGaussian):
    """Federated averaging of clipped updates, after McMahan et al. (reconstructed).

    u_i = clip(Σ of the gradients of `local_steps` steps from x),    x⁺ = x − γ (Σ_i u_i + noise)/n

    The hub has data too. With `privacy="central"` it gets the updates on secure links, and adds
    N(0, σ²C²) once. With "local" every agent adds that, and the claim holds against the hub too.
    """

    privacy: Literal["central", "local"] = "central"
    local_steps: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("local_steps", self.local_steps)
        if self.privacy not in ("central", "local"):
            raise InputError(unknown("privacy", self.privacy, ("central", "local")))

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        return Claim(
            epsilon=gaussian_epsilon(iterations**0.5 / self.noise, self.dp_delta),
            dp_delta=self.dp_delta,
            adjacency="add-remove-agent",
            against="coalition:1+eavesdropper" if self.privacy == "local" else "eavesdropper",
        )

    def iterate(self, run: Run) -> Iterator[Array]:
        network, n, gamma = run.network, run.network.size, self.step
        if network.degrees[hub := int(np.argmax(network.degrees))] < n - 1:
            raise InputError("fedavg needs an agent that is linked to all others, as on star:8")
        is_hub, upward = (np.arange(n) == hub)[:, None], (network.receivers == hub)[:, None]
        x, sigma, local = np.zeros_like(run.start), self.noise * self.clip, self.privacy == "local"
        while True:
            u = np.zeros_like(x)
            for _ in range(self.local_steps):
                u = u + run.gradient(x - gamma * u)
            u, noise = self.clipped(u), Gaussian(upward * sigma) if local else None
            got = run.send("update", upward * u[:, network.senders], noise, secure=not local)
            model = is_hub * (x - gamma * (u + network.sum_received(got)) / n)
            model = run.broadcast("model", model, Gaussian(is_hub * gamma * sigma / n))
            x = np.repeat(model[:, hub, None], n, axis=1)
            yield x
