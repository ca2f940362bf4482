"""Turns features into estimates, each made by a model that never saw that trial's secret."""

import numpy as np

from audit.estimators.threads import one_thread
from mechanisms.arrays import Array

_BOOSTED_COORDINATES = 3
_BOOSTED_COLUMNS = 16
_BOOSTED_ROWS = 10_000
_PENALTY = 1e-14
"""It only keeps exactly collinear features from blowing up."""


def cross_fitted(features: Array, secret: Array) -> list[Array]:
    """Estimates from least squares, and from boosted trees on what that leaves.

    Features shaped (trials, dimension, width) get one model for all coordinates.
    """
    trials, dimension = secret.shape
    pooled = features.ndim == 3 and features.shape[1] == dimension
    table = features.reshape(trials * dimension if pooled else trials, -1)
    table = np.asfortranarray(table[:, table.max(axis=0) > table.min(axis=0)])
    if not table.size:
        return [np.zeros_like(secret)]
    table -= table.mean(axis=0)
    table /= np.abs(table).max(axis=0)
    middle = trials // 2 * (len(table) // trials)  # between two trials, never inside one
    first, second, wanted = slice(middle), slice(middle, None), secret.reshape(len(table), -1)
    with one_thread():
        halves = [
            _predicted(table[known], wanted[known], table[fresh])
            for known, fresh in ((second, first), (first, second))
        ]
    return [np.vstack(parts).reshape(secret.shape) for parts in zip(*halves, strict=True)]


def _predicted(table: Array, secret: Array, fresh: Array) -> tuple[Array, Array]:
    from sklearn.linear_model import Ridge  # scikit-learn is slow to load

    # The triangle of a QR factorization has the same least squares, in far fewer rows.
    centre, middle = table.mean(axis=0), secret.mean(axis=0)
    triangle = np.linalg.qr(np.hstack([table - centre, secret - middle]), mode="r")
    ridge = Ridge(_PENALTY, solver="svd", fit_intercept=False)
    weights = ridge.fit(*np.hsplit(triangle, [len(centre)])).coef_.reshape(len(middle), -1).T
    fitted, linear = ((rows - centre) @ weights + middle for rows in (table, fresh))
    better = linear.copy()
    for axis in range(min(secret.shape[1], _BOOSTED_COORDINATES)):
        left = secret[:, axis] - fitted[:, axis]
        if left.std() <= 1e-6 * secret[:, axis].std():
            continue
        chosen = _most_telling(table, secret[:, axis])
        inputs = np.column_stack([table[:, chosen], fitted[:, axis]])[:_BOOSTED_ROWS]
        others = np.column_stack([fresh[:, chosen], linear[:, axis]])
        better[:, axis] += _boosted(inputs, left[:_BOOSTED_ROWS], others)
    return linear, better


def _boosted(table: Array, wanted: Array, fresh: Array) -> Array:
    """The trees work in single precision, so they are given a target of size 1."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    trees = HistGradientBoostingRegressor(
        max_iter=16,
        learning_rate=0.3,
        max_leaf_nodes=10,
        max_bins=63,
        min_samples_leaf=max(min(20, len(table) // 4), 1),
        early_stopping=False,
        random_state=0,
    )
    size = wanted.std()
    return np.asarray(size * trees.fit(table, wanted / size).predict(fresh))


def _most_telling(table: Array, secret: Array) -> np.ndarray:
    """The columns that follow the secret best, in value or in size."""

    def correlation(columns: Array, target: Array) -> Array:
        centred, aim = columns - columns.mean(axis=0), target - target.mean()
        sizes = np.linalg.norm(centred, axis=0) * np.linalg.norm(aim)
        shares: Array = np.abs(aim @ centred) / np.maximum(sizes, 1e-300)
        return shares

    merit = np.maximum(correlation(table, secret), correlation(np.abs(table), np.abs(secret)))
    return np.argsort(-merit, kind="stable")[:_BOOSTED_COLUMNS]
