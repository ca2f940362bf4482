"""Directed networks that change with time, drawn from the links of a fixed one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mechanisms.arrays import Array, Mask
from mechanisms.networks.network import Network
from mechanisms.randomness import stream


@dataclass(frozen=True)
class Digraph:
    """The links of `network` that are up in one iteration, with uniform weights."""

    network: Network
    links: Mask

    def pull(self, values: Array) -> Array:
        """A z with A row-stochastic: each agent averages its own value and those it hears."""
        heard = np.bincount(self.network.receivers, self.links, self.network.size)
        return self._with_own(values) / (1 + heard[:, None])

    def push(self, values: Array) -> Array:
        """B z with B column-stochastic: each agent shares its value with those who hear it."""
        hearers = np.bincount(self.network.senders, self.links, self.network.size)
        return self._with_own(values / (1 + hearers[:, None]))

    def _with_own(self, values: Array) -> Array:
        return values + self.network.sum_over(self.links, values)


def time_varying(network: Network, share: float, seed: int) -> Iterator[Digraph]:
    """A public sequence in which each link is up with probability `share`, one way at a time.

    Every agent also keeps one link out, taken in turn, so any d_max iterations together are
    strongly connected.
    """
    rng = stream(seed, "links")
    firsts = np.searchsorted(network.senders, np.arange(network.size))
    turn = 0
    while True:
        links = rng.random(len(network.senders)) < share
        links[firsts + turn % network.degrees] = True
        turn += 1
        yield Digraph(network, links)
