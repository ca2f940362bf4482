"""Neighbour searches in any dimension, in the maximum norm.

A k-d tree whose leaves are searched against each other: one walk of the tree serves all the
points of a leaf, and the distances to a leaf are computed column by column, which vectorizes.
"""

import numpy as np

from audit.estimators.compiling import kernel
from audit.estimators.plane import insert
from mechanisms.arrays import Array, Integers

_LEAF = 48


def neighbour_radii(points: Array, k: int) -> Array:
    """The distance from each row to its k-th nearest other row."""
    order, columns, spans, lows, highs = _build(np.ascontiguousarray(points.T))
    radii = np.empty(len(points))
    radii[order] = _search(columns, spans, lows, highs, k)
    return radii


def counts_within(points: Array, radii: Array) -> Integers:
    """How many rows lie strictly within each one's radius, in no particular order."""
    order, columns, spans, lows, highs = _build(np.ascontiguousarray(points.T))
    return _count(columns, spans, lows, highs, radii[order])


@kernel
def _build(columns: Array) -> tuple[Integers, Array, Integers, Array, Array]:
    """A complete binary tree: node i has children 2i and 2i + 1, and the root is node 1."""
    dimension, size = columns.shape
    leaves = 1
    while leaves * _LEAF < size:
        leaves *= 2
    order = np.arange(size)
    spans = np.zeros((2 * leaves, 2), np.int64)
    spans[1, 1] = size
    lows, highs = np.empty((2 * leaves, dimension)), np.empty((2 * leaves, dimension))
    for node in range(1, 2 * leaves):
        first, end = spans[node]
        widest = 0
        for axis in range(dimension):
            low, high = np.inf, -np.inf
            for point in order[first:end]:
                low, high = min(low, columns[axis, point]), max(high, columns[axis, point])
            lows[node, axis], highs[node, axis] = low, high
            if high - low > highs[node, widest] - lows[node, widest]:
                widest = axis
        if node < leaves:
            middle = (first + end) // 2
            _partition(columns[widest], order, first, end - 1, middle)
            spans[2 * node, 0], spans[2 * node, 1] = first, middle
            spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, end
    arranged = np.empty((dimension, size))
    for axis in range(dimension):
        for slot in range(size):
            arranged[axis, slot] = columns[axis, order[slot]]
    return order, arranged, spans, lows, highs


@kernel
def _partition(keys: Array, order: Integers, first: int, last: int, middle: int) -> None:
    """Hoare's selection: no key before `middle` is larger than one after it."""
    while first < last:
        pivot, i, j = keys[order[middle]], first, last
        while i <= j:
            while keys[order[i]] < pivot:
                i += 1
            while keys[order[j]] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j


@kernel
def _gaps(columns: Array, first: int, low: Array, high: Array, gaps: Array) -> None:
    """The distance to a box from each of the points that start at `first`."""
    gaps[:] = 0.0
    for axis in range(len(low)):
        column, below, above = columns[axis, first:], low[axis], high[axis]
        for i in range(len(gaps)):
            gaps[i] = max(gaps[i], max(below - column[i], column[i] - above))


@kernel
def _near_leaves(
    columns: Array, spans: Integers, lows: Array, highs: Array, leaf: int, radii: Array
) -> Integers:
    """The leaves that some point of `leaf` reaches, nearest in the tree first."""
    leaves, first = len(spans) // 2, spans[leaf, 0]
    found, stack, gaps = np.empty(leaves, np.int64), np.empty(128, np.int64), np.empty(len(radii))
    total, ancestor = 0, leaf
    while ancestor > 1:
        stack[0], depth = ancestor ^ 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            _gaps(columns, first, lows[node], highs[node], gaps)
            reached = 0
            for i in range(len(radii)):
                reached += gaps[i] < radii[i]
            if reached and node >= leaves:
                found[total] = node
                total += 1
            elif reached:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
        ancestor //= 2
    return found[:total]


@kernel
def _distances(columns: Array, point: int, first: int, size: int, out: Array) -> None:
    start = np.uint64(first)
    for axis in range(columns.shape[0]):
        centre = columns[axis, point]
        for i in range(size):
            distance = abs(columns[axis, start + np.uint64(i)] - centre)
            out[i] = max(out[i], distance) if axis else distance


@kernel
def _search(columns: Array, spans: Integers, lows: Array, highs: Array, k: int) -> Array:
    radii = np.full(columns.shape[1], np.inf)
    distances, all_gaps = np.empty(_LEAF), np.empty(_LEAF)
    for leaf in range(len(spans) // 2, len(spans)):
        first, end = spans[leaf]
        nearest = np.full((end - first, k + 1), np.inf)  # the point itself is the nearest
        own, gaps = radii[first:end], all_gaps[: end - first]
        others = np.full(1, leaf)
        for sweep in range(2):
            if sweep:
                others = _near_leaves(columns, spans, lows, highs, leaf, own)
            for other in others:
                start, size = spans[other, 0], spans[other, 1] - spans[other, 0]
                _gaps(columns, first, lows[other], highs[other], gaps)
                for i in range(end - first):
                    radius = own[i]
                    if gaps[i] < radius:
                        _distances(columns, first + i, start, size, distances)
                        for j in range(size):
                            if distances[j] < radius:
                                radius = insert(nearest[i], distances[j])
                        own[i] = radius
    return radii


@kernel
def _count(columns: Array, spans: Integers, lows: Array, highs: Array, radii: Array) -> Integers:
    counts = np.zeros(columns.shape[1], np.int64)
    distances, all_gaps = np.empty(_LEAF), np.empty(_LEAF)
    for leaf in range(len(spans) // 2, len(spans)):
        first, end = spans[leaf]
        own, gaps = radii[first:end], all_gaps[: end - first]
        others = _near_leaves(columns, spans, lows, highs, leaf, own)
        for position in range(len(others) + 1):
            other = others[position] if position < len(others) else leaf
            start, size = spans[other, 0], spans[other, 1] - spans[other, 0]
            _gaps(columns, first, lows[other], highs[other], gaps)
            for i in range(end - first):
                radius = own[i]
                if gaps[i] < radius:
                    _distances(columns, first + i, start, size, distances)
                    inside = 0
                    for j in range(size):
                        inside += distances[j] < radius
                    counts[first + i] += inside
    return np.maximum(counts, 1)
