"""Neighbour searches for one scalar x against two or three, y, in the maximum norm.

The points are packed into tiles by their y. Each point measures whole tiles, as far out as its
third neighbour. The same distances then give its count in y.
"""

from typing import TypeAlias

import numpy as np

from audit.estimators.compiling import inlined, kernel
from audit.estimators.lanes import (
    LANES,
    Lanes,
    below,
    first_of,
    gap,
    load,
    lower,
    minus,
    ones,
    sorted_in,
    spread,
    store,
    turn_1,
    turn_2,
    turn_4,
    upper,
)
from audit.estimators.line import ordered
from audit.estimators.samples import Sample
from mechanisms.arrays import Array, Integers

_ROWS = range(64, 60_001)
"""Each tile is compared with every other, so the tree takes the largest samples."""
_TILE, _WORD = 3 * LANES, 64
_MOST_MEASURED = 2000
"""For each point, on average. Past that, y hardly tells the points apart, which suits the tree."""
_Tiles: TypeAlias = tuple[Array, Integers, int]
"""Some tiles' lowest and highest y on each axis, their numbers, and how many they are."""


def radii_and_counts(x: Sample, y: Sample, k: int) -> tuple[Array, Integers] | None:
    """Each row's distance to its k-th neighbour, and how many rows are strictly nearer in y.

    None for what this does not cover, which the tree does.
    """
    rows, width = y.values.shape
    if k != 3 or width > 3 or rows not in _ROWS:
        return None
    columns = np.stack([y.values[:, 0], y.values[:, 1], y.values[:, -1], x.values[:, 0]])
    orders = y.orders or [ordered(column)[0] for column in columns[:width]]
    side = round((rows / _TILE) ** (1 / width))
    slots = _packed(np.stack(orders), _TILE * np.array([side**2, side, 1][-width:]))
    points, boxes = _tiled(columns, slots)
    radii, counts = np.empty(rows), np.empty(rows, np.int64)
    return (radii, counts) if _search(points, boxes, slots, radii, counts) else None


