"""The quick neighbour searches give what measuring every pair of points gives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from audit.estimators.boxes import radii_and_counts
from audit.estimators.ksg import ksg
from audit.estimators.line import count_sorted
from audit.estimators.m_nmi import LeakageEstimator

ROWS = 900
SHAPES = {
    "even": lambda rng, size: rng.normal(size=size),
    "on a line": lambda rng, size: rng.normal(size=(ROWS, 1)) + 1e-6 * rng.normal(size=size),
    "heavy tails": lambda rng, size: np.arcsinh(rng.standard_cauchy(size)) / 2,
    "on a grid": lambda rng, size: rng.integers(12, size=size) / 8,
    "far from zero": lambda rng, size: 1e9 + rng.normal(size=size),
    "unlike scales": lambda rng, size: rng.normal(size=size) * [1, 0.5, 0.1, 2][: size[1]],
}


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_boxes_find_every_radius_and_count(shape, columns):
    points = SHAPES[shape](np.random.default_rng(0), (ROWS, 1 + columns))
    x, y = points[:, :1], points[:, 1:]
    radii, counts = radii_and_counts(x, y, 3)
    expected = np.sort(cdist(points, points, "chebyshev"), axis=1)[:, 3]
    np.testing.assert_array_equal(radii, expected)
    within = (cdist(y, y, "chebyshev") < expected[:, None]).sum(axis=1)
    np.testing.assert_array_equal(np.sort(counts), np.sort(np.maximum(within, 1)))


def test_boxes_leave_tight_clusters_to_the_tree():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(ROWS, 4)) + 1e6 * rng.integers(2, size=(ROWS, 1))
    assert radii_and_counts(points[:, :1], points[:, 1:], 3) is None


def test_a_guess_is_estimated_again_unless_only_its_scale_has_changed():
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return ksg(*arguments)

    estimator = LeakageEstimator(counted, ROWS, 0)
    secret, noise, other = np.random.default_rng(0).normal(size=(3, ROWS, 1))
    guess = secret + noise
    nats = estimator.read(secret, guess).information.nats
    assert estimator.read(secret.copy(), 1e-9 * guess).information.nats == nats
    assert len(calls) == 1
    estimator.read(secret, guess + 1e-4 * other)
    assert estimator.read(other, guess).information.nats < nats / 3
    assert len(calls) == 3


def test_a_leak_in_the_last_digits_of_a_guess_is_not_taken_for_rounding():
    estimator = LeakageEstimator(ksg, ROWS, 0)
    fine, noise = 1e-9 * np.random.default_rng(0).normal(size=(2, ROWS, 1))
    coarse = np.arange(ROWS)[:, None] % 3 - 1.0
    assert estimator.read(coarse + fine, coarse + noise).information.nats < 1.5
    assert estimator.read(coarse + fine, coarse + 1.001 * fine).information.nats > 4


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rows", [1, 2, 7, ROWS])
def test_counts_on_a_line_leave_out_the_point_at_the_radius(shape, rows):
    rng = np.random.default_rng(0)
    values = np.sort(SHAPES[shape](rng, (ROWS, 1))[:rows, 0])
    distances = np.abs(values - values[:, None])
    for reach in (0, 3, rows):
        others = np.clip(np.arange(rows) + rng.integers(-reach, reach + 1, rows), 0, rows - 1)
        for factor in (1, 1 + 1e-15, 1e9):
            radii = factor * distances[np.arange(rows), others]
            expected = np.maximum((distances < radii[:, None]).sum(axis=1), 1)
            np.testing.assert_array_equal(count_sorted(values, radii), expected)
