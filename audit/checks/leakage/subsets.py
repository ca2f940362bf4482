"""For each target, the few columns among many that predict it best by least squares."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from mechanisms.arrays import Array, Integers

_JITTER = 1e-13
_MOST_MARGINAL = 96


def standardized(rows: Array) -> Array:
    """Each row with mean 0 and length 1. One that is constant becomes 0."""
    scaled = rows - rows.mean(axis=1, keepdims=True)
    scaled *= 1 / np.maximum(np.maximum(scaled.max(axis=1), -scaled.min(axis=1)), 1e-300)[:, None]
    scaled -= scaled.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
    scaled *= np.where(lengths > 1e-9, 1 / np.maximum(lengths, 1e-9), 0.0)[:, None]
    return np.asarray(scaled)


def windows(orders: Sequence[Integers], rows: int, dimension: int) -> Iterator[Integers]:
    """Overlapping runs of columns, each few enough to be fitted together on this many rows.

    A message of the secret's own width always falls whole into one, if the rows allow.
    """
    width = min(max(48, 2 * dimension + 8), max(rows // 2, min(dimension * 8 // 5, rows * 4 // 5)))
    step = max(min(width - dimension, width * 3 // 4), width // 4, 1)
    if len(orders[0]) <= max(min(rows * 2 // 3, 256), width):
        yield orders[0]
    for order in orders if len(orders[0]) > width else ():
        for first in range(0, max(len(order) - width, 0) + step, step) if len(order) else ():
            yield order[first : first + width]


class _Fit:
    """Least squares of all targets on some standardized columns, without those that repeat."""

    def __init__(self, columns: Array, targets: Array, chosen: Integers) -> None:
        part = columns[chosen]
        self._factor = _factor(part)
        self._independent = np.diag(self._factor) ** 2 > 100 * _JITTER
        self._projections = dtrtrs(self._factor, part @ targets.T, lower=True)[0]
        self.chosen = chosen[self._independent]
        self.unexplained = np.maximum(1 - (self._projections**2).sum(axis=0), 1e-11)

    def significant(self, target: int, rows: int) -> Integers:
        """The columns that cannot be left out. It is for columns of which none repeats."""
        inverse = dtrtrs(self._factor, np.eye(len(self._factor)), lower=True)[0]
        weights = inverse.T @ self._projections[:, target]
        variance = self.unexplained[target] / max(rows - len(weights) - 1, 1)
        kept = weights**2 > 9 * variance * (inverse**2).sum(axis=0)
        return np.asarray(self.chosen[kept[self._independent]])


def _factor(part: Array) -> Array:
    """Cholesky's, straight from LAPACK: at these sizes SciPy's checks take longer than it does."""
    gram = part @ part.T
    for jitter in (*(_JITTER * 100.0**power for power in range(4)), 1.0):
        factor, failed = dpotrf(gram + jitter * np.eye(len(gram)), lower=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the columns have no Cholesky factor")


def best_subsets(columns: Array, targets: Array, runs: Sequence[Integers]) -> list[Integers]:
    """Both have one standardized row for each variable.

    The candidates are the columns that correlate with a target, the run that explains most of it,
    and both together. A penalty for each column, and for having picked it, decides between them.
    """
    count, rows = columns.shape
    scores = np.abs(np.arctanh(np.clip(targets @ columns.T, -1 + 1e-15, 1 - 1e-15)))
    scores *= math.sqrt(rows - 3)
    fits: dict[bytes, _Fit] = {}

    def fit(chosen: Integers) -> _Fit:
        if (key := chosen.tobytes()) not in fits:
            fits[key] = _Fit(columns, targets, chosen)
        return fits[key]

    def cost(found: _Fit, picked: bool) -> Array:
        size = max(len(found.chosen), 1)
        penalty = 2 * size * rows / max(rows - size - 2, 0.5)
        penalty += 2 * (size * math.log(count / size) if picked else math.log(len(runs)))
        return np.asarray(rows * np.log(found.unexplained) + penalty)

    leaders, least = [runs[0]] * len(targets) if runs else [], np.full(len(targets), np.inf)
    for run in runs:
        costs = cost(found := _Fit(columns, targets, run), picked=False) - 0.6 * len(found.chosen)
        for target in np.flatnonzero(costs < least).tolist():
            leaders[target], least[target] = found.chosen, costs[target]

    chosen = []
    for target, own in enumerate(scores):
        ranked = np.argsort(-own, kind="stable")[: min(_MOST_MARGINAL, rows // 4)]
        sure = np.sort(ranked[own[ranked] > max(math.sqrt(2 * math.log(count)), 3)])
        options = [(ranked[:1], True)]
        if len(sure) > 1:
            options += [(sure, True), (np.sort(ranked[own[ranked] > 2]), True)]
        if len(sure):  # a mask shows in what the masked value leaves
            left = targets[target] - predicted(columns[sure], targets[target], columns[sure])
            helping = np.abs(columns @ left) / max(float(np.linalg.norm(left)), 1e-300)
            more = np.argsort(-helping, kind="stable")[:8]
            more = more[helping[more] ** 2 * rows > 2 * math.log(count) + 2]
            options += [(np.union1d(sure, more), True)]
        if least[target] < 0 and len(leader := leaders[target]):
            pruned = fit(leader).significant(target, rows)
            options += [(leader, False), (pruned, True), (np.union1d(sure, pruned), True)]
        usable = [(fit(subset), picked) for subset, picked in options if 0 < len(subset) < rows - 2]
        best = min(usable, key=lambda option: cost(*option)[target])[0].chosen
        chosen.append(best if len(best) else ranked[:1])
    return chosen


def predicted(known: Array, target: Array, fresh: Array) -> Array:
    """The target at `fresh`, by least squares on `known`. Both have one row for each column."""
    middle = known.mean(axis=1, keepdims=True)
    sizes = np.maximum(np.abs(known - middle).max(axis=1, keepdims=True), 1e-300)
    table = (known - middle) / sizes
    lengths = np.maximum(np.linalg.norm(table, axis=1, keepdims=True), 1e-300)
    table /= lengths
    factor, weights = _factor(table), np.zeros(len(table))
    for _ in range(3):  # each round takes off what the jitter and rounding left
        left = target - target.mean() - weights @ table
        weights += dpotrs(factor, table @ left, lower=True)[0]
    return np.asarray(target.mean() + weights @ ((fresh - middle) / sizes / lengths))
