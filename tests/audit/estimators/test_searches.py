"""The quick neighbour searches give what measuring every pair of points gives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from audit.estimators.ksg import ksg
from audit.estimators.line import count_sorted, mean_at, ordered
from audit.estimators.m_nmi import LeakageEstimator
from audit.estimators.plane import marginal_counts
from audit.estimators.samples import Sample, prepare
from audit.estimators.tiles import radii_and_counts

ROWS = 900
SHAPES = {
    "even": lambda rng, size: rng.normal(size=size),
    "on a line": lambda rng, size: rng.normal(size=(ROWS, 1)) + 1e-6 * rng.normal(size=size),
    "heavy tails": lambda rng, size: np.arcsinh(rng.standard_cauchy(size)) / 2,
    "on a grid": lambda rng, size: rng.integers(12, size=size) / 8,
    "far from zero": lambda rng, size: 1e9 + rng.normal(size=size),
    "unlike scales": lambda rng, size: rng.normal(size=size) * [1, 0.5, 0.1, 2][: size[1]],
    "two far clusters": lambda rng, size: (
        rng.normal(size=size) + 1e6 * rng.integers(2, size=(ROWS, 1))
    ),
    "tiny": lambda rng, size: 1e-200 * rng.normal(size=size),
    "huge": lambda rng, size: 1e200 * rng.normal(size=size),
    "tiny with outliers": lambda rng, size: (
        rng.normal(size=size) * np.where(np.arange(ROWS) < 3, 1e200, 1e-190)[:, None]
    ),
    "copies": lambda rng, size: rng.normal(size=size)[rng.integers(ROWS // 5, size=ROWS)],
}


def by_every_pair(x, y, k):
    """The radii, with NPEET's rule from 16 up, and the counts in x and in y."""
    in_x, in_y = cdist(x, x, "chebyshev"), cdist(y, y, "chebyshev")
    radii = np.sort(np.maximum(in_x, in_y), axis=1)[:, k]
    radii = np.where(radii < 16, radii, np.nextafter(radii, np.inf))
    return radii, *(np.maximum((own < radii[:, None]).sum(axis=1), 1) for own in (in_x, in_y))


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_tiles_find_every_radius_and_count(shape, columns):
    points = SHAPES[shape](np.random.default_rng(0), (ROWS, 1 + columns))
    for rows in (64, 65, 257, ROWS):
        x, y = points[:rows, :1], points[:rows, 1:]
        radii, counts = radii_and_counts(Sample(x, None), Sample(y, None), 3)
        expected, _, within = by_every_pair(x, y, 3)
        np.testing.assert_array_equal(radii, expected)
        np.testing.assert_array_equal(counts, within)


def test_tiles_past_the_first_sixty_four_are_searched():
    points = np.random.default_rng(0).standard_t(2, (4200, 4))
    x, y = prepare("x", points[:, :1], True), prepare("y", points[:, 1:], True)
    expected, _, within = by_every_pair(x.values, y.values, 3)
    np.testing.assert_array_equal(radii_and_counts(x, y, 3), [expected, within])


def test_tiles_leave_it_to_the_tree_where_y_tells_no_points_apart():
    points = np.random.default_rng(0).normal(size=(5000, 4)) * [1, 1e-9, 1e-9, 1e-9]
    assert radii_and_counts(Sample(points[:, :1], None), Sample(points[:, 1:], None), 3) is None


@pytest.mark.parametrize("k", [1, 3, 40])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_plane_gives_every_count(shape, k):
    points = SHAPES[shape](np.random.default_rng(0), (ROWS, 2))
    for rows in (k + 2, k + 5, 64, 97, ROWS):
        for x, y in (
            (points[:rows, :1], points[:rows, 1:]),
            (points[:rows, 1:], points[:rows, :1]),
        ):
            found = marginal_counts(Sample(x, None), Sample(y, None), k)
            np.testing.assert_array_equal(np.sort(found), np.sort(by_every_pair(x, y, k)[1:]))


@pytest.mark.parametrize("shape", SHAPES)
def test_values_that_differ_only_in_their_last_bits_are_sorted(shape):
    rng = np.random.default_rng(0)
    drawn = SHAPES[shape](rng, (ROWS, 1))[:, 0]
    close = drawn[:30].repeat(30) * (1 + 2.0**-52 * rng.integers(9, size=ROWS))
    for values in (
        drawn,
        close,
        -1 - 2.0**-52 * rng.permutation(ROWS),
        np.array([0.0, -0.0, -1.0]),
    ):
        for rough in (None, rng.permutation(len(values))):
            order, ascending = ordered(values, rough)
            np.testing.assert_array_equal([ascending, values[order]], [np.sort(values)] * 2)
            assert len(set(order)) == len(values)


def test_a_mean_from_a_table_is_as_exact_as_numpy_s():
    rng = np.random.default_rng(0)
    table, places = rng.uniform(5, 10, 1000), rng.integers(1000, size=50_001)
    assert mean_at(table, places) == pytest.approx(table[places].mean(), rel=1e-14)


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
