"""Turns features into estimates, each made by a model that never saw that trial's secret."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dormqr

from mechanisms.arrays import Array

_BOOSTED_COORDINATES = 3
_BOOSTED_COLUMNS = 16
_BOOSTED_ROWS = 10_000
_PENALTY = 1e-14
"""It only keeps exactly collinear features from blowing up."""


class _Ridge:
    """Least squares on a centred table, by the SVD of its R. Forming its Q would take longer."""

    def __init__(self, table: Array) -> None:
        centred = table - table.mean(axis=0)
        (reflectors, self._scales), triangle = qr(centred, True, mode="raw", check_finite=False)
        self._reflectors = reflectors[:, : len(triangle)]
        self._left, self._sizes, self._axes = np.linalg.svd(triangle, full_matrices=False)

    def weights(self, centred: Array) -> Array:
        turned = dormqr("L", "T", self._reflectors, self._scales, centred, 64 * centred.shape[1])[0]
        shrinking = self._sizes / (self._sizes**2 + _PENALTY)
        along = self._left.T @ turned[: len(self._left)]
        return np.asarray(self._axes.T @ (shrinking[:, None] * along))


class CrossFit:
    """Features made ready for any secret of this many dimensions.

    Those shaped (trials, dimension, width) get one model for all coordinates.
    """

    def __init__(self, features: Array, dimension: int) -> None:
        trials = len(features)
        pooled = features.ndim == 3 and features.shape[1] == dimension
        table = features.reshape(trials * dimension if pooled else trials, -1)
        table = np.asfortranarray(table[:, table.max(axis=0) > table.min(axis=0)])
        table -= table.mean(axis=0)
        table /= np.abs(table).max(axis=0)
        middle = trials // 2 * (len(table) // trials)  # between two trials, never inside one
        self._table, self._halves = table, (slice(middle), slice(middle, None))
        self._fits = [_Ridge(table[half]) for half in self._halves if table.size]

    def predictions(self, secret: Array) -> list[Array]:
        """From least squares, and from boosted trees on what that leaves."""
        if not self._table.size:
            return [np.zeros_like(secret)]
        wanted = secret.reshape(len(self._table), -1)
        halves = [self._predict(known, wanted[self._halves[known]]) for known in (1, 0)]
        return [np.vstack(parts).reshape(secret.shape) for parts in zip(*halves, strict=True)]

    def _predict(self, known: int, secret: Array) -> tuple[Array, Array]:
        from audit.checks.leakage.boosting import boosted  # numba is slow to load

        table, fresh = self._table[self._halves[known]], self._table[self._halves[1 - known]]
        middle = secret.mean(axis=0)
        weights = self._fits[known].weights(secret - middle)
        intercept = middle - table.mean(axis=0) @ weights
        fitted, linear = table @ weights + intercept, fresh @ weights + intercept
        better = linear.copy()
        for axis in range(min(secret.shape[1], _BOOSTED_COORDINATES)):
            left = secret[:, axis] - fitted[:, axis]
            if left.std() <= 1e-6 * secret[:, axis].std():
                continue
            chosen = _most_telling(table, secret[:, axis])
            inputs = np.column_stack([table[:, chosen], fitted[:, axis]])[:_BOOSTED_ROWS]
            others = np.column_stack([fresh[:, chosen], linear[:, axis]])
            better[:, axis] += boosted(inputs, left[:_BOOSTED_ROWS], others)
        return linear, better


def _most_telling(table: Array, secret: Array) -> np.ndarray:
    """The columns that follow the secret best, in value or in size."""

    def correlation(columns: Array, target: Array) -> Array:
        centred, aim = columns - columns.mean(axis=0), target - target.mean()
        sizes = np.linalg.norm(centred, axis=0) * np.linalg.norm(aim)
        shares: Array = np.abs(aim @ centred) / np.maximum(sizes, 1e-300)
        return shares

    merit = np.maximum(correlation(table, secret), correlation(np.abs(table), np.abs(secret)))
    return np.argsort(-merit, kind="stable")[:_BOOSTED_COLUMNS]
