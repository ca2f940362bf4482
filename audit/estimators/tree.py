"""Neighbour searches in any dimension, in the maximum norm.

A k-d tree whose leaves are searched against each other: one walk of the tree serves all the
points of a leaf, and the distances to a leaf are computed column by column, which vectorizes.
"""

import numpy as np

from audit.estimators.compiling import kernel
from mechanisms.arrays import Array, Integers

_LEAF = 48
"""The most points in a leaf. Loops run to this constant, past a leaf's end, and so unroll."""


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
    arranged = np.zeros((dimension, size + _LEAF))
    for axis in range(dimension):
        for slot in range(size):
            arranged[axis, slot] = columns[axis, order[slot]]
    return order, arranged, spans, lows, highs


@kernel
def _partition(keys: Array, order: Integers, first: int, last: int, middle: int) -> None:
    """Quickselect with no branch on a key: none before `middle` is larger than one after it."""
    while first < last:
        order[middle], order[last] = order[last], order[middle]
        pivot, smaller = keys[order[last]], first
        for slot in range(first, last):
            point = order[np.uint64(slot)]
            order[np.uint64(slot)], order[np.uint64(smaller)] = order[np.uint64(smaller)], point
            key = keys[np.uint64(point)]
            smaller += (key < pivot) | ((key == pivot) & (slot % 2 == 0))  # ties go both ways
        order[smaller], order[last] = order[last], order[smaller]
        if smaller <= middle:
            first = smaller + 1
        if smaller >= middle:
            last = smaller - 1


@kernel
def _gaps(columns: Array, first: int, lows: Array, highs: Array, node: int, gaps: Array) -> None:
    """The distance to a node's box from each of the points that start at `first`."""
    start = np.uint64(first)
    for i in range(_LEAF):
        gaps[i] = 0.0
    for axis in range(columns.shape[0]):
        below, above = lows[node, axis], highs[node, axis]
        for i in range(_LEAF):
            value = columns[axis, start + np.uint64(i)]
            gaps[i] = max(gaps[i], max(below - value, value - above))


@kernel
def _near_leaves(
    columns: Array, spans: Integers, lows: Array, highs: Array, leaf: int, radii: Array
) -> Integers:
    """The leaves that some point of `leaf` reaches, nearest in the tree first."""
    leaves, first = len(spans) // 2, spans[leaf, 0]
    found, stack, gaps = np.empty(leaves, np.int64), np.empty(128, np.int64), np.empty(_LEAF)
    total, ancestor = 0, leaf
    while ancestor > 1:
        stack[0], depth = ancestor ^ 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            _gaps(columns, first, lows, highs, node, gaps)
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
def _distances(columns: Array, point: int, first: int, out: Array) -> None:
    start = np.uint64(first)
    for axis in range(columns.shape[0]):
        centre = columns[axis, point]
        for i in range(_LEAF):
            distance = abs(columns[axis, start + np.uint64(i)] - centre)
            out[i] = max(out[i], distance) if axis else distance


@kernel
def _search_own_leaf(columns: Array, first: int, size: int, nearest: Array, out: Array) -> None:
    """Offer each point to all the others at once, with no branch. Each is its own nearest."""
    nearest[:] = np.inf
    for point in range(first, first + size):
        _distances(columns, point, first, out)
        for place in range(len(nearest)):
            for i in range(_LEAF):
                held, new = nearest[place, i], out[i]
                nearest[place, i], out[i] = min(held, new), max(held, new)


@kernel
def _search(columns: Array, spans: Integers, lows: Array, highs: Array, k: int) -> Array:
    radii, nearest = np.empty(spans[1, 1]), np.empty((k + 1, _LEAF))
    distances, gaps, reaching = np.empty(_LEAF), np.empty(_LEAF), np.empty(_LEAF, np.int64)
    for leaf in range(len(spans) // 2, len(spans)):
        first, end = spans[leaf]
        _search_own_leaf(columns, first, end - first, nearest, distances)
        own = nearest[k, : end - first]
        for other in _near_leaves(columns, spans, lows, highs, leaf, own):
            start, size = spans[other, 0], spans[other, 1] - spans[other, 0]
            _gaps(columns, first, lows, highs, other, gaps)
            for place in range(_reaching(gaps, own, reaching)):
                i = reaching[place]
                _distances(columns, first + i, start, distances)
                radius, inside = own[i], 0
                for j in range(_LEAF):
                    inside += (distances[j] < radius) & (j < size)
                if inside:
                    inside = 0
                    for j in range(size):
                        distances[np.uint64(inside)] = new = distances[j]
                        inside += new < radius
                for j in range(inside):
                    new = distances[j]
                    for rank in range(1, k + 1):
                        held = nearest[rank, i]
                        nearest[rank, i], new = min(held, new), max(held, new)
        radii[first:end] = own
    return radii


@kernel
def _reaching(gaps: Array, radii: Array, out: Integers) -> int:
    """List the points whose radius crosses their gap, with no branch, and return their count."""
    total = 0
    for i in range(len(radii)):
        out[np.uint64(total)] = i
        total += gaps[i] < radii[i]
    return total


@kernel
def _count(columns: Array, spans: Integers, lows: Array, highs: Array, radii: Array) -> Integers:
    counts = np.zeros(spans[1, 1], np.int64)
    distances, gaps, reaching = np.empty(_LEAF), np.empty(_LEAF), np.empty(_LEAF, np.int64)
    for leaf in range(len(spans) // 2, len(spans)):
        first, end = spans[leaf]
        own = radii[first:end]
        others = _near_leaves(columns, spans, lows, highs, leaf, own)
        for position in range(len(others) + 1):
            other = others[position] if position < len(others) else leaf
            start, size = spans[other, 0], spans[other, 1] - spans[other, 0]
            _gaps(columns, first, lows, highs, other, gaps)
            for place in range(_reaching(gaps, own, reaching)):
                i = reaching[place]
                _distances(columns, first + i, start, distances)
                radius, inside = own[i], 0
                for j in range(_LEAF):
                    inside += (distances[j] < radius) & (j < size)
                counts[first + i] += inside
    return np.maximum(counts, 1)
