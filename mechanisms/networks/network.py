"""An undirected, connected network, with Metropolis weights unless a matrix gives others."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from mechanisms.arrays import Array, Integers, Mask
from mechanisms.errors import InputError, unknown

_KERNEL = getattr(getattr(sparse, "_sparsetools", None), "csr_matvecs", None)
_FLOAT = np.dtype(np.float64)


class Network:
    """Agents and the links between them. Each edge is two links, one in each direction.

    Attributes:
        labels: The agents' names.
        senders, receivers: The agent at each end of each link.
        reverse: For each link, the link that goes the other way.
        degrees: Each agent's number of neighbours.
        link_weights, self_weights: The entries of W off and on its diagonal.
        notes, read_as: What was done to make a file into a network, and the file's format.
    """

    def __init__(
        self,
        labels: Sequence[str],
        edges: Iterable[tuple[int, int]],
        notes: Sequence[str] = (),
        matrix: Array | None = None,
        *,
        read_as: str | None = None,
    ) -> None:
        self.labels = tuple(labels)
        self.notes, self.read_as = tuple(notes), read_as
        self.size = size = len(self.labels)
        if size < 2:
            raise InputError(f"a network needs at least 2 agents, got {size}")
        self._positions = {label: position for position, label in enumerate(self.labels)}
        ends = np.array(list(edges), dtype=np.int64).reshape(-1, 2)
        codes = np.unique(np.concatenate([ends @ [size, 1], ends @ [1, size]])).astype(np.int64)
        self.senders: Integers = codes // size
        self.receivers: Integers = codes % size
        self.reverse: Integers = np.searchsorted(codes, self.receivers * size + self.senders)
        self.degrees: Integers = np.bincount(self.senders, minlength=size)
        # Metropolis: W_ij = 1 / (1 + max(d_i, d_j)), and the diagonal makes each row sum to 1.
        larger = np.maximum(self.degrees[self.senders], self.degrees[self.receivers])
        self.link_weights: Array = (
            1 / (1 + larger) if matrix is None else matrix[self.receivers, self.senders]
        )
        self.self_weights: Array = np.ones(size) - np.bincount(
            self.senders, self.link_weights, size
        )
        between = sparse.csr_array(
            (self.link_weights, (self.receivers, self.senders)), (size, size)
        )
        self.weights = (between + sparse.diags_array(self.self_weights)).tocsr()
        links = np.arange(len(codes))
        inflow = sparse.csr_array(
            (np.ones(len(links)), (self.receivers, links)), (size, len(links))
        )
        outflow = sparse.csr_array(
            (inflow.data, self.reverse[inflow.indices], inflow.indptr), inflow.shape
        )
        self._mix, self._inflow, self._outflow = map(_Product, (self.weights, inflow, outflow))
        self._require_connected()

    def mix(self, values: Array) -> Array:
        """W times `values`, which is shaped (trials, agents, width)."""
        return self._mix.of(values)

    def self_weighted(self, values: Array) -> Array:
        """Each agent's own term of `mix`."""
        return self.self_weights[:, None] * values

    def sum_received(self, values: Array) -> Array:
        """For each agent, the sum of (trials, links, width) `values` over the links into it."""
        return self._inflow.of(values)

    def sum_sent(self, values: Array) -> Array:
        """For each agent, the sum of `values` over the links out of it."""
        return self._outflow.of(values)

    def sum_over(self, links: Mask, values: Array) -> Array:
        """For each agent, the sum of the agents' `values` that reach it along these links."""
        ends = (self.receivers[links], self.senders[links])
        return _Product(sparse.csr_array((np.ones(links.sum()), ends), (self.size,) * 2)).of(values)

    def neighbours(self, agent: int) -> Integers:
        """The agents that `agent` talks to."""
        return np.compress(self.senders == agent, self.receivers)

    def hops_from(self, agent: int) -> Integers:
        """Each agent's distance from `agent`, in links."""
        hops: Integers = shortest_path(self.weights, unweighted=True, indices=agent).astype(
            np.int64
        )
        return hops

    def position(self, label: str) -> int:
        """The index of the agent with this name."""
        label = " ".join(unicodedata.normalize("NFC", label).split())
        if label not in self._positions:
            raise InputError(unknown("agent", label, self.labels))
        return self._positions[label]

    def _require_connected(self) -> None:
        parts, part = connected_components(self.weights, directed=False)
        if parts > 1:
            cut_off = self.labels[int(np.argmax(part != part[0]))]
            raise InputError(
                f"the network is disconnected: it has {parts} parts, and no path joins agent "
                f"{self.labels[0]} to agent {cut_off}"
            )


class _Product:
    """`@` spends most of a small product on choosing this kernel, so it is called directly."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, (self._rows, self._columns) = matrix, matrix.shape

    def of(self, values: Array) -> Array:
        (trials, rows, width), matrix = values.shape, self._matrix
        by_row = values.transpose(1, 2, 0)
        if _KERNEL is None or values.dtype != _FLOAT or rows != self._columns:
            product: Array = matrix @ by_row.reshape(rows, width * trials)
            return product.reshape(-1, width, trials).transpose(2, 0, 1)
        product = np.zeros((self._rows, width, trials))
        arrays = matrix.indptr, matrix.indices, matrix.data, by_row.ravel(), product.ravel()
        _KERNEL(self._rows, rows, width * trials, *arrays)
        return product.transpose(2, 0, 1)
