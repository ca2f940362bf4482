"""Splits noise y = Bξ into independent innovations, in order of time: y = (I + L)η.

This is the Cholesky factorization of BBᵀ, taken without forming that product. Rows that share no
draw are apart. Within a group, only the draws that later rows still use are carried along, as in a
square-root Kalman filter, so the work is linear in the length of a run whose noise stays local.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mechanisms.arrays import Array, Integers

_CHUNK = 32
_MOST_ENTRIES, _MOST_WORK, _MOST_LIVE, _MOST_GROUPS = 1_500_000, 20_000_000_000, 2500, 100_000
_ENTRIES_IN_A_ROW = 64
"""L may have this many entries for each row, and `_MOST_ENTRIES` more."""


@dataclass(frozen=True)
class Innovations:
    """The arrays have one entry for each row of B.

    Attributes:
        lower: L, which is strictly lower triangular.
        scales: The size of each innovation. It is 0 for a row that the earlier ones determine.
        left: What such a row has that the earlier ones do not, too small to be told from rounding.
        draws: The one unit draw that an innovation is a multiple of, or −1.
        groups: Rows of different groups share no draw.
    """

    lower: sparse.csr_array
    scales: Array
    norms: Array
    left: Array
    draws: Integers
    groups: Integers


def rows_within_limits(matrix: sparse.csr_array) -> int:
    """How many of the first rows can be whitened, and replayed, in reasonable time and memory."""
    groups, column_groups = _groups(matrix)
    order = np.argsort(groups, kind="stable")
    entries = matrix[order].tocoo()
    first, last = np.full(matrix.shape[1], len(order)), np.full(matrix.shape[1], -1)
    np.minimum.at(first, entries.col, entries.row)
    np.maximum.at(last, entries.col, entries.row)
    used, earliest = last >= 0, np.arange(len(order))
    np.minimum.at(earliest, entries.row, first[entries.col])
    changes = np.bincount(first[used], minlength=len(order) + 1)
    changes -= np.bincount(last[used] + 1, minlength=len(order) + 1)
    band, live = np.empty((2, len(order)))
    band[order], live[order] = np.arange(len(order)) - earliest, np.cumsum(changes)[:-1]
    columns = np.bincount(column_groups, minlength=groups.max(initial=0) + 1)
    band, live = np.minimum(band, columns[groups]), live * (np.bincount(groups)[groups] > 1)
    opens_group = np.zeros(len(order))
    opens_group[np.unique(groups, return_index=True)[1]] = 1
    fits = (
        (np.cumsum(band - _ENTRIES_IN_A_ROW * (band > 0)) <= _MOST_ENTRIES)
        & (np.cumsum(band) <= 20 * _MOST_ENTRIES)
        & (np.cumsum(live**2) <= _MOST_WORK)
        & (np.cumsum(opens_group * (live > 0)) <= _MOST_GROUPS)
        & (live <= _MOST_LIVE)
    )
    return len(order) if fits.all() else int(np.argmin(fits))


def whiten(matrix: sparse.csr_array, roundoff: float) -> Innovations:
    """An innovation counts as none if B's relative rounding error could distort it."""
    tolerance = max(1e-6, 8 * roundoff**0.5)
    rows, groups = matrix.shape[0], _groups(matrix)[0]
    unit, norms = _with_unit_rows(matrix)
    shares, left, draws = (norms > 0) * 1.0, np.zeros(rows), np.full(rows, -1)
    alone = np.flatnonzero(np.abs(unit.data) > 1 - 1e-9)
    draws[np.searchsorted(unit.indptr, alone, "right") - 1] = unit.indices[alone]

    order, parts, known = np.argsort(groups, kind="stable"), [], {}
    unit, ends = unit[order], np.cumsum(np.bincount(groups))
    for start, stop in zip(ends - np.bincount(groups), ends, strict=True) if unit.nnz else ():
        if stop - start < 2:
            continue
        span = slice(unit.indptr[start], unit.indptr[stop])
        columns, local = np.unique(unit.indices[span], return_inverse=True)
        pointers, data = unit.indptr[start : stop + 1] - span.start, unit.data[span]
        key = pointers.tobytes(), local.tobytes(), data.tobytes()  # coordinates tend to be alike
        if key not in known:
            known[key] = _factor(sparse.csr_array((data, local, pointers)), tolerance)
        (i, j, values), sizes, single = known[key]
        own = order[start:stop]
        shares[own], left[own] = sizes * (sizes > tolerance), sizes * (sizes <= tolerance)
        draws[own] = np.where(single >= 0, columns[single], -1)
        parts.append((own[i], own[j], values * norms[own[i]] / norms[own[j]]))
    lower = sparse.csr_array((rows, rows))
    if parts:
        i, j, values = map(np.concatenate, zip(*parts, strict=True))
        lower = sparse.csr_array((values, (i, j)), (rows, rows))
    return Innovations(lower, shares * norms, norms, left * norms, draws, groups)


