"""A square matrix: weights that meet the paper's Assumption 2, or else an adjacency matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from audit.io.networks.links import Links, require_few_agents
from audit.io.tables.table import numbers_for
from mechanisms.errors import InputError

_ROUNDED = 5e-4
"""How far off one entry can be from having been written with three decimals."""


def from_matrix(name: str, matrix: Any, labels: Sequence[str] | None = None) -> Links:
    """Dense or sparse. Its agents are numbered from 1 unless they have `labels`."""
    require_few_agents(name, matrix.shape[0])
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {matrix.dtype}, and a matrix needs real numbers")
    labels = list(labels or numbers_for(matrix.shape[0]))
    if len(set(labels)) < len(labels):
        raise InputError(f"{name}: two agents of the matrix have one name")
    entries = sparse.csr_array(matrix.astype(np.float64))
    entries.eliminate_zeros()
    if not np.isfinite(entries.data).all():
        raise InputError(f"{name} has an entry that is missing or is not a finite number")
    between = sparse.csr_array(sparse.triu(entries, 1) + sparse.tril(entries, -1))
    linked = abs(between) > 0
    ends = np.column_stack(sparse.triu(linked + linked.T, 1).nonzero()).astype(np.int64)
    if (form := _without_weights(entries, between)) is None:
        notes = _require_assumption(name, entries, labels)
        upper = sparse.triu(entries, 1)
        return Links("a weight matrix", labels, ends, notes, sparse.csr_array(upper + upper.T))
    notes = [f"It is {form}, which gives only the links; the weights are Metropolis weights."]
    if (linked != linked.T).nnz:
        notes.append("The network is directed; every link was made two-way.")
    return Links(form, labels, ends, notes)


def _without_weights(entries: Any, between: Any) -> str | None:
    """What the matrix is, if it is plainly not meant as W."""
    sums = entries.sum(axis=1)
    if (entries.data == 1).all():
        return "an adjacency matrix"
    if (between.data < 0).all() and np.abs(sums).max() <= 1e-6 * np.abs(entries.data).max():
        return "a Laplacian"
    counts = not (entries.data % 1).any() or not entries.diagonal().any()
    far = (entries.data > 0).all() and np.abs(sums - 1).max() > 0.2
    return "a weighted adjacency matrix" if counts and far else None


def _require_assumption(name: str, weights: Any, labels: Sequence[str]) -> list[str]:
    """W must be non-negative, symmetric and doubly stochastic."""

    def entry(i: int, j: int) -> str:
        return f"W[{labels[i]}, {labels[j]}] = {weights[i, j]:g}"

    for i, j in zip(*(weights < 0).nonzero(), strict=True):
        raise InputError(f"{name}: Assumption 2 needs non-negative weights, but {entry(i, j)}")
    for i, j in zip(*(abs(weights - weights.T) > 1e-7).nonzero(), strict=True):
        raise InputError(
            f"{name}: Assumption 2 needs a symmetric W, but {entry(i, j)} and {entry(j, i)}"
        )
    sums = weights.sum(axis=1)
    excess = np.abs(sums - 1)
    for i in np.flatnonzero(excess > np.minimum(_ROUNDED * np.diff(weights.indptr), 0.01))[:1]:
        raise InputError(
            f"{name}: Assumption 2 needs each row to sum to 1, but agent {labels[i]}'s sums to "
            f"{sums[i]:g}. For Metropolis weights, give an edge list or a matrix of 0 and 1"
        )
    note = f"W's rows were off 1 by up to {excess.max():.1g}; its diagonal was adjusted."
    return [note] if excess.max() > 1e-9 else []