@kernel
def _packed(orders: Integers, sizes: Integers) -> Integers:
    """The rows, cut along each axis in turn into groups of these sizes."""
    rows = orders.shape[1]
    groups, slots = np.zeros(rows, np.uint32), np.empty(rows, np.int64)
    cursor, before = np.empty(rows // _TILE + 1, np.uint32), rows
    for axis in range(len(sizes)):
        for group in range((rows - 1) // before + 1):
            cursor[group] = group * before
        before, inverse = sizes[axis], 1 / sizes[axis]
        for place in range(rows):
            row = np.uint64(orders[axis, place])
            slot = cursor[groups[row]]
            cursor[groups[row]] += 1
            slots[slot], groups[row] = row, int((slot + 0.5) * inverse)
    return slots


@kernel
def _tiled(columns: Array, slots: Integers) -> tuple[Array, Array]:
    """The points by tile and axis, and each tile's lowest and highest y. Spare places are far."""
    count = (len(slots) + _TILE - 1) // _TILE
    points, boxes = np.empty((count, 4, _TILE)), np.empty((6, count + LANES))
    points[-1].fill(np.inf)
    boxes.fill(np.inf)
    for tile in range(count):
        for axis in range(4):
            low, high = np.inf, -np.inf
            for place in range(min(_TILE, len(slots) - tile * _TILE)):
                value = columns[axis, np.uint64(slots[np.uint64(tile * _TILE + place)])]
                points[tile, axis, place], low, high = value, min(low, value), max(high, value)
            if axis < 3:
                boxes[2 * axis, tile], boxes[2 * axis + 1, tile] = low, high
    return points, boxes


@kernel
def _search(points: Array, boxes: Array, slots: Integers, radii: Array, counts: Integers) -> bool:
    """Reach a little further than the last radii did, and on from there until three are found."""
    count = len(points)
    every, near, near_boxes = np.arange(count), np.empty(count, np.int64), np.empty_like(boxes)
    in_y, usual, budget = np.empty(count * _TILE), 1e-3, _MOST_MEASURED * len(slots)
    for home in range(count):
        limit = 1.9 * usual
        close = _list_near((boxes, every, count), home, limit, near_boxes, near)
        for place in range(min(_TILE, len(slots) - home * _TILE)):
            y = spread((points[home, 0, place], points[home, 1, place], points[home, 2, place]))
            x, points[home, 3, place] = points[home, 3, place], np.inf  # it is no neighbour itself
            found, done, reach = (spread((np.inf, np.inf, np.inf)), 0), -np.inf, 1.1 * usual
            while True:
                if reach <= limit:
                    found = _measure(
                        points, (near_boxes, near, close), x, y, done, reach, found, in_y
                    )
                else:
                    found = _measure(points, (boxes, every, count), x, y, done, reach, found, in_y)
                radius = _third(found[0])
                if radius >= 16:  # see `as_in_npeet`
                    radius = np.nextafter(radius, np.inf)
                if radius <= reach:
                    break
                done, reach = reach, min(radius, 2 * reach + 1e-9)
            points[home, 3, place], within = x, 0
            for first in range(0, found[1], _TILE):
                for part in range(0, _TILE, LANES):
                    within += ones(below(load(in_y, first + part), spread(radius)))
            row = np.uint64(slots[home * _TILE + place])
            radii[row], counts[row], budget = radius, max(within, 1), budget - found[1]
            if budget < 0 or radius > 1e300:
                return False
            usual += (radius - usual) / 8
    return True


@inlined
def _between(tiles: _Tiles, word: int, low: Lanes, high: Lanes, done: float, reach: float) -> int:
    """A bit for each of 64 tiles that is `done` or more from a box, and less than `reach`."""
    boxes, bits = tiles[0], 0
    for first in range(word, min(word + _WORD, tiles[2]), LANES):
        far = spread(-np.inf)
        for axis in range(3):
            lowest = load(boxes, 2 * axis * boxes.shape[1] + first)
            highest = load(boxes, (2 * axis + 1) * boxes.shape[1] + first)
            far = upper(far, upper(minus(lowest, high[axis]), minus(low[axis], highest)))
        bits |= (below(far, spread(reach)) & ~below(far, spread(done))) << first - word
    return bits


@inlined
def _list_near(tiles: _Tiles, home: int, limit: float, near_boxes: Array, near: Integers) -> int:
    """Copy the tiles that are less than `limit` from one, and return their count."""
    boxes, close = tiles[0], 0
    low = spread((boxes[0, home], boxes[2, home], boxes[4, home]))
    high = spread((boxes[1, home], boxes[3, home], boxes[5, home]))
    for word in range(0, tiles[2], _WORD):
        bits = _between(tiles, word, low, high, -np.inf, limit)
        while bits:
            near[close] = tile = word + ones(bits - 1 & ~bits)
            for side in range(6):
                near_boxes[side, np.uint64(close)] = boxes[side, np.uint64(tile)]
            bits, close = bits & bits - 1, close + 1
    for side in range(6):
        store(near_boxes, side * boxes.shape[1] + close, spread(np.inf))
    return close


@inlined
def _measure(
    points: Array,
    tiles: _Tiles,
    x: float,
    y: Lanes,
    done: float,
    reach: float,
    found: tuple[Lanes, int],
    in_y: Array,
) -> tuple[Lanes, int]:
    """`found` is each lane's least three distances so far, and how many `in_y` has been given."""
    nearest, measured = found
    for word in range(0, tiles[2], _WORD):
        bits = _between(tiles, word, y, y, done, reach)
        while bits:
            first = tiles[1][np.uint64(word + ones(bits - 1 & ~bits))] * 4 * _TILE
            for part in range(0, _TILE, LANES):
                at = first + part
                apart = upper(gap(load(points, at), y[0]), gap(load(points, at + _TILE), y[1]))
                apart = upper(apart, gap(load(points, at + 2 * _TILE), y[2]))
                store(in_y, measured + part, apart)
                apart = upper(apart, gap(load(points, at + 3 * _TILE), spread(x)))
                nearest = sorted_in(nearest, apart)
            bits, measured = bits & bits - 1, measured + _TILE
    return nearest, measured


@inlined
def _third(nearest: Lanes) -> float:
    """The third least in all lanes together."""
    a, b, c = nearest
    a, b, c = _merged(a, b, c, turn_4(a), turn_4(b), turn_4(c))
    a, b, c = _merged(a, b, c, turn_2(a), turn_2(b), turn_2(c))
    third: float = first_of(_merged(a, b, c, turn_1(a), turn_1(b), turn_1(c))[2])
    return third


@inlined
def _merged(a: Lanes, b: Lanes, c: Lanes, d: Lanes, e: Lanes, f: Lanes) -> Lanes:
    """The least three of a ≤ b ≤ c and d ≤ e ≤ f."""
    third = lower(lower(c, f), lower(upper(a, e), upper(b, d)))
    return lower(a, d), lower(upper(a, d), lower(b, e)), third
