"""Sorting, and counting neighbours, in one dimension."""

import numpy as np

from audit.estimators.compiling import inlined, kernel
from audit.estimators.lanes import LANES, below, load, minus, ones, spread, store
from mechanisms.arrays import Array, Integers

_ALL = 2**LANES - 1


def ordered(values: Array, rough: Integers | None = None) -> tuple[Integers, Array]:
    """The order that sorts finite values, and the sorted values. A `rough` one saves time."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    if rough is None:
        # With its place in its last bits, each value needs only a plain sort, which is far quicker.
        last = (1 << len(values).bit_length()) - 1
        order = _tagged(values.view(np.int64), last)
        order.sort()
        order &= last
    else:
        order = rough.copy()
    ascending = np.empty(len(values))
    if _mend(values, order, ascending):
        return order, ascending
    order = np.argsort(values)
    return order, values[order]


@kernel
def _tagged(bits: Integers, last: int) -> Integers:
    """The bits of floats, as integers that are in the same order."""
    keys = np.empty(len(bits), np.int64)
    for place in range(len(bits)):
        keys[place] = (bits[place] ^ (bits[place] >> 63 & 2**63 - 1)) & ~last | place
    return keys


@kernel
def _mend(values: Array, order: Integers, ascending: Array) -> bool:
    """Finish the sort by insertion. False if so many are out of place that this would take long."""
    moves = 0
    for rank in range(len(order)):
        ascending[rank] = values[np.uint64(order[rank])]
    for rank in range(1, len(order)):
        if ascending[rank - 1] > ascending[rank]:
            place, value, slot = order[rank], ascending[rank], rank
            while slot and ascending[slot - 1] > value:
                order[slot], ascending[slot] = order[slot - 1], ascending[slot - 1]
                slot, moves = slot - 1, moves + 1
            order[slot], ascending[slot] = place, value
            if moves > 4 * len(order):
                return False
    return True


@kernel
def rescale(values: Array, middle: float, spread: float) -> None:
    """In place, to (value − middle)/(6 · spread), within ±10³⁰⁰."""
    for place in range(len(values)):
        values[place] = min(max((values[place] - middle) / spread / 6, -1e300), 1e300)


def as_in_npeet(radii: Array) -> Array:
    """NPEET makes its counts strict by taking 1e-15 off each radius, which is lost from 16 up.

    Matching that keeps the two equal on raw data. Standardized data has no such radii.
    """
    return radii if radii.max() < 16 else np.where(radii < 16, radii, np.nextafter(radii, np.inf))


@kernel
def count_sorted(values: Array, radii: Array) -> Integers:
    """How many of the sorted values lie strictly within each one's radius, and at least 1.

    An even grid says about where each end of an interval is. Differences are then compared with the
    radius exactly as they were when it was found, so the k-th neighbour is never counted through
    rounding.
    """
    size, cells = len(values), 2 * len(values)
    first, extent = values[size // 256], values[-1 - size // 256] - values[size // 256]
    scale = cells / extent if 1e-200 < extent < 1e200 else 1e-200
    own = np.empty(size, np.uint32)
    lows, highs = np.empty_like(own), np.empty_like(own)
    padded, starts = np.empty(size + 2 * LANES), np.zeros(cells + 2, np.uint32)
    store(padded, 0, spread(-np.inf))
    store(padded, size + LANES, spread(np.inf))
    for i in range(size):
        place, reach = (values[i] - first) * scale, min(radii[i] * scale, 1e300)
        padded[i + LANES], own[i] = values[i], _cell(place, cells) + 1
        lows[i], highs[i] = _cell(place - reach, cells), _cell(place + reach, cells)
    for i in range(size):
        starts[own[i]] = i + 1
    highest = np.uint32(0)
    for cell in range(len(starts)):
        starts[cell] = highest = max(highest, starts[cell])
    counts = np.empty(size, np.int64)
    for i in range(size):
        value, radius = values[i], radii[i]
        low, high = starts[lows[i]] + LANES - 1, starts[highs[i]] + LANES - 1
        after = below(minus(spread(value), load(padded, low)), spread(radius))
        before = below(minus(load(padded, high), spread(value)), spread(radius))
        low, high = low - ones(after), high + ones(before) - LANES
        if not 0 < after < _ALL:  # the end is not among these eight
            low = _first_past(values, value, np.nextafter(-radius, np.inf))
        if not 0 < before < _ALL:
            high = _first_past(values, value, radius)
        counts[i] = max(high - low, 1)
    return counts


@inlined
def _cell(place: float, cells: int) -> np.int32:
    return np.int32(min(max(place, 0.0), float(cells)))


@inlined
def _first_past(values: Array, value: float, offset: float) -> int:
    """By bisection, the place of the first that is `offset` or more above `value`."""
    low, span = 0, len(values) + 1
    while span > 1:
        half = span // 2
        low += half * (values[np.uint64(low + half - 1)] - value < offset)
        span -= half
    return low


def counts_on_line(values: Array, radii: Array, rough: Integers | None = None) -> Integers:
    """How many values lie strictly within each one's radius, in no particular order."""
    order, ascending = ordered(values, rough)
    return count_sorted(ascending, radii[order])


@kernel
def mean_at(table: Array, places: Integers) -> float:
    """`table[places].mean()`, summed in runs so that its rounding stays as small."""
    total = 0.0
    for first in range(0, len(places), 64):
        part = 0.0
        for place in range(first, min(first + 64, len(places))):
            part += table[np.uint64(places[np.uint64(place)])]
        total += part
    return total / len(places)
