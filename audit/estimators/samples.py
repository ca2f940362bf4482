"""Makes a sample fit for a nearest-neighbour estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream


@dataclass(frozen=True)
class Sample:
    """A variable's rows, with no constant column and no ties.

    Attributes:
        values: Shaped (rows, columns). A constant variable has no columns.
        tied: The original rows if every column had ties, which is when rows can repeat.
        order: For one column, an order that all but sorts it.
        orders: The same for each of several columns.
    """

    values: Array
    tied: Array | None
    order: Integers | None = None
    orders: tuple[Integers, ...] = ()

    def entropy(self) -> float | None:
        """The entropy in nats of a variable with few distinct values; None for any other."""
        return None if self.tied is None else few_valued_entropy(self.tied)


def few_valued_entropy(table: Array) -> float | None:
    """The plug-in entropy of rows that take at most √N values; None if they take more."""
    counts = np.unique(table, axis=0, return_counts=True)[1]
    if len(counts) ** 2 > len(table):
        return None
    shares = counts / len(table)
    return float(-(shares * np.log(shares)).sum())


def as_table(name: str, values: ArrayLike) -> Array:
    """The values as finite floats shaped (rows, columns), or a ValueError that says why not."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; remove those rows")
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        table = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, the same count in every row") from None
    if table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"{name} must be shaped (rows,) or (rows, columns), got {table.shape}")
    table = table.reshape(len(table), -1)
    if not np.isfinite(table).all():
        bad = np.flatnonzero(~np.isfinite(table).all(axis=1))
        raise ValueError(
            f"{name} has NaN or infinity in {len(bad)} of {len(table)} rows, first in row {bad[0]}"
        )
    return table


def prepare(name: str, table: Array, standardize: bool) -> Sample:
    """Drop constant columns, put the rest on one scale, and break their ties.

    Each map is increasing, and the jitter is independent of all else, so the true mutual
    information does not change. The scale is the interquartile range, and tails are compressed by
    asinh: one outlier would inflate a standard deviation and hide the dependence in the rest.
    """
    from audit.estimators import line  # numba is slow to load

    rows, kept, all_tied, orders = len(table), 0, True, []
    columns = np.empty(table.T.shape)
    for position, given in enumerate(table.T):
        ranking, ordered = line.ordered(given)
        if ordered[0] == ordered[-1]:
            continue
        has_ties = bool(np.count_nonzero(ordered[1:] == ordered[:-1]))
        all_tied &= has_ties
        # Quartiles of the distinct values, so that an atom cannot shrink the scale to nothing.
        distinct = np.unique(ordered) if has_ties else ordered
        quarter = len(distinct) // 4
        spread = distinct[-1 - quarter] / 2 - distinct[quarter] / 2
        column, kept = columns[kept], kept + 1
        column[:] = given
        if standardize:
            line.rescale(column, ordered[rows // 2], spread)
            np.arcsinh(column, out=column)
            column *= 4
        elif has_ties:
            column -= ordered[rows // 2]
        if has_ties:
            size = 1e-10 * (np.abs(column) + (1.0 if standardize else spread))
            column += size * stream(0, "jitter", name, position).standard_normal(rows)
        else:
            orders.append(ranking)
    values, tied = columns[:kept].T, table if all_tied else None
    if len(orders) < kept or not kept:
        return Sample(values, tied)
    return Sample(values, tied, orders[0] if kept == 1 else None, tuple(orders))
