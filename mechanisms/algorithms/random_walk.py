"""One model that is passed from agent to agent."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian, gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import require_within
from mechanisms.networks.network import Network
from mechanisms.randomness import stream
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class RandomWalk(ClippedGaussian):
    """Descent on a token that walks at random, after Cyffers and Bellet (reconstructed).

    x⁺ = x − γ (clip(g_i(x)) + N(0, σ²C²)),    where agent i holds the token

    It then goes to a random neighbour. The walk is public, and `path` seeds it. The claim counts
    the visits to the agent that gets most. An agent's state is the last token that it saw.
    """

    path: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("path", self.path)

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        visits = np.bincount(network.senders[list(islice(self._links(network), iterations))])
        epsilon = gaussian_epsilon(2 * visits.max() ** 0.5 / self.noise, self.dp_delta)
        return Claim(epsilon=epsilon, dp_delta=self.dp_delta, adjacency="replace-agent")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, network, gamma = np.zeros_like(run.start), run.network, self.step
        for link in self._links(network):
            used = (np.arange(len(network.senders)) == link)[:, None]
            stepped = (x - gamma * self.clipped(run.gradient(x)))[:, network.senders]
            noise = Gaussian(used * gamma * self.noise * self.clip)
            token = run.send("token", used * stepped, noise)[:, link]
            x = x.copy(order="K")
            x[:, network.senders[link]] = x[:, network.receivers[link]] = token
            yield x

    def _links(self, network: Network) -> Iterator[int]:
        rng, holder = stream(self.path, "walk"), 0
        while True:
            yield (link := int(rng.choice(np.flatnonzero(network.senders == holder))))
            holder = network.receivers[link]
