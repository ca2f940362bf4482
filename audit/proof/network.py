"""The network's sums, on traced values."""

from typing import Any

import numpy as np

from audit.proof.rules import entries
from audit.proof.rules.array import Traced, cells_of
from audit.proof.rules.mapping import Cells, mapped, multiply
from mechanisms.arrays import Integers, Mask
from mechanisms.networks.network import Network


class TracedNetwork:
    """All else is the real network's."""

    def __init__(self, network: Network) -> None:
        self._network, self._matrix = network, network.weights.tocoo()
        self._weights = cells_of(self._matrix.data[:, None])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)

    def mix(self, values: Any) -> Traced:
        """See `Network`, as for the others."""
        terms = multiply(cells_of(values)[:, self._matrix.col], self._weights)
        return self._gathered(terms, self._matrix.row)

    def sum_received(self, values: Any) -> Traced:
        """Over the links into each agent."""
        return self._gathered(cells_of(values), self._network.receivers)

    def sum_sent(self, values: Any) -> Traced:
        """Over the links out of each agent."""
        return self._gathered(cells_of(values), self._network.senders)

    def sum_over(self, links: Mask, values: Any) -> Traced:
        """Along some links."""
        network = self._network
        return self._gathered(cells_of(values)[:, network.senders[links]], network.receivers[links])

    def _gathered(self, terms: Cells, agents: Integers) -> Traced:
        trials, _, width = terms.shape
        sums: list[list[Any]] = [[0.0] for _ in range(trials * self._network.size * width)]
        for (trial, row, column), term in np.ndenumerate(terms):
            sums[(trial * self._network.size + agents[row]) * width + column].append(term)
        shape = trials, self._network.size, width
        return Traced(mapped("a sum", entries.add, lambda *own: sum(own), sums, shape))
