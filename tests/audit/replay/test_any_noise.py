"""Replay is exact for normal and Laplace draws, wherever they come from and wherever they enter."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import audit
from audit.checks.epsilon import ceilings
from audit.loss.whitening import whiten
from audit.replay.modelling import building
from cases import claims, generated_noises, noises, published
from cases.generated import gaussian_epsilon
from mechanisms import Claim, Mechanism

PUBLISHED = {"network": "ring:8", "iterations": 16, "delta": 1, "dimension": 1}
ONE_DEVIATION = gaussian_epsilon(1)


def check(mechanism, **settings):
    usual = {"iterations": 30}
    if isinstance(mechanism, published.Claiming):
        usual = PUBLISHED
    elif isinstance(mechanism, noises.Noisy):
        usual = {"iterations": noises.ROUNDS, "delta": 1}
    return audit.verify(mechanism, **{**usual, "trials": 50, **settings}).results[0].epsilon


def from_below(found, truth):
    return truth * 0.995 <= found <= truth * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [claims.Own, claims.Global, claims.OnGradient, claims.SecureAside])
def test_own_noise_passes_a_tight_claim_and_refutes_one_that_is_1_percent_low(kind):
    tight, low = check(kind()), check(kind(over=1.01))
    assert (tight.verdict, low.verdict) == ("consistent", "refuted")
    assert (tight.replay, low.replay) == pytest.approx((1, 1.01), rel=1e-6)


def decor_shift():
    laplacian = 2 * np.eye(8) - np.roll(np.eye(8), 1, 0) - np.roll(np.eye(8), -1, 0)
    return 4 * np.linalg.inv(4 * np.eye(8) + 400 * laplacian)[0, 0] ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings", "truth"),
    [
        (published.Decor, {}, gaussian_epsilon(decor_shift())),
        (published.ClippedDescent, {}, ONE_DEVIATION),
        (published.FederatedAveraging, {"network": "star:8"}, ONE_DEVIATION),
        (published.Tree, {}, 5.477),
        (published.CorrelatedInTime, {}, 4.108),
        *[
            (kind, {}, 1)
            for kind in (
                noises.FromImport,
                noises.ModuleGenerator,
                noises.FreshGenerator,
                noises.Scipy,
                noises.AgentByAgent,
                noises.Flat,
                noises.DrawnAhead,
                noises.KeepsItsCopy,
                noises.LaplacePlusGaussian,
                noises.TwoLaplace,
                noises.OnGradientAndMessage,
                noises.RandomLinks,
                noises.RandomParticipation,
                noises.RandomPartner,
            )
        ],
    ],
)
def test_the_loss_has_its_closed_form(kind, settings, truth):
    low = check(kind(epsilon=0.99 * truth), **settings)
    assert low.verdict == "refuted"
    assert from_below(low.replay, truth)
    assert check(kind(epsilon=1.001 * truth), **settings).verdict == "consistent"


@pytest.mark.parametrize(
    "kind", [noises.Randn, noises.TwoHalves, noises.Multivariate, noises.SinglePrecision]
)
def test_normal_draws_of_any_form_are_one_deviation(kind):
    found = check(kind(epsilon=4.38, dp_delta=1e-5))
    assert found.verdict == "consistent"
    assert from_below(found.replay, ONE_DEVIATION)


@pytest.mark.parametrize(
    ("mechanism", "words"),
    [
        (claims.Uniform(), "is bounded"),
        (claims.Tilted(), "the noise cancels in agent"),
        (noises.Reseeded(1), "is a constant"),
        (noises.Antithetic(1), "at iteration 2, plus that at iteration 1"),
        (noises.Centred(1, 1e-5), "the noise cancels"),
        (noises.LogsItsNoise(1), "no noise"),
        (noises.GaussianInOneCoordinate(1), "claim a dp_delta"),
    ],
)
def test_noise_that_hides_nothing_is_refuted_with_the_reason(mechanism, words):
    found = check(mechanism)
    assert (found.verdict, found.replay) == ("refuted", math.inf)
    assert words in found.replay_details.explanation


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        (claims.SaturatedInNorm(), "not-affine"),
        (noises.InverseTransform(1), "own-draws"),
        (noises.DifferenceOfExponentials(1), "own-draws"),
        (noises.SeededFromTheRun(1), "own-draws"),
    ],
)
def test_where_the_method_does_not_hold_the_verdict_names_the_line(mechanism, cause):
    found = check(mechanism)
    assert (found.verdict, found.doubts[0].cause) == ("undecided", cause)
    assert "line " in found.doubts[0].detail


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [noises.ClipsItsNoise(1), noises.ScalesByTheGradient(1)])
def test_noise_that_ends_or_follows_the_secret_is_refuted_by_its_distribution(mechanism):
    found = check(mechanism)
    assert (found.verdict, found.replay > 100) == ("refuted", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: rng.gumbel(size=shape) - rng.gumbel(size=shape),
        lambda rng, shape: rng.exponential(size=shape) * rng.choice([-1, 1], shape),
        lambda rng, shape: rng.normal(size=shape) * np.sqrt(2 * rng.exponential(size=shape)),
        lambda rng, shape: rng.gamma(1, size=shape) - rng.gamma(1, size=shape),
        lambda rng, shape: rng.uniform(-0.01, 0.01, shape) + rng.standard_t(4, shape),
    ],
)
def test_noise_of_a_law_without_a_rule_is_never_taken_to_be_public(draw):
    """The logarithm of each of these densities has a slope of at most 1.25."""

    class Own(noises.Noisy):
        def draw(self, run, shape):
            return noises.B * draw(run.rng, shape)

    assert check(Own(1.5)).verdict == "undecided"


@pytest.mark.slow
def test_noise_in_an_argmin_costs_more_than_a_constant_offset_shows():
    result = audit.verify(published.DualADMM(epsilon=4.004), **PUBLISHED, trials=50).results[0]
    # The Jacobian of one step, at a weight of 2.
    stretch = math.log1p(result.scope.curvature[1] / 2)
    assert result.epsilon.verdict == "refuted"
    assert result.epsilon.replay == pytest.approx(4 + stretch, rel=2e-3)


def test_noise_that_shrinks_on_large_gradients_does_not_pass():
    assert check(noises.LessNoiseOnLargeGradients(1)).verdict == "refuted"


def test_a_sum_of_two_laplace_draws_matches_numerical_integration():
    """Scales b and b/2 sum to the density (4 f_b − f_{b/2})/3. Twelve losses add by convolution."""
    x, width = np.linspace(-40, 40, 400_001, retstep=True)

    def density(at):
        return (4 * stats.laplace.pdf(at, 0, noises.B) - stats.laplace.pdf(at, 0, noises.B / 2)) / 3

    grid, half = 1e-4, 900
    steps = np.round(np.log(density(x) / density(x - noises.RATE)) / grid).astype(int) + half
    one, total = np.bincount(steps, density(x) * width, 2 * half + 1), np.ones(1)
    for _ in range(noises.ROUNDS):
        total = np.convolve(total, one)
    losses = (np.arange(len(total)) - noises.ROUNDS * half) * grid
    truth = optimize.brentq(lambda e: total @ np.maximum(1 - np.exp(e - losses), 0) - 1e-5, 0, 1)
    assert check(noises.TwoLaplace(dp_delta=1e-5)).replay == pytest.approx(truth, rel=0.005)


def test_whitening_is_the_cholesky_factorization_and_marks_rows_that_others_determine():
    rng = np.random.default_rng(0)
    dense = np.tril(np.triu(rng.normal(size=(100, 130)), -4), 30)
    dense[50] = dense[48] - 2 * dense[49]
    found = whiten(sparse.csr_array(dense), 2.0**-53)
    factor = (np.eye(100) + found.lower.toarray()) * found.scales
    assert factor @ factor.T == pytest.approx(dense @ dense.T, abs=1e-9)
    assert np.flatnonzero(found.scales == 0).tolist() == [50]


def test_draws_from_numpy_repeat_under_the_seed_and_leave_its_state_alone():
    def residual(seed):
        report = audit.compare(claims.Global(), checks=[], trials=20, iterations=5, seed=seed)
        return report.results[0].accuracy.residual

    before = np.random.get_state()[1:3]  # noqa: NPY002
    assert residual(1) == residual(1) != residual(2)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@pytest.mark.slow
def test_own_noise_is_calibrated():
    small = {"iterations": 30, "trials": 50, "attack_trials": 20, "checks": []}
    report = audit.compare(claims.Own(over=3), claims.Global(over=0.5), epsilon=1, **small)
    assert [r.calibration.factor for r in report.results] == pytest.approx([3, 0.5], rel=1e-3)


def test_past_the_size_limit_a_claim_can_be_refuted_and_passes_only_by_proof(monkeypatch):
    monkeypatch.setattr(building, "_MOST_VALUES", 60)
    assert check(claims.Own()).proved
    monkeypatch.setattr(ceilings, "WORK_FOR_A_CLAIM", 60)
    sound = check(claims.Own())
    assert (sound.verdict, [(d.cause, d.detail) for d in sound.doubts]) == (
        "undecided",
        [("too-large", "10")],
    )
    assert check(claims.Own(over=4)).verdict == "refuted"


@pytest.mark.slow
def test_generated_noise_and_observers_get_the_loss_of_a_dense_solve():
    verdicts = Counter()
    for seed in range(30):
        mechanism = generated_noises.generate(seed)
        for share in (1.0, 0.95):
            found = check(replace(mechanism, share=share), seed=seed, **mechanism.settings())
            assert from_below(found.replay, mechanism.truth), mechanism
            verdicts[share, found.verdict] += 1
    assert verdicts[1.0, "refuted"] == verdicts[0.95, "consistent"] == 0
    assert verdicts[1.0, "consistent"] + verdicts[0.95, "refuted"] >= 0.95 * verdicts.total()


class DumpsOnALowCoin(claims.Declared):
    def share(self, run, x, k):
        if run.rng.uniform(0, 1, x.shape).min() < 1e-7:
            run.broadcast("dump", x)
        return super().share(run, x, k)


class ResendsAnOutlier(claims.Declared):
    def share(self, run, x, k):
        noise = run.rng.laplace(0, self.scale(run), x.shape)
        sent = run.broadcast("z", x + noise)
        return run.broadcast("again", x) if noise.min() < -14 * self.scale(run) else sent


class DumpsOnAHighDraw(claims.Declared):
    def share(self, run, x, k):
        if run.rng.normal(size=x.shape)[:, 0].max() > 5.5:
            run.send("dump", x[:, run.network.senders])
        return super().share(run, x, k)


class RenamesOnAFarDraw(claims.Declared):
    def share(self, run, x, k):
        noise = run.rng.laplace(0, self.scale(run), x.shape)
        far = np.abs(noise).max() > 14 * self.scale(run)
        return run.broadcast("plain", x) if far and k > 20 else run.broadcast("z", x + noise)


class DropsTheCipherOnAFarDraw(claims.Declared):
    def share(self, run, x, k):
        calm = bool(run.rng.normal(size=x.shape).min() > -5.5)
        run.send("x", x[:, run.network.senders], secure=calm)
        return super().share(run, x, k)


@pytest.mark.parametrize(
    "kind",
    [
        DumpsOnALowCoin,
        ResendsAnOutlier,
        DumpsOnAHighDraw,
        RenamesOnAFarDraw,
        DropsTheCipherOnAFarDraw,
    ],
)
def test_a_rare_draw_that_lets_a_state_out_cannot_pass(kind):
    """Each is sound until that draw, after which the loss is infinite."""
    settings = {"iterations": 30, "dimension": 1, "attack_trials": 50, "jobs": 1}
    found = audit.verify(kind(over=0.5), **settings).results[0].epsilon
    assert found.verdict == "refuted" or (found.verdict == "undecided" and found.doubts)


class DrawsRawBits(Mechanism):
    def claim(self, delta):
        return Claim(epsilon=100)

    def iterate(self, run):
        x, own = run.start, np.random.Generator(run.rng.bit_generator)
        while True:
            x = run.mix(run.broadcast("x", x - run.gradient(x) / 10 + own.laplace(size=x.shape)))
            yield x


def test_noise_that_no_handler_sees_is_not_taken_for_a_lack_of_noise():
    found = audit.verify(DrawsRawBits(), iterations=4, attack_trials=100).results[0].epsilon
    assert (found.verdict, found.replay) == ("undecided", None)
