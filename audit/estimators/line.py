"""Sorting, and counting neighbours, in one dimension."""

import numpy as np

from audit.estimators.compiling import kernel
from mechanisms.arrays import Array, Integers

_BITS = 11


def ordered(values: Array, rough: Integers | None = None) -> tuple[Integers, Array]:
    """The order that sorts finite values, and the sorted values. A `rough` one saves time."""
    values, order = np.ascontiguousarray(values), None if rough is None else rough.copy()
    if order is None:
        low, high = float(values.min()), float(values.max())
        if 1e-290 < high - low < 1e290:
            order = _roughly_ordered(values, low, high, 2 if len(values) < 2**18 else 3)
    if order is not None:
        ascending = values[order]
        if _mend(order, ascending):
            return order, ascending
    order = np.argsort(values)
    return order, values[order]


@kernel
def _roughly_ordered(values: Array, low: float, high: float, digits: int) -> Integers:
    """A radix sort on each value's cell in a fine, even grid. Its place rides in the low bits."""
    scale, base = ((1 << digits * _BITS) - 1) / (high - low), 1 << _BITS
    keys, spare = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    for place in range(len(values)):
        keys[place] = int((values[place] - low) * scale) << 30 | place
    for shift in range(30, 30 + digits * _BITS, _BITS):
        starts = np.zeros(base + 1, np.uint32)
        for key in keys:
            starts[np.uint64((key >> shift) & (base - 1)) + np.uint64(1)] += 1
        for digit in range(base):
            starts[digit + 1] += starts[digit]
        for key in keys:
            own = np.uint64((key >> shift) & (base - 1))
            spare[starts[own]] = key
            starts[own] += 1
        keys, spare = spare, keys
    for place in range(len(keys)):
        keys[place] &= 2**30 - 1
    return keys


@kernel
def _mend(order: Integers, ascending: Array) -> bool:
    """Finish the sort by insertion. False if so many share a cell that this would take long."""
    moves = 0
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


def as_in_npeet(radii: Array) -> Array:
    """NPEET makes its counts strict by taking 1e-15 off each radius, which is lost from 16 up.

    Matching that keeps the two equal on raw data. Standardized data has no such radii.
    """
    return radii if radii.max() < 16 else np.where(radii < 16, radii, np.nextafter(radii, np.inf))


@kernel
def _brackets(values: Array, radii: Array) -> tuple[Integers, Integers, int]:
    """Where to start bisecting for each point's lowest and highest neighbour, and over how many.

    An even grid narrows that to a cell and the two beside it, unless rounding could cross a cell.
    """
    size, first, extent = len(values), values[0], values[-1] - values[0]
    low, high = np.zeros(size, np.int64), np.zeros(size, np.int64)
    if not 1e-12 * size * max(abs(first), abs(values[-1]), 1e-200) < extent < 1e200:
        return low, high, size
    scale, last, starts = (size - 1) / extent, size - 1.0, np.zeros(size + 3, np.int64)
    for value in values:
        starts[np.uint64(int((value - first) * scale) + 2)] += 1
    starts, span = np.cumsum(starts), 0
    for cell in range(size):
        span = max(span, starts[cell + 3] - starts[cell] + 2)
    span = min(span, size)
    for i in range(size):
        below = np.uint64(int(max((values[i] - radii[i] - first) * scale, 0.0)))
        above = np.uint64(int(min((values[i] + radii[i] - first) * scale, last)))
        low[i] = min(starts[below], size - span)
        high[i] = min(max(starts[above] - 1, 0), size - span)
    return low, high, span


@kernel
def count_sorted(values: Array, radii: Array) -> Integers:
    """Bisect the sorted values for all points at once, which keeps the loop free of branches.

    Differences are compared with the radius exactly as they were when it was found, so that the
    k-th neighbour itself is never counted through rounding.
    """
    size = len(values)
    low, high, span = _brackets(values, radii)
    while span > 1:
        half = span // 2
        for i in range(size):
            low[i] += half * (values[i] - values[np.uint64(low[i] + half - 1)] >= radii[i])
            high[i] += half * (values[np.uint64(high[i] + half)] - values[i] < radii[i])
        span -= half
    for i in range(size):
        high[i] = max(high[i] - low[i] + 1, 1)
    return high


def counts_on_line(values: Array, radii: Array, rough: Integers | None = None) -> Integers:
    """How many values lie strictly within each one's radius, in no particular order."""
    order, ascending = ordered(values, rough)
    return count_sorted(ascending, radii[order])
