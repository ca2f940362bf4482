"""Neighbour searches for one scalar against two or three, in the maximum norm.

Each axis is cut into cells that hold about as many points, and a row of bits marks the points below
each cut. The points in a box are then a few ANDs away, 64 at a time. Only those are measured, so
the result is exact.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic

from audit.estimators.compiling import kernel
from audit.estimators.line import as_in_npeet
from mechanisms.arrays import Array, Integers

_ROWS = range(200, 30_001)
"""The rows of bits grow with the sample, so the tree takes the largest."""
_CELLS, _STEPS = 256, 4096
_MOST_MEASURED = 200
"""For each point, on average. Past that the points are in tight clusters, which suit the tree."""
_Grid: TypeAlias = tuple[Array, np.ndarray]
"""For each axis: where its even steps start and how many make a unit, and each step's cell."""


def radii_and_counts(x: Array, y: Array, k: int) -> tuple[Array, Integers] | None:
    """Each row's distance to its k-th neighbour, and how many rows are strictly nearer in y.

    Counts come in no particular order. None for what this does not cover, which the tree does.
    """
    if k != 3 or y.shape[1] > 3 or len(x) not in _ROWS:
        return None
    columns = np.stack([y[:, 0], y[:, 1], y[:, -1], x[:, 0]])
    ends = np.sort(columns[:, :: max(len(x) // 200, 1)], axis=1)[:, [1, -2]]
    spans = ends[:, 1] - ends[:, 0]
    if not (spans.min() > 1e-100 and np.abs(columns).max() < 1e100):
        return None
    grid = np.stack([ends[:, 0], _STEPS / spans]), np.empty((4, _STEPS), np.uint8)
    order, points, starts, below = _build(columns, grid)
    found, radii = np.empty(len(x)), np.empty(len(x))
    if not _search(points, grid, starts, below, found):
        return None
    radii[order] = found = as_in_npeet(found)
    return radii, _count(points, grid, starts, below, found)


def _population_count(context: Any, word: Any) -> Any:
    """The number of bits that are set, which numba has no function for."""
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


_ones: Any = intrinsic(_population_count)


@kernel
def _step(grid: _Grid, axis: int, value: float) -> np.uint64:
    place = (value - grid[0][0, axis]) * grid[0][1, axis]
    return np.uint64(int(min(max(place, 0.0), _STEPS - 1.0)))


@kernel
def _cell(grid: _Grid, axis: int, value: float) -> np.uint64:
    return np.uint64(grid[1][axis, _step(grid, axis, value)])


@kernel
def _build(columns: Array, grid: _Grid) -> tuple[Integers, Array, Integers, np.ndarray]:
    """The points in order of their cell on the first axis, so that a box spans few words."""
    size = columns.shape[1]
    for axis in range(4):
        counts, before = np.zeros(_STEPS, np.int32), 0
        for value in columns[axis]:
            counts[_step(grid, axis, value)] += 1
        for step in range(_STEPS):
            grid[1][axis, step] = int(before * ((_CELLS - 0.5) / size))
            before += counts[step]
    starts = np.zeros(_CELLS + 2, np.int64)
    for value in columns[0]:
        starts[_cell(grid, 0, value) + np.uint64(2)] += 1
    starts = np.cumsum(starts)
    order, points = np.empty(size, np.int64), np.empty((size, 4))
    below = np.zeros((4, _CELLS + 1, size // 64 + 1), np.uint64)
    for row in range(size):
        cell = _cell(grid, 0, columns[0, row]) + np.uint64(1)
        slot = starts[cell]
        starts[cell], order[slot] = slot + 1, row
        for axis in range(4):
            points[slot, axis] = value = columns[axis, row]
            above = _cell(grid, axis, value) + np.uint64(1)
            below[axis, above, slot >> 6] |= np.uint64(1) << np.uint64(slot & 63)
    for axis in range(4):
        for cut in range(_CELLS):
            lower, upper = below[axis, cut], below[axis, cut + 1]
            for word in range(len(lower)):
                upper[word] |= lower[word]
    return order, points, starts, below


@kernel
def _listed(words: np.ndarray, first: int, end: int, places: Integers, out: Integers) -> int:
    """List the bits that are set, with no branch on any, and return their count."""
    filled = 0
    for place in range(first, end):
        word = words[np.uint64(place)]
        words[np.uint64(filled)], places[np.uint64(filled)] = word, place << 6
        filled += word != 0
    total = at = 0
    while at < filled:
        word = words[np.uint64(at)]
        less = word - np.uint64(1)
        out[np.uint64(total)] = places[np.uint64(at)] + _ones(less & ~word)
        words[np.uint64(at)] = word & less
        total, at = total + 1, at + (word & less == 0)
    return total


@kernel
def _search(points: Array, grid: _Grid, starts: Integers, below: np.ndarray, radii: Array) -> bool:
    """Try a box a little wider than the last radius nearby, and widen it until it holds three."""
    size, length, one = len(points), below.shape[2], np.uint64(1)
    words, places = np.empty(length, np.uint64), np.empty(length, np.int64)
    near, recent, measured = np.empty(size, np.int64), np.zeros((8, 8, 8)), 0
    for i in range(size):
        a, b, c, d = points[i, 0], points[i, 1], points[i, 2], points[i, 3]
        region = _cell(grid, 1, b) >> 5, _cell(grid, 2, c) >> 5, _cell(grid, 3, d) >> 5
        reach = max(1.2 * recent[region] or (radii[i - 1] if i else 0.0), 8 / grid[0][1, 0])
        while True:
            first = starts[_cell(grid, 0, a - reach)] >> 6
            end = (starts[_cell(grid, 0, a + reach) + one] + 63) >> 6
            b0, b1 = _cell(grid, 1, b - reach), _cell(grid, 1, b + reach) + one
            c0, c1 = _cell(grid, 2, c - reach), _cell(grid, 2, c + reach) + one
            d0, d1 = _cell(grid, 3, d - reach), _cell(grid, 3, d + reach) + one
            for w in range(np.uint64(first), np.uint64(end)):
                inside = below[1, b1, w] & below[2, c1, w] & below[3, d1, w]
                words[w] = inside & ~(below[1, b0, w] | below[2, c0, w] | below[3, d0, w])
            total = _listed(words, first, end, places, near)
            own = nearest = second = third = np.inf
            for n in range(total):
                j = np.uint64(near[n])
                new = max(abs(points[j, 0] - a), abs(points[j, 1] - b))
                new = max(new, max(abs(points[j, 2] - c), abs(points[j, 3] - d)))
                own, new = min(own, new), max(own, new)
                nearest, new = min(nearest, new), max(nearest, new)
                second, third = min(second, new), min(third, max(second, new))
            measured += total
            if measured > _MOST_MEASURED * size:
                return False
            if third <= reach:
                break
            reach = min(third, reach * (1.3 if total > 1 else 1.8))
        radii[i] = third
        recent[region] = (recent[region] + third) / 2 if recent[region] else third
    return True


@kernel
def _count(
    points: Array, grid: _Grid, starts: Integers, below: np.ndarray, radii: Array
) -> Integers:
    """On the first three axes. Cells that are wholly within a box are counted, not measured."""
    size, length, one = len(points), below.shape[2], np.uint64(1)
    words, places = np.empty(length, np.uint64), np.empty(length, np.int64)
    near, counts = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        a, b, c, radius = points[i, 0], points[i, 1], points[i, 2], radii[i]
        reach = radius * (1 - 1e-9)  # so that rounding takes no point at the radius for one inside
        a0, a1 = _cell(grid, 0, a - radius), _cell(grid, 0, a + radius) + one
        b0, b1 = _cell(grid, 1, b - radius), _cell(grid, 1, b + radius) + one
        c0, c1 = _cell(grid, 2, c - radius), _cell(grid, 2, c + radius) + one
        a2, a3 = _cell(grid, 0, a - reach) + one, _cell(grid, 0, a + reach)
        b2, b3 = _cell(grid, 1, b - reach) + one, _cell(grid, 1, b + reach)
        c2, c3 = _cell(grid, 2, c - reach) + one, _cell(grid, 2, c + reach)
        first, end, total = starts[a0] >> 6, (starts[a1] + 63) >> 6, 0
        for w in range(np.uint64(first), np.uint64(end)):
            wide = below[0, a1, w] & below[1, b1, w] & below[2, c1, w]
            wide &= ~(below[0, a0, w] | below[1, b0, w] | below[2, c0, w])
            sure = below[0, a3, w] & below[1, b3, w] & below[2, c3, w]
            sure &= ~(below[0, a2, w] | below[1, b2, w] | below[2, c2, w])
            words[w] = wide & ~sure
            total += _ones(sure)
        for n in range(_listed(words, first, end, places, near)):
            j = np.uint64(near[n])
            across = max(abs(points[j, 0] - a), abs(points[j, 1] - b))
            total += max(across, abs(points[j, 2] - c)) < radius
        counts[i] = max(total, 1)
    return counts
