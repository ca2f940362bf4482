"""The learned attack's estimates come from the other half of the trials, in any units."""

import numpy as np
import pytest

from audit.checks.leakage.crossfit import cross_fitted


@pytest.mark.parametrize("scale", [1, 1e-9, 1e40])
def test_trees_find_what_least_squares_leaves_in_any_units(scale):
    table = np.random.default_rng(0).normal(size=(4000, 6))
    secret = np.abs(table[:, :1]) + np.maximum(table[:, 1:2], 0) * table[:, 2:3]
    linear, boosted = (
        np.std(each / scale - secret) for each in cross_fitted(table, scale * secret)
    )
    assert boosted < 0.5 * linear


def test_each_half_gets_the_least_squares_fit_of_the_other():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 5)) * [1, 1e6, 1e-6, 0, 1] + 3
    features[:, 4] = 2 * features[:, 0]
    secret = features[:, :3:2] * [1, 1e6] + rng.normal(size=(200, 2))
    linear = cross_fitted(features, secret)[0]
    plain = (features[:, :3] - 3) / features[:, :3].std(axis=0)
    plain = np.column_stack([plain, np.ones(200)])
    for known, fresh in ((slice(100), slice(100, None)), (slice(100, None), slice(100))):
        expected = plain[fresh] @ np.linalg.lstsq(plain[known], secret[known])[0]
        np.testing.assert_allclose(linear[fresh], expected, atol=1e-5)
