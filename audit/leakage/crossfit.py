"""Turns features into estimates, each made by a model that never saw that trial's secret."""

import numpy as np

from mechanisms.arrays import Array

_BOOSTED_COORDINATES = 2


def cross_fit(features: Array, secret: Array) -> list[Array]:
    """Predictions from least squares, and from boosted trees on what that leaves."""
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.linear_model import Ridge

    table = features.reshape(len(features), -1)
    table = table[:, table.max(axis=0) > table.min(axis=0)]
    if not table.size:
        return [np.zeros_like(secret)]
    table = table - table.mean(axis=0)
    table /= np.abs(table).max(axis=0)
    linear, boosted = np.empty_like(secret), np.empty_like(secret)
    halves = np.array_split(np.arange(len(table)), 2)
    for known, held_out in (halves, halves[::-1]):
        # The penalty only keeps exactly collinear features from blowing up.
        ridge = Ridge(alpha=1e-14, solver="svd").fit(table[known], secret[known])
        fitted = ridge.predict(table).reshape(secret.shape)
        linear[held_out] = boosted[held_out] = fitted[held_out]
        left = secret[known] - fitted[known]
        for axis in range(min(secret.shape[1], _BOOSTED_COORDINATES)):
            if left[:, axis].std() < 1e-6 * secret[known, axis].std():
                continue
            trees = HistGradientBoostingRegressor(
                max_iter=25,
                learning_rate=0.2,
                max_leaf_nodes=12,
                max_bins=63,
                early_stopping=False,
                random_state=0,
            )
            inputs = np.column_stack([table, fitted[:, axis]])
            boosted[held_out, axis] += trees.fit(inputs[known], left[:, axis]).predict(
                inputs[held_out]
            )
    return [linear, boosted]
