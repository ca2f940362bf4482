"""Neighbour searches for one scalar against another, in the maximum norm."""

import math

import numpy as np

from audit.estimators.compiling import inlined, kernel
from audit.estimators.lanes import (
    LANES,
    Lanes,
    below,
    gap,
    load,
    lower,
    minus,
    sorted_in,
    spread,
    store,
    upper,
)
from audit.estimators.line import as_in_npeet, count_sorted, ordered
from audit.estimators.samples import Sample
from mechanisms.arrays import Array, Integers

_LARGEST_K = 32
"""The search is compiled for each k, and holds that many distances in registers."""


def marginal_counts(x_sample: Sample, y_sample: Sample, k: int) -> tuple[Integers, Integers]:
    """For each point, how many lie strictly nearer in x, and in y, than its k-th neighbour.

    Counts include the point itself, and come in no particular order.
    """
    (by_x, xs), (by_y, ys) = (ordered(s.values.ravel(), s.order) for s in (x_sample, y_sample))
    width, quarter = LANES * math.ceil(math.sqrt(len(xs) * k) / 3), len(xs) // 4
    if k > _LARGEST_K:
        from audit.estimators.tree import neighbour_radii

        radii = neighbour_radii(np.hstack([x_sample.values, y_sample.values]), k)
        in_x, in_y = radii[by_x], radii[by_y]
    # Strips across the wider variable are wider, so fewer points are near an edge.
    elif xs[-1 - quarter] - xs[quarter] >= ys[-1 - quarter] - ys[quarter]:
        in_x, in_y = _radii(xs, ys, by_x, by_y, (np.inf,) * (k + 1), width)
    else:
        in_y, in_x = _radii(ys, xs, by_y, by_x, (np.inf,) * (k + 1), width)
    return count_sorted(xs, as_in_npeet(in_x)), count_sorted(ys, as_in_npeet(in_y))


@kernel
def _radii(
    xs: Array, ys: Array, by_x: Integers, by_y: Integers, far: tuple[float, ...], width: int
) -> tuple[Array, Array]:
    """Each point's radius, in order of x and in order of y.

    The plane is cut into strips of `width` points by x, and each is sorted by y. The points of a
    strip search outwards eight at a time. `far` is k + 1 infinities, since each finds itself too.
    """
    size = len(xs)
    strips = (size + width - 1) // width
    rank = np.empty(size, np.uint32)
    for place in range(size):
        rank[np.uint64(by_x[place])] = place
    px, py = np.empty(size + LANES), np.empty(size + LANES)
    x_rank, y_rank = np.empty_like(rank), np.empty_like(rank)
    cursor, inverse = np.empty(strips, np.int64), 1 / width
    for strip in range(strips):
        cursor[strip] = strip * width
    for place in range(size):
        own = rank[np.uint64(by_y[place])]
        into = np.uint64(int((own + 0.5) * inverse))
        slot = np.uint64(cursor[into])
        px[slot], py[slot], x_rank[slot], y_rank[slot] = xs[own], ys[place], own, place
        cursor[into] += 1
    store(px, size, spread(np.inf))  # so that the last eight are whole
    store(py, size, spread(py[size - 1]))

    in_x, in_y, radii = np.empty(size), np.empty(size), np.empty(size + LANES)
    for home in range(strips):
        for strip in range(strips):
            cursor[strip] = strip * width
        for first in range(home * width, min(home * width + width, size), LANES):
            cursor[home] = first
            store(radii, first, _search(xs, px, py, home, width, cursor, spread(far)))
    for place in range(size):
        in_x[x_rank[place]] = in_y[y_rank[place]] = radii[place]
    return in_x, in_y


@inlined
def _search(
    xs: Array, px: Array, py: Array, home: int, width: int, cursor: Integers, nearest: Lanes
) -> Lanes:
    """For the points at the home strip's cursor. They come in order of y, so cursors only rise."""
    x, y = lower(load(px, cursor[home]), spread(xs[-1])), load(py, cursor[home])
    level = py[cursor[home] + LANES // 2]
    for step in (-1, 1):
        strip = home if step == -1 else home + 1
        while 0 <= strip < len(cursor):
            first, end = strip * width, min(strip * width + width, len(xs))
            across = upper(minus(spread(xs[first]), x), minus(x, spread(xs[end - 1])))
            if not below(across, nearest[-1]):
                break
            up = cursor[strip]
            while up + LANES < end and py[np.uint64(up + LANES - 1)] < level:
                up += LANES
            cursor[strip] = down = up
            while up < end and below(upper(across, minus(spread(py[up]), y)), nearest[-1]):
                nearest, up = _measure(px, py, up, x, y, nearest), up + LANES
            while down > first:
                if not below(upper(across, minus(y, spread(py[down - 1]))), nearest[-1]):
                    break
                nearest, down = _measure(px, py, down - LANES, x, y, nearest), down - LANES
            strip += step
    return nearest[-1]


@inlined
def _measure(px: Array, py: Array, first: int, x: Lanes, y: Lanes, nearest: Lanes) -> Lanes:
    """Sort the distances to eight more points into those of the nearest."""
    for step in range(LANES):
        i = np.uint64(first + step)
        nearest = sorted_in(nearest, upper(gap(spread(px[i]), x), gap(spread(py[i]), y)))
    return nearest
