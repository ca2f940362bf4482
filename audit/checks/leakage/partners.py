"""Finds columns that move together, such as a masked value and its mask, without the secret."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream

_ROWS = 192
_BLOCK, _TABLES = 256, 8
"""Past their product, columns are compared only with those whose random projections have like
signs, which keeps the work linear in their number."""


def linked_order(columns: Array) -> Integers:
    """The columns that have a close partner, with each group of partners together.

    `columns` has one standardized row for each.
    """
    sample = columns[:, :_ROWS].astype(np.float32)
    sample -= sample.mean(axis=1, keepdims=True)
    sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-30)
    count, rows = sample.shape
    closeness, partner = np.zeros(count, dtype=np.float32), np.arange(count)
    for block in _blocks(sample):
        alike = sample[block] @ sample[block].T
        np.abs(alike, out=alike)
        np.fill_diagonal(alike, 0)
        nearest = alike.argmax(axis=1)
        found = alike[np.arange(len(block)), nearest]
        better = found > closeness[block]
        closeness[block[better]], partner[block[better]] = found[better], block[nearest[better]]
    linked = np.flatnonzero(closeness > np.tanh(np.sqrt((2 * np.log(count) + 8) / (rows - 3))))
    graph = sparse.coo_array((np.ones(len(linked)), (linked, partner[linked])), (count, count))
    groups = connected_components(graph, directed=False)[1]
    return linked[np.argsort(groups[linked], kind="stable")]


def _blocks(sample: np.ndarray) -> list[Integers]:
    if len(sample) <= _BLOCK * _TABLES:
        return [np.arange(len(sample))]
    rng, bits, blocks = stream(0, "partners"), 16, []
    for _ in range(_TABLES):
        signs = sample @ rng.standard_normal((sample.shape[1], bits + 1), dtype=np.float32) > 0
        codes = (signs[:, 1:] ^ signs[:, :1]) @ (
            1 << np.arange(bits)
        )  # a column equals its negative
        blocks += np.array_split(np.argsort(codes, kind="stable"), len(sample) // _BLOCK)
    return blocks
