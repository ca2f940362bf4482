import math

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as pld
from scipy.special import ndtri

from audit.estimators.epsilon_bounds import epsilon_from_losses, epsilon_from_weighted_losses
from audit.loss.transform import epsilons_at
from cases.generated import gaussian_epsilon


def epsilon(dp_delta, laplace=(), gaussian=(), fine=True):
    return epsilons_at([dp_delta], np.array(laplace, float), np.array(gaussian, float), fine)[0]


@pytest.mark.parametrize("dp_delta", [0.1, 1e-3, 1e-16])
@pytest.mark.parametrize("shift", [0.3, 1.0, 30.0, 900.0])
def test_one_laplace_shift_has_its_closed_form_curve(shift, dp_delta):
    exact = shift + 2 * math.log1p(-dp_delta)
    assert exact * (1 - 2e-3) < epsilon(dp_delta, [shift]) <= exact * (1 + 1e-12)


@pytest.mark.parametrize(
    ("shift", "count", "spread", "dp_delta", "interval"),
    [
        (1 / 29, 29, 0, 1e-5, 1e-5),
        (1 / 29, 29, 0, 1e-9, 1e-5),
        (1e-3, 1000, 0, 1e-5, 1e-6),
        (0.51, 999, 0, 1e-5, 1e-3),
        (0.1, 10, 0.5, 1e-5, 1e-4),
        (3.0, 3, 0, 0.6, 1e-3),
    ],
)
def test_composition_lies_just_under_dp_accountings_upper_bound(
    shift, count, spread, dp_delta, interval
):
    options = {"value_discretization_interval": interval}
    reference = pld.from_laplace_mechanism(1 / shift, **options).self_compose(count)
    if spread:
        reference = reference.compose(pld.from_gaussian_mechanism(1 / spread, **options))
    upper = reference.get_epsilon_for_delta(dp_delta)
    assert upper * (1 - 2e-3) < epsilon(dp_delta, [shift] * count, [spread]) <= upper
    drawn = epsilon(dp_delta, [shift] * count, [spread], fine=False)
    assert drawn == pytest.approx(upper, rel=0.03)


@pytest.mark.parametrize("dp_delta", [1e-16, 1e-30, 1e-300])
def test_a_tiny_dp_delta_gives_the_pure_epsilon_and_no_more(dp_delta):
    assert 0.7 - 1e-6 < epsilon(dp_delta, [0.7 / 29] * 29) <= 0.7 + 1e-12


def test_many_small_laplace_shifts_compose_like_a_gaussian():
    # Their loss has the variance Σa², and Berry and Esseen put the rest at 1/√n.
    found = epsilon(1e-5, [1e-3] * 1_000_000)
    assert found == pytest.approx(gaussian_epsilon(1.0), rel=3e-3)


@pytest.mark.slow
def test_shifts_of_many_sizes_lose_little_to_the_grid():
    shifts = np.random.default_rng(0).uniform(0, 2e-2, 5000)
    assert epsilon(1e-5, shifts) == pytest.approx(
        gaussian_epsilon(np.linalg.norm(shifts)), rel=0.01
    )


def test_bounds_from_sampled_losses_never_pass_the_truth_and_tilting_makes_them_tight():
    truth, rng = gaussian_epsilon(3), np.random.default_rng(0)
    assert epsilon(1e-5, gaussian=[3.0]) == pytest.approx(truth)
    assert 0.5 * truth < epsilon_from_losses(rng.normal(4.5, 3, 2000), 1e-5) < truth
    depth = -ndtri(1e-5)
    for _ in range(20):
        draws = rng.normal(depth, 1, 20_000)
        log_weights = depth**2 / 2 - depth * draws
        assert (
            0.98 * truth < epsilon_from_weighted_losses(4.5 + 3 * draws, log_weights, 1e-5) < truth
        )
