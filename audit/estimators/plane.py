"""Neighbour searches for one scalar against another, in the maximum norm."""

import math

import numpy as np

from audit.estimators.compiling import kernel
from mechanisms.arrays import Array, Integers


def marginal_counts(x: Array, y: Array, k: int) -> tuple[Integers, Integers]:
    """For each point, how many lie strictly nearer in x, and in y, than its k-th neighbour.

    Counts include the point itself, and come in no particular order.
    """
    by_x, by_y = np.argsort(x), np.argsort(y)
    radii = as_in_npeet(_radii(x, y, by_x, by_y, k, int(1.5 * math.sqrt(len(x) * k)) + 1))
    return _count(x[by_x], radii[by_x]), _count(y[by_y], radii[by_y])


def as_in_npeet(radii: Array) -> Array:
    """NPEET makes its counts strict by taking 1e-15 off each radius, which is lost from 16 up.

    Matching that keeps the two equal on raw data. Standardized data has no such radii.
    """
    return radii if radii.max() < 16 else np.where(radii < 16, radii, np.nextafter(radii, np.inf))


@kernel
def insert(nearest: Array, distance: float) -> float:
    """Put a distance into the ascending `nearest`, drop its largest, and return the new one."""
    for slot in range(len(nearest)):
        held = nearest[slot]
        nearest[slot] = min(held, distance)
        distance = max(held, distance)
    return float(nearest[len(nearest) - 1])


@kernel
def _radii(x: Array, y: Array, by_x: Integers, by_y: Integers, k: int, width: int) -> Array:
    """Cut the plane into strips of `width` points by x, sort each by y, and search outwards."""
    size = len(x)
    strips = (size + width - 1) // width
    strip_of = np.empty(size, np.int64)
    for rank in range(size):
        strip_of[by_x[rank]] = rank // width
    xs, ys = np.empty(size), np.empty(size)
    cursor = np.arange(strips) * width
    for point in by_y:
        slot = cursor[strip_of[point]]
        xs[slot], ys[slot] = x[point], y[point]
        cursor[strip_of[point]] += 1
    lefts = x[by_x[np.arange(strips) * width]]
    rights = x[by_x[cursor - 1]]

    # Points are visited in order of y, so a strip's cursor is always at the current height.
    cursor = np.arange(strips) * width
    radii, nearest = np.empty(size), np.empty(k)
    for point in by_y:
        home, px, py = strip_of[point], x[point], y[point]
        nearest[:] = np.inf
        radius = np.inf
        for step in (-1, 1):
            strip = home if step == -1 else home + 1
            while 0 <= strip < strips and max(lefts[strip] - px, px - rights[strip]) < radius:
                first, end = strip * width, min(strip * width + width, size)
                below, above = cursor[strip] - 1, cursor[strip] + (strip == home)
                searching = True
                while searching:
                    searching = False
                    if below >= first and py - ys[below] < radius:
                        radius = insert(nearest, max(py - ys[below], abs(xs[below] - px)))
                        below, searching = below - 1, True
                    if above < end and ys[above] - py < radius:
                        radius = insert(nearest, max(ys[above] - py, abs(xs[above] - px)))
                        above, searching = above + 1, True
                strip += step
        radii[point] = radius
        cursor[home] += 1
    return radii


@kernel
def _count(values: Array, radii: Array) -> Integers:
    """Bisect the sorted values for all points at once, which keeps the loop free of branches.

    Differences are compared with the radius exactly as they were when it was found, so that the
    k-th neighbour itself is never counted through rounding.
    """
    size = len(values)
    low, high = np.zeros(size, np.int64), np.zeros(size, np.int64)
    span = size
    while span > 1:
        half = span // 2
        for i in range(size):
            low[i] += half * (values[i] - values[np.uint64(low[i] + half - 1)] >= radii[i])
            high[i] += half * (values[np.uint64(high[i] + half)] - values[i] < radii[i])
        span -= half
    return np.maximum(high - low + 1, 1)


def counts_on_line(values: Array, radii: Array) -> Integers:
    """How many values lie strictly within each one's radius, in no particular order."""
    order = np.argsort(values)
    return _count(values[order], radii[order])
