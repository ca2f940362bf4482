"""Each kind of event has the loss that its densities give, however far out that lies."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from audit.loss.evaluating import loss_of
from audit.loss.events import Composition, SharedShift, Shifts, moved
from audit.loss.linear import LinearNoise
from audit.loss.whitening import whiten
from audit.replay.judging.targets import _figures
from audit.replay.noise.model import UnmodelledError
from cases.generated import gaussian_epsilon


def by_quadrature(log_p, log_q, dp_delta, reach=60):
    """The ε of two densities on the line, in the worse direction."""
    x, step = np.linspace(-reach, reach, 2_000_001, retstep=True)

    def excess(epsilon, ours, theirs):
        shown = ours - theirs > epsilon
        return step * np.exp(ours[shown]) @ -np.expm1(epsilon + (theirs - ours)[shown]) - dp_delta

    sides = log_p(x), log_q(x)
    worse = [both for both in (sides, sides[::-1]) if excess(0, *both) > 0]
    return max(optimize.brentq(excess, 0, 2000, both) for both in worse)


def around(bound, truth, share=0.004):
    return (1 - share) * truth < bound.lower <= truth * (1 + 1e-5) <= bound.upper * (1 + 2e-5) and (
        bound.upper < (1 + share) * truth
    )


def shared(rows, laws, shift):
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    noise = LinearNoise(matrix, whiten(matrix, 2.0**-53), np.array(laws), 2.0**-53)
    return SharedShift(noise, np.array(shift, dtype=float))


@pytest.mark.parametrize(
    ("law", "shift", "ratio", "dp_delta"),
    [
        ("gaussian", 0, 1.5, 1e-9),
        ("gaussian", 1, 0.4, 1e-6),
        ("gaussian", 9, 1.05, 1e-9),
        ("laplace", 0, 3, 1e-8),
        ("logistic", 2, 0.4, 1e-7),
    ],
)
def test_unequal_scales_are_decided_by_tails_far_under_the_rounding_of_one(
    law, shift, ratio, dp_delta
):
    def log_density(x):
        size = np.abs(x)
        if law == "gaussian":
            return stats.norm.logpdf(x)
        return -size - (math.log(2) if law == "laplace" else 2 * np.log1p(np.exp(-size)))

    truth = by_quadrature(
        log_density, lambda x: log_density((x - shift) / ratio) - math.log(ratio), dp_delta, 120
    )
    assert truth > 20
    assert around(loss_of(Composition([moved(law, shift, ratio)]), dp_delta), truth)


@pytest.mark.parametrize(
    ("shift", "scale", "dp_delta"), [(3.5, 0.1, 1e-9), (9, 0.05, 1e-5), (1, 1, 1e-3)]
)
def test_a_sum_of_gaussian_and_laplace_noise_has_the_loss_of_its_density(shift, scale, dp_delta):
    def log_density(x):
        sides = [s * x / scale + stats.norm.logcdf(-s * x - 1 / scale) for s in (1, -1)]
        return np.logaddexp(*sides) + 0.5 / scale**2 - math.log(2 * scale)

    truth = by_quadrature(log_density, lambda x: log_density(x - shift), dp_delta)
    assert around(loss_of(shared([[1, scale]], ["gaussian", "laplace"], [shift]), dp_delta), truth)


def test_a_sum_of_many_small_draws_is_nearly_gaussian():
    scales = np.random.default_rng(0).uniform(0.5, 1.5, 2000)
    event = shared([scales], ["laplace"] * 2000, [math.sqrt(2 * scales @ scales)])
    # Its excess kurtosis is 3/n, which moves a tail at four deviations by well under 1%.
    assert loss_of(event, 1e-5).lower == pytest.approx(gaussian_epsilon(1.0), rel=0.01)


def test_bounded_noise_shows_nothing_unless_its_edge_is_likely_enough():
    event = Shifts({"uniform": np.full(10, 2e-4)})  # one side alone reaches 10 × 10⁻⁴
    assert (loss_of(event, 9e-4).lower, loss_of(event).lower) == (math.inf, math.inf)
    assert loss_of(event, 1.1e-3).upper < 1e-6


def test_a_dp_delta_under_the_rounding_of_the_grid_has_no_upper_bound():
    assert loss_of(Composition([moved("gaussian", 0, 1.5)]), 1e-14).upper == math.inf


@pytest.mark.parametrize(
    ("rows", "laws", "shift", "truth"),
    [
        ([[1, 2]], ["laplace", "laplace"], [1], 0.5),
        # A second value moves by less than the solver's tolerance, and has no Laplace draw.
        ([[1, 1, 0], [0, 1, 1]], ["laplace", "gaussian", "gaussian"], [1, 1e-8], math.inf),
        # Their difference moves by that little, and the Laplace draw cancels in it.
        ([[1, 1, 0], [1, 0, 1]], ["laplace", "gaussian", "gaussian"], [1, 1 + 2e-8], math.inf),
        # So small a shift needs a large change of a faint draw.
        ([[1, 1, 0], [0, 1, 1e-8]], ["laplace", "gaussian", "laplace"], [1, 5e-8], 6),
        ([[1, 1, 0], [0, 1, 1e-3]], ["logistic", "uniform", "laplace"], [2, 1e-9], 2 + 1e-6),
    ],
)
def test_the_linear_programme_is_not_trusted_past_its_tolerance(rows, laws, shift, truth):
    bound = loss_of(shared(rows, laws, shift))
    assert (bound.lower, bound.upper) == pytest.approx((truth, truth), rel=1e-6)


def test_a_weight_that_the_solver_takes_for_zero_gives_no_infinite_loss():
    laws = ["laplace", "gaussian", "laplace"]
    bound = loss_of(shared([[1, 1, 0], [0, 1, 1e-10]], laws, [1, 1e-3]))
    assert 1e7 * (1 - 1e-6) < bound.lower <= 1e7 + 1 <= bound.upper


@pytest.mark.parametrize("shift", [0.1, 1.0, 4.0])
@pytest.mark.parametrize("dp_delta", [1e-2, 1e-6])
def test_one_logistic_shift_has_its_closed_form_curve(shift, dp_delta):
    """dp_delta(ε) = (1 − e^((ε − a)/2))² / (1 − e^(−a))."""
    event = Shifts({"logistic": np.array([shift])})
    truth = shift + 2 * math.log1p(-math.sqrt(dp_delta * -math.expm1(-shift)))
    assert around(loss_of(event, dp_delta), truth)
    assert loss_of(event).lower == loss_of(event).upper == shift


def test_logistic_shifts_in_the_other_currencies():
    """Its divergence is a·coth(a/2) − 2, and its best test errs at a rate of 1/(1 + e^(a/2))."""
    event = Shifts({"logistic": np.array([1.0])})
    assert around(loss_of(event, currency="rho"), 1 / math.tanh(0.5) - 2)
    assert around(loss_of(event, currency="mu"), 2 * stats.norm.isf(1 / (1 + math.exp(0.5))))


@pytest.mark.slow
def test_many_logistic_shifts_of_many_sizes_compose_by_their_information():
    shifts = np.random.default_rng(0).uniform(0, 0.03, 10_000)
    truth = gaussian_epsilon(np.linalg.norm(shifts) / math.sqrt(3))
    bound = loss_of(Shifts({"logistic": shifts}), 1e-5)
    assert 0.985 * truth < bound.lower < truth < bound.upper < 1.02 * truth


def test_a_failed_linear_programme_gives_the_map_no_figure(monkeypatch):
    event = shared([[1, 1]], ["laplace", "laplace"], [2])
    model = SimpleNamespace(is_declarable=False, event=lambda shifts, trial: event)
    ledger = SimpleNamespace(shifts=None, lost=[False], mismatches=[None])
    assert _figures(model, ledger, 0.0) == pytest.approx([2])
    monkeypatch.setattr(
        "audit.loss.shared.linprog", lambda *_, **__: SimpleNamespace(success=False)
    )
    event.noise.solutions.clear()
    with pytest.raises(UnmodelledError) as raised:
        _figures(model, ledger, 0.0)
    assert raised.value.doubt.cause == "search-failed"


def sharing(event, rows, shift):
    """Other equations, which may reuse what was found for those of the event."""
    other = shared(rows, ["laplace"] * len(rows[0]), shift)
    return replace(other, noise=replace(other.noise, solutions=event.noise.solutions))


def test_the_same_equations_in_another_order_are_solved_once():
    rng = np.random.default_rng(0)
    rows, shift = rng.normal(size=(6, 15)), rng.normal(size=6)
    first = shared(rows, ["laplace"] * 15, shift)
    loss, across, down = loss_of(first, 0).lower, rng.permutation(15), rng.permutation(6)
    again = loss_of(sharing(first, rows[down][:, across] * (1 + 1e-14), shift[down]), 0)
    assert (again.lower, again.upper) == pytest.approx((loss, loss), rel=1e-9)
    assert len(first.noise.solutions) == 1


@pytest.mark.parametrize(
    ("rows", "shift", "truth"),
    [
        ([[1, 2, 4]], [8], 2),  # a larger shift
        ([[1, 2, 4]], [4.001], 1.00025),  # one that is nearly the same
        ([[1, 2, 4]], [-4], 1),  # its opposite
        ([[-8, 2, 4]], [4], 0.5),  # the known change fits, and another is now less
        ([[1, 2, 2]], [4], 2),  # the draw that it rests on is smaller
    ],
)
def test_a_solution_of_other_equations_is_not_taken_for_these(rows, shift, truth):
    first = shared([[1, 2, 4]], ["laplace"] * 3, [4])
    assert loss_of(first, 0).lower == pytest.approx(1)
    found = loss_of(sharing(first, rows, shift), 0)
    assert (found.lower, found.upper) == pytest.approx((truth, truth), rel=1e-7)
