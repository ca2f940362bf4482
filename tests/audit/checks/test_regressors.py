"""The learned attack's regressors agree with scikit-learn's."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

from audit.checks.leakage import boosting
from audit.checks.leakage.crossfit import cross_fitted


def both(table, wanted):
    half = len(table) // 2
    theirs = HistGradientBoostingRegressor(
        max_iter=boosting.TREES,
        learning_rate=boosting.RATE,
        max_leaf_nodes=boosting.LEAVES,
        max_bins=boosting.BINS,
        min_samples_leaf=min(boosting.SMALLEST_LEAF, half // 4),
        early_stopping=False,
    ).fit(table[:half], wanted[:half])
    return boosting.boosted(table[:half], wanted[:half], table[half:]), theirs.predict(table[half:])


@pytest.mark.parametrize("rows", [60, 2000])
@pytest.mark.parametrize("levels", [2, 40])
def test_trees_equal_scikit_learns_where_each_value_has_a_bin(rows, levels):
    rng = np.random.default_rng(0)
    table = rng.integers(levels, size=(rows, 4)) / (levels - 1)
    table[:, 3] = 1.0
    wanted = np.sin(5 * table[:, 0]) * table[:, 1] + 7 + 0.1 * rng.normal(size=rows)
    np.testing.assert_allclose(*both(table, wanted), atol=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_trees_predict_as_well_on_continuous_columns_in_any_units(scale):
    """Releases of scikit-learn place their cuts a little differently."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(4000, 6))
    wanted = np.abs(table[:, 0]) + np.maximum(table[:, 1], 0) * table[:, 2]
    ours = boosting.boosted(table[:2000], scale * wanted[:2000], table[2000:]) / scale
    error, theirs = (np.std(found - wanted[2000:]) for found in (ours, both(table, wanted)[1]))
    assert error < 1.1 * theirs < 0.4 * wanted.std()


def test_each_half_gets_the_least_squares_fit_of_the_other():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 5)) * [1, 1e6, 1e-6, 0, 1] + 3
    features[:, 4] = 2 * features[:, 0]
    secret = features[:, :3:2] * [1, 1e6] + rng.normal(size=(200, 2))
    linear = cross_fitted(features, secret)[0]
    plain = features[:, :3] / features[:, :3].std(axis=0)
    for known, fresh in ((slice(100), slice(100, None)), (slice(100, None), slice(100))):
        expected = Ridge(1e-12).fit(plain[known], secret[known]).predict(plain[fresh])
        np.testing.assert_allclose(linear[fresh], expected, atol=1e-5)
