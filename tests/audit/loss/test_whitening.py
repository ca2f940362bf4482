"""The innovations give back the covariance, however long the draws stay in use."""

import numpy as np
import pytest
from scipy import sparse

from audit.loss.whitening import whiten


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("memory", [1, 4, 30, 150])
def test_they_are_the_cholesky_factor(memory, repeats):
    rng, (row, column) = np.random.default_rng(memory), np.ogrid[:150, :450]
    age = row - column // 3
    matrix = rng.normal(size=age.shape) * (age >= 0) * (age <= memory)
    determined = [40, 149] if repeats else []
    for place in determined:
        matrix[place] = matrix[place - 1] - 2 * matrix[place - 3]
    found = whiten(sparse.csr_array(matrix), 2.0**-53)
    factor = (np.eye(150) + found.lower.toarray()) * found.scales
    assert np.flatnonzero(found.scales == 0).tolist() == determined
    assert not np.triu(found.lower.toarray()).any()
    assert factor @ factor.T == pytest.approx(matrix @ matrix.T, abs=1e-9)


def test_a_random_walk_shows_each_of_its_draws():
    found = whiten(sparse.csr_array(np.tri(100)), 2.0**-53)
    assert found.draws.tolist() == list(range(100))
    assert found.scales == pytest.approx(np.ones(100))