def _with_unit_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """The matrix with rows of length 1 or 0, and the lengths that they had."""
    rows = matrix.shape[0]
    peaks = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(rows)
    scaled = sparse.diags_array(1 / np.where(peaks > 0, peaks, 1)) @ matrix  # squares can underflow
    norms = peaks * np.sqrt(scaled.multiply(scaled).sum(axis=1))
    return (sparse.diags_array(1 / np.where(norms > 0, norms, 1)) @ matrix).tocsr(), norms


def _groups(matrix: sparse.csr_array) -> tuple[Integers, Integers]:
    """The group of each row, and of each column."""
    rows, total = matrix.shape[0], sum(matrix.shape)
    entries = matrix.tocoo()
    links = sparse.coo_array((np.ones(matrix.nnz), (entries.row, rows + entries.col)), (total,) * 2)
    labels = connected_components(links, directed=False)[1]
    return labels[:rows], labels[rows:]


def _factor(
    matrix: sparse.csr_array, tolerance: float
) -> tuple[tuple[Integers, Integers, Array], Array, Integers]:
    """One group, with rows of length 1: L's entries, each innovation's size, and its single draw.

    The live draws are `explained` times the earlier innovations, plus `unknown` times fresh noise.
    """
    rows, last = matrix.shape[0], np.zeros(matrix.shape[1], dtype=np.int64)
    np.maximum.at(last, matrix.indices, np.repeat(np.arange(rows), np.diff(matrix.indptr)))
    sizes, single, found = np.zeros(rows), np.full(rows, -1), []
    live = pivots = np.zeros(0, dtype=np.int64)
    explained, unknown = np.zeros((0, 0)), np.zeros((0, 0))
    step = max(_CHUNK, matrix.nnz // rows)  # to carry w draws on costs as much as to factor w rows
    for first in range(0, rows, step):
        chunk = matrix[first : first + step]
        new = np.setdiff1d(chunk.indices, live)
        block = chunk[:, live].toarray()
        fresh = np.hstack([block @ unknown, chunk[:, new].toarray()])
        basis, within, own_sizes = _in_order(fresh, tolerance)
        own = first + np.flatnonzero(own_sizes > tolerance)
        sizes[first : first + len(block)], pivots = own_sizes, np.append(pivots, own)
        weights = np.hstack([block @ explained, within])
        i, j = np.nonzero(
            (np.abs(weights) > 1e-15) & (first + np.arange(len(block))[:, None] > pivots)
        )
        found.append((first + i, pivots[j], weights[i, j] / sizes[pivots[j]]))
        width, live = unknown.shape[1], np.append(live, new)
        gains = np.vstack([unknown @ basis[:, :width].T, basis[:, width:].T])
        draw, innovation = np.nonzero(np.abs(gains) > 1 - 1e-9)
        single[own[innovation]] = live[draw]

        kept = last[live] >= first + len(block)
        unknown = sparse.block_diag([unknown, sparse.eye_array(len(new))], "csr")[kept].toarray()
        live, unknown = live[kept], unknown - gains[kept] @ basis
        explained = np.hstack([np.pad(explained, ((0, len(new)), (0, 0)))[kept], gains[kept]])
        used = np.abs(explained).max(axis=0, initial=0) > 1e-15
        pivots, explained = pivots[used], explained[:, used]
        if unknown.shape[1] > 2 * len(live) + _CHUNK:
            unknown = np.asarray(np.linalg.qr(unknown.T, mode="r")).T
    i, j, values = map(np.concatenate, zip(*found, strict=True))
    return (i, j, values), sizes, single


def _in_order(rows: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Gram–Schmidt: an orthonormal basis, each row in it, and what each row adds to it."""
    if rows.shape[1] >= len(rows):
        q, r = np.linalg.qr(rows.T)
        if ((sizes := np.abs(np.diag(r))) > tolerance).all():
            signs = np.sign(np.diag(r))
            return (q * signs).T, r.T * signs, sizes
    room, sizes, count = np.zeros((min(rows.shape), rows.shape[1])), np.zeros(len(rows)), 0
    for place, row in enumerate(rows):
        basis = room[:count]
        rest = row - basis @ row @ basis
        rest -= basis @ rest @ basis  # once more, for the rounding of the first time
        sizes[place] = np.linalg.norm(rest)
        if sizes[place] > tolerance:
            room[count], count = rest / sizes[place], count + 1
    return room[:count], rows @ room[:count].T, sizes
