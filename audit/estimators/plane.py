"""Neighbour searches for one scalar against another, in the maximum norm."""

import math

import numpy as np

from audit.estimators.compiling import kernel
from audit.estimators.line import as_in_npeet, count_sorted, ordered
from audit.estimators.samples import Sample
from mechanisms.arrays import Array, Integers

_WINDOW = 14
"""How many points on each side, in its own strip, every point is compared with at once."""


def marginal_counts(x_sample: Sample, y_sample: Sample, k: int) -> tuple[Integers, Integers]:
    """For each point, how many lie strictly nearer in x, and in y, than its k-th neighbour.

    Counts include the point itself, and come in no particular order.
    """
    (by_x, xs), (by_y, ys) = (ordered(s.values.ravel(), s.order) for s in (x_sample, y_sample))
    width, quarter = int(3 * math.sqrt(len(xs) * k)) + 1, len(xs) // 4
    # Strips across the wider variable are wider, so fewer points are near an edge.
    if xs[-1 - quarter] - xs[quarter] >= ys[-1 - quarter] - ys[quarter]:
        in_x, in_y = _radii(xs, ys, by_x, by_y, k, width)
    else:
        in_y, in_x = _radii(ys, xs, by_y, by_x, k, width)
    return count_sorted(xs, as_in_npeet(in_x)), count_sorted(ys, as_in_npeet(in_y))


@kernel
def _radii(
    xs: Array, ys: Array, by_x: Integers, by_y: Integers, k: int, width: int
) -> tuple[Array, Array]:
    """Each point's radius, in order of x and in order of y.

    The plane is cut into strips of `width` points by x, and each is sorted by y. A window of its
    own strip settles most points. The others search on, there and in the strips beside it.
    """
    size = len(xs)
    strips = (size + width - 1) // width
    rank = np.empty(size, np.int32)
    for place in range(size):
        rank[by_x[place]] = place
    px, py, x_rank, y_rank = np.empty(size), np.empty(size), np.empty_like(rank), rank.copy()
    cursor, inverse = np.arange(strips) * width, 1 / width
    for place in range(size):
        own = rank[by_y[place]]
        strip = int((own + 0.5) * inverse)
        slot = cursor[strip]
        px[slot], py[slot], x_rank[slot], y_rank[slot] = xs[own], ys[place], own, place
        cursor[strip] += 1

    in_x, in_y, nearest = np.empty(size), np.empty(size), np.empty((k, width))
    distances, unsettled = np.empty(width), np.empty(width, np.int64)
    for home in range(strips):
        first, end = home * width, min(home * width + width, size)
        _search_windows(px[first:end], py[first:end], nearest, distances)
        left = xs[first - 1] if first else -np.inf
        right = xs[end] if end < size else np.inf
        total = 0
        for slot in range(first, end):
            below = py[slot] - py[slot - _WINDOW - 1] if slot - _WINDOW > first else np.inf
            above = py[slot + _WINDOW + 1] - py[slot] if slot + _WINDOW + 1 < end else np.inf
            clear = min(min(below, above), min(px[slot] - left, right - px[slot]))
            unsettled[total] = slot
            total += clear < nearest[k - 1, slot - first]
        cursor[:] = np.arange(strips) * width
        _search_on(xs, px, py, home, unsettled[:total], nearest, cursor)
        for slot in range(first, end):
            in_x[x_rank[slot]] = in_y[y_rank[slot]] = nearest[k - 1, slot - first]
    return in_x, in_y


@kernel
def _search_windows(px: Array, py: Array, nearest: Array, distances: Array) -> None:
    """Compare every point with the one `step` places on. No loop branches, so all vectorize."""
    nearest[:] = np.inf
    for step in range(1, min(_WINDOW + 1, len(px))):
        pairs = len(px) - step
        for shift in (0, step):
            next_x, next_y = px[step:], py[step:]
            for i in range(pairs):
                distances[i] = max(abs(next_x[i] - px[i]), next_y[i] - py[i])
            for place in range(len(nearest)):
                row = nearest[place, shift:]
                for i in range(pairs):
                    held, new = row[i], distances[i]
                    row[i], distances[i] = min(held, new), max(held, new)


@kernel
def _search_on(
    xs: Array, px: Array, py: Array, home: int, slots: Integers, nearest: Array, cursor: Integers
) -> None:
    """Search outwards from each point. They come in order of y, so cursors only move up."""
    (k, width), size = nearest.shape, len(xs)
    for slot in slots:
        x, y, column = px[slot], py[slot], slot - home * width
        radius = nearest[k - 1, column]
        for step in (-1, 1):
            strip = home if step == -1 else home + 1
            while 0 <= strip < len(cursor):
                first, end = strip * width, min(strip * width + width, size)
                if max(xs[first] - x, x - xs[end - 1]) >= radius:
                    break
                other = cursor[strip]
                while other < end and py[np.uint64(other)] < y:
                    other += 1
                cursor[strip] = other
                for way in (-1, 1):
                    i = slot + way * (_WINDOW + 1) if strip == home else other - (way < 0)
                    while first <= i < end and abs(py[np.uint64(i)] - y) < radius:
                        if abs(px[np.uint64(i)] - x) < radius:
                            new = max(abs(px[i] - x), abs(py[i] - y))
                            for place in range(k):
                                held = nearest[place, column]
                                nearest[place, column], new = min(held, new), max(held, new)
                            radius = nearest[k - 1, column]
                        i += way
                strip += step
