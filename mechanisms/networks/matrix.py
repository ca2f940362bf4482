"""A network from its weight matrix, checked against the paper's Assumption 2."""

from collections.abc import Sequence

import numpy as np

from mechanisms.arrays import Array
from mechanisms.errors import InputError
from mechanisms.networks.network import Network

_ROUNDED = 5e-4
"""How far off one entry can be from having been written with three decimals."""


def from_weights(labels: Sequence[str], weights: Array, notes: Sequence[str] = ()) -> Network:
    """W must be non-negative, symmetric, doubly stochastic and connected."""

    def entry(i: int, j: int) -> str:
        return f"W[{labels[i]}, {labels[j]}] = {weights[i, j]:g}"

    if len(set(labels)) < len(labels):
        raise InputError("two agents of the weight matrix have one name")
    for i, j in np.argwhere(weights < 0)[:1]:
        raise InputError(f"Assumption 2 needs non-negative weights, but {entry(i, j)}")
    for i, j in np.argwhere(np.abs(weights - weights.T) > 1e-9)[:1]:
        raise InputError(f"Assumption 2 needs a symmetric W, but {entry(i, j)} and {entry(j, i)}")
    excess = np.abs(weights.sum(axis=1) - 1)
    for i in np.flatnonzero(excess > np.minimum(_ROUNDED * (weights > 0).sum(axis=1), 0.01))[:1]:
        raise InputError(
            f"Assumption 2 needs each row to sum to 1, but agent {labels[i]}'s sums to "
            f"{weights[i].sum():g}. For Metropolis weights, give an edge list"
        )
    if excess.max() > 1e-9:
        notes = [
            *notes,
            f"W's rows were off 1 by up to {excess.max():.1g}; its diagonal was adjusted.",
        ]
    edges = [(int(i), int(j)) for i, j in np.argwhere(np.triu(weights, 1) > 0)]
    return Network(labels, edges, notes, np.triu(weights, 1) + np.triu(weights, 1).T)
