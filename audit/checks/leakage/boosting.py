"""Boosted regression trees on binned columns.

They are scikit-learn's `HistGradientBoostingRegressor`, which the tests hold them to. An audit fits
hundreds of small ones, and at that size scikit-learn takes about five times as long.
"""

import numpy as np

from audit.estimators.compiling import kernel
from mechanisms.arrays import Array, Integers

TREES, RATE, LEAVES, BINS, SMALLEST_LEAF = 16, 0.3, 10, 63, 20


def boosted(table: Array, wanted: Array, fresh: Array) -> Array:
    """Fit `wanted` on the rows of `table`, and predict it for those of `fresh`."""
    cuts = np.full((table.shape[1], BINS), np.inf)
    for own, column in zip(cuts, np.sort(table.T, axis=1), strict=True):
        found = _cuts(column)
        own[: len(found)] = found
    bins = _binned(np.vstack([table, fresh]), cuts)
    smallest = max(min(SMALLEST_LEAF, len(table) // 4), 1)
    return float(wanted.mean()) + _boost(bins, wanted - wanted.mean(), smallest)


def _cuts(ascending: Array) -> Array:
    """Between distinct values if they are few, and else at even quantiles."""
    distinct = ascending[np.append(True, ascending[1:] != ascending[:-1])]
    above, left_over = np.divmod(np.arange(1, BINS) * len(ascending), BINS)
    low, high = ascending[above - (left_over == 0)], ascending[above]
    if len(distinct) <= BINS:
        low, high = distinct[:-1], distinct[1:]
    middles: Array = (low + high) / 2
    return middles


@kernel
def _binned(table: Array, cuts: Array) -> np.ndarray:
    """How many cuts lie below each value."""
    bins = np.empty(table.shape, np.uint8)
    for row in range(len(table)):
        for column in range(len(cuts)):
            below = 0
            for step in (32, 16, 8, 4, 2, 1):
                below += step * (cuts[column, np.uint64(below + step - 1)] < table[row, column])
            bins[row, column] = below
    return bins


@kernel
def _boost(bins: np.ndarray, left: Array, smallest: int) -> Array:
    """Each tree splits the leaf that gains most, until it has enough, and fits what is `left`.

    The rows past those of `left` are the ones to predict. A leaf is two spans of `rows`, one of
    each kind. Its histograms hold the sum of `left`, and the count, in each bin of each column.
    """
    known, predicted = len(left), np.zeros(len(bins))
    histograms = np.empty((LEAVES, bins.shape[1], BINS + 1, 2))
    spans, splits = np.empty((LEAVES, 2, 2), np.int64), np.empty((LEAVES, 3))
    for _ in range(TREES):
        rows, leaves = np.arange(len(bins)), 1
        spans[0, 0, 0], spans[0, 0, 1], spans[0, 1, 0], spans[0, 1, 1] = 0, known, known, len(bins)
        _fill(histograms[0], bins, left, rows[:known])
        _choose(histograms[0], smallest, splits[0])
        while leaves < LEAVES:
            old = np.argmax(splits[:leaves, 0])
            if splits[old, 0] == 0:
                break
            column, last, side = int(splits[old, 1]), int(splits[old, 2]), 0
            for part in range(2):
                first, end = spans[old, part, 0], spans[old, part, 1]
                middle = first + _partition(rows[first:end], bins[:, column], last)
                if part == 0:  # the smaller side moves out, so that fewer rows are added up
                    side = 1 if middle - first < end - middle else 0
                spans[leaves, part, 0], spans[leaves, part, 1] = first, end
                spans[old, part, 1 - side] = spans[leaves, part, side] = middle
            _fill(histograms[leaves], bins, left, rows[spans[leaves, 0, 0] : spans[leaves, 0, 1]])
            stays, moved = histograms[old].ravel(), histograms[leaves].ravel()
            for place in range(len(stays)):
                stays[place] -= moved[place]
            _choose(histograms[old], smallest, splits[old])
            _choose(histograms[leaves], smallest, splits[leaves])
            leaves += 1
        for leaf in range(leaves):
            value = RATE * histograms[leaf, 0, :, 0].sum() / (spans[leaf, 0, 1] - spans[leaf, 0, 0])
            for row in rows[spans[leaf, 0, 0] : spans[leaf, 0, 1]]:
                left[row] -= value
            for row in rows[spans[leaf, 1, 0] : spans[leaf, 1, 1]]:
                predicted[row] += value
    return predicted[known:]


@kernel
def _fill(histograms: Array, bins: np.ndarray, left: Array, rows: Integers) -> None:
    pairs = histograms.reshape(-1).view(np.complex128)  # a sum and a count in one addition
    pairs.fill(0)
    for row in rows:
        value = complex(left[np.uint64(row)], 1.0)
        for column in range(bins.shape[1]):
            pairs[np.uint64(column * (BINS + 1) + bins[np.uint64(row), column])] += value


@kernel
def _choose(histograms: Array, smallest: int, split: Array) -> None:
    """Write the best split's gain, its column and the last bin on its low side."""
    total, count, best = histograms[0, :, 0].sum(), histograms[0, :, 1].sum(), 0.0
    for column in range(len(histograms)):
        low = rows = 0.0
        for last in range(BINS - 1):
            low, rows = low + histograms[column, last, 0], rows + histograms[column, last, 1]
            if rows > count - smallest:
                break
            lead, weight = (low * count - total * rows) ** 2, rows * (count - rows) * count
            if rows >= smallest and lead > best * weight:
                best, split[1], split[2] = lead / weight * (1 + 1e-12), column, last
    split[0] = best


@kernel
def _partition(rows: Integers, bins: np.ndarray, last: int) -> int:
    """Move the rows whose bin is `last` or lower to the front, and return their count."""
    low = 0
    for place in range(len(rows)):
        row = rows[place]
        rows[place], rows[np.uint64(low)] = rows[np.uint64(low)], row
        low += bins[np.uint64(row)] <= last
    return low
