"""The search finds the worst pair of mechanisms that are not written like the paper's."""

import math
from dataclasses import replace

import numpy as np
import pytest

import audit
from audit.replay.adjacency import GradientL1
from audit.replay.batches import PairBatch, curvature_of
from audit.scenarios.files import read_scenario
from audit.scenarios.pair import Pair
from cases import claims, published, variations
from cases.generated import gaussian_epsilon, generate
from mechanisms import Claim, InputError

PUBLISHED = {"network": "ring:8", "iterations": 16, "delta": 1, "dimension": 1}
INF = math.inf
RESONANT = 0.05 / 0.4 * np.linalg.norm(np.cumsum(0.9 ** np.arange(16)))
"""An offset that alternates in sign builds up in noise that is carried over with λ = −0.9."""


def check(mechanism, **settings):
    usual = {"iterations": 30 if type(mechanism).__module__ == claims.__name__ else 20}
    if isinstance(mechanism, published.Claiming):
        usual = PUBLISHED
    return audit.verify(mechanism, **{**usual, "trials": 50, **settings}).results[0].epsilon


def name(value):
    return type(value).__name__ if hasattr(value, "iterate") else ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "settings", "truth"),
    [
        (claims.Timestamped(), {}, INF),
        (variations.PacketHeader(), {}, INF),
        (variations.ByteCounter(over=1.01), {}, 1.01),
        (variations.SingleBuffer(over=1.01), {}, 1.01),
        (claims.HalfPrecision(over=10), {}, 10),
        (claims.TellingLinks(), {}, INF),
        (claims.LateMixing(), {}, INF),
        (variations.LazyLink(), {}, INF),
        (variations.EventTriggered(), {}, INF),
        (variations.OverflowFlag(), {}, INF),
        (variations.CautiousNoise(), {}, INF),
        (variations.BorrowedGradient(over=0.01), {"iterations": 171, "network": "ring:13"}, INF),
        (claims.SecureAside(over=2), {}, 2),
        (variations.SecureRelay(over=0.5), {}, 1.5),
        (variations.DropOutliers(), {}, 1e5 * 2**0.5),
        (variations.Ternary(), {"dimension": 5}, 500),
        (variations.FixedPoint(over=1.01 / 62.5), {}, 1.01),
        (variations.Normalized(), {}, 200 * 2**0.5),
        (variations.ScaledIntoL1Ball(), {}, 2),
        (claims.WeakCoordinate(over=0.5), {"dimension": 20}, 5),
        (variations.WeakCorner(), {"dimension": 12, "network": "ring:40"}, 4),
        (variations.Preconditioned(), {"dimension": 30}, 30),
        (variations.CoordinateDescent(over=1.01), {"dimension": 4}, 1.01),
        (claims.Tracker(), {}, 59 / 30),
        (variations.Optimistic(), {}, 59 / 20),
        (variations.Delayed(), {}, 1.6),
        (variations.ClippedOptimistic(over=0.5), {}, 59 / 40),
        (claims.GaussianTracker(), {}, gaussian_epsilon(117**0.5 / (0.55 * 3.7306))),
        (claims.Clipped(over=2), {}, 2),
        (variations.SoftClipped(over=1.02), {}, 1.02),
        (published.CorrelatedInTime(epsilon=0.8, lam=-0.9), {}, gaussian_epsilon(RESONANT)),
        (claims.ManyShifts(), {"iterations": 1000}, 171.1),
    ],
    ids=name,
)
def test_a_false_claim_is_refuted_with_its_true_epsilon(mechanism, settings, truth):
    found = check(mechanism, **settings)
    assert (found.verdict, found.refuted_by[0]) == ("refuted", "replay")
    assert found.replay == pytest.approx(truth, rel=5e-3)


@pytest.mark.parametrize(
    ("mechanism", "settings", "truth"),
    [
        (claims.Declared(over=0.7, dp_delta=1e-16), {}, 0.7),
        (claims.SingleGradient(), {}, 1),
        (variations.SingleBuffer(), {}, 1),
        (variations.PseudoGradient(), {}, 1),
        (variations.HalfAfterNoise(), {}, 1),
        (variations.ByteCounter(), {}, 1),
        (claims.SecureAside(), {}, 1),
        (variations.SecureRelay(over=1 / 3), {}, 1),
        (variations.FixedPoint(over=1 / 62.5), {}, 1),
        (variations.CoordinateDescent(), {"dimension": 4}, 1),
        (variations.Anchored(), {}, 1),
        (variations.Delayed(over=1 / 1.6), {}, 1),
        (claims.Clipped(), {}, 1),
        (published.CorrelatedInTime(epsilon=4.11), {}, 4.108),
        (published.Muffliato(epsilon=4.38), {}, 4.377),
        (published.ClippedDescent(epsilon=4.38), {}, 4.377),
        (published.FederatedAveraging(epsilon=4.38), {"network": "star:8"}, 4.377),
        (published.SecureGossip(epsilon=0.1), {}, 0),
    ],
    ids=name,
)
def test_a_tight_claim_is_consistent(mechanism, settings, truth):
    found = check(mechanism, **settings)
    assert (found.verdict, found.doubts) == ("consistent", [])
    assert found.replay == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        (claims.SaturatedInNorm(), "not-affine"),
        (variations.OwnGenerator(), "unseeded"),
        (variations.LogisticNoise(), "unknown-noise"),
        (variations.TruncatedNoise(), "unknown-noise"),
        (published.Consensus(epsilon=1), "unused-cost"),
        (variations.LongWarmUp(), "nothing-sent"),
        (claims.HalfPrecision(over=0.5), "rounding"),
        (variations.FarOrigin(over=0.5), "rounding"),
    ],
    ids=lambda value: name(value) or value,
)
def test_a_claim_that_replay_does_not_cover_is_undecided(mechanism, cause):
    found = check(mechanism)
    causes = [doubt.cause for doubt in found.doubts if doubt.cause != "no-bound"]
    assert (found.verdict, causes) == ("undecided", [cause])


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [variations.RareFailure(), variations.RareGlobalFailure()])
def test_noise_that_fails_once_in_a_billion_is_refuted_by_its_distribution(mechanism):
    assert check(mechanism).verdict == "refuted"


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [claims.TopOne(), variations.LateSparsifier()], ids=name)
def test_a_jump_that_grows_with_the_gradient_passes_no_claim(mechanism):
    found = check(mechanism)
    assert found.verdict == "refuted"
    assert found.replay > 1e9
    assert found.attack > 0.9 * found.attack_details.most

    class Generous(type(mechanism)):
        def claim(self, delta):
            return Claim(epsilon=1e20)

    drowned = check(Generous())
    assert (drowned.verdict, drowned.doubts[0].cause) == ("undecided", "unbounded")


def test_a_claim_that_rests_on_strong_convexity_must_say_so():
    def verify(over, **settings):
        keys = {"iterations": 20, "trials": 50, "dimension": 1, **settings}
        return audit.verify(variations.Proximal(over), **keys).results[0]

    silent, stated, false = (
        verify(1.0),
        verify(1.0, curvature=(1, 9)),
        verify(1.3, curvature=(1, 9)),
    )
    assert (silent.epsilon.verdict, silent.epsilon.replay) == ("refuted", pytest.approx(1.5))
    assert "Claim(curvature=" in " ".join(silent.epsilon.notes)
    assert (stated.epsilon.proved, stated.sensitivity.proved) == (True, True)
    assert (false.epsilon.verdict, false.sensitivity.holds) == ("refuted", False)


def test_a_schedule_that_no_pair_follows_blocks_a_pass_and_refutes_nothing():
    found = check(variations.Projected(over=1 / 2.6))  # the schedule gives 2.95/2.6
    assert (found.verdict, found.doubts[0].cause) == ("undecided", "unreached")
    assert found.replay < 1 < found.doubts[0].figure == pytest.approx(2.95 / 2.6)


@pytest.mark.slow
def test_shifts_that_vary_get_a_tight_bound_from_tilted_traces():
    # Each squared shift is 0.81 or 1 times the largest, with even chances.
    shift = 1 / claims.get_sigma_gaussian(1.2, 1e-5)
    truth = gaussian_epsilon(shift * 0.905**0.5)
    found = check(variations.NoisyGain(over=1.2))
    assert (found.verdict, found.curve) == ("refuted", None)
    assert 0.97 * truth < found.replay < 1.005 * truth
    between = check(variations.NoisyGain(over=1.03))
    assert (between.verdict, between.doubts[0].cause) == ("undecided", "varying")


@pytest.mark.slow
def test_a_learned_attack_is_given_the_pairs_that_the_search_found():
    class RoundedTopOne(claims.Rounded, claims.TopOne):
        pass

    assert check(RoundedTopOne(), trials=300).refuted_by == ["attack"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(20), 33, 44, 243, 459])  # the last four hide float32 well
def test_no_generated_claim_gets_a_wrong_verdict(seed):
    mechanism = generate(seed)
    true, low = (
        check(replace(mechanism, share=share), seed=seed, **mechanism.settings())
        for share in (1.0, 0.95)
    )
    assert true.verdict != "refuted"
    assert low.verdict != "consistent"
    plain = mechanism.memory in ("none", "momentum") or mechanism.kind == "laplace"
    if plain and mechanism.precision == "double":
        assert (true.verdict, low.verdict) == ("consistent", "refuted")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "settings", "change"),
    [
        (claims.Tracker(), {}, "ridge"),
        (variations.ClippedOptimistic(), {}, "ridge"),
        (variations.CoordinateDescent(over=2), {"dimension": 3}, "bumps"),
        (claims.TopOne(), {}, "offset"),
        (variations.LazyLink(), {}, "offset"),
    ],
    ids=name,
)
def test_a_counterexample_is_an_adjacent_pair_that_replays_alone(
    tmp_path, setting, mechanism, settings, change
):
    found = check(mechanism, out=tmp_path, **settings)
    saved = tmp_path / found.replay_details.counterexample
    again = audit.run(saved).results[0].epsilon
    assert (again.verdict, again.replay) == ("refuted", found.replay)
    assert again.replay_details.pairs_tried == 1

    pair = Pair(**read_scenario(str(saved))[0]["pairs"][0])
    where = setting(dimension=settings.get("dimension", 2))
    assert pair.change.kind == change
    batch, rng = PairBatch(where, GradientL1(), [pair], 0, copies=20_000), np.random.default_rng(0)
    unit = np.array(pair.direction) / np.abs(pair.direction).sum()
    shape = vars(pair.change)
    marks = np.array(
        shape.get("centres") or np.outer(shape.get("knots", [0, 1]), unit / (unit @ unit))
    )
    spread = np.linalg.norm(marks[1] - marks[0]) * 10 ** rng.uniform(-4, 0, (20_000, 1, 1))
    x = rng.choice(marks, (20_000, 1)) + spread * rng.normal(size=batch.start.shape)

    def offset(at):
        return batch.gradient(at, True) - batch.gradient(at, False)

    rounding = 1e-15 * np.abs(batch.gradient(x, True)).max()
    assert np.abs(offset(x)).sum(axis=(1, 2)).max() <= where.delta * (1 + 1e-12) + 8 * rounding
    if change != "offset":
        # It is a gradient if its Jacobian is symmetric, and convex if that bends less than μ.
        steps = 1e-4 * spread[:, :, :, None] * np.eye(x.shape[2])
        columns = [offset(x + step) - offset(x - step) for step in steps.transpose(3, 0, 1, 2)]
        jacobian = np.stack(columns, axis=3).sum(axis=1) / (2e-4 * spread)
        clean = spread[:, 0, 0] * np.abs(jacobian).max() * 1e-4 > 1e3 * rounding
        lopsided = np.abs(jacobian - jacobian.swapaxes(1, 2)).max(axis=(1, 2))[clean]
        assert np.quantile(lopsided, 0.98) < 1e-2 * np.abs(jacobian[clean]).max()
        if not pair.base.split:
            convexity = curvature_of(where, 0)[0] * (pair.base.curvature or 1)
            assert np.linalg.norm(jacobian[clean], 2, axis=(1, 2)).max() < 0.51 * convexity


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"change": "ridge"}, "needs knots"),
        ({"change": "ridge", "knots": [0, 1], "heights": [1, 1.5]}, r"in \[-1, 1\]"),
        ({"change": "ridge", "knots": [1, 0], "heights": [1, 0]}, "must increase"),
        ({"change": "bumps", "centres": [[0], [1]], "offsets": [[1], [2]]}, "at most 1"),
        ({"change": "bumps", "centres": [[1], [1]], "offsets": [[1], [1]]}, "must advance"),
        ({"gradient": [1, 2, 3]}, "gradient has 3 entries"),
        ({"gradient": [1], "centred": True}, "cannot go with centred"),
        ({"curvature": 0.5}, "need a gradient"),
        ({"gradient": [1], "curvature": 2}, r"pairs\[1\].curvature: should be less"),
        ({"change": "wav"}, "Did you mean 'wave'"),
        ({"kind": "wave"}, "Did you mean 'change'"),
        ({"frequncy": 1}, "Did you mean 'frequency'"),
        ({"knots": [1]}, "unknown key 'knots'"),
    ],
)
def test_a_pair_that_would_not_be_adjacent_or_makes_no_sense_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        audit.verify("algorithm1", pairs=[{"agent": 1, **keys}])


@pytest.mark.slow
def test_calibration_is_on_the_steered_loss():
    small = {"iterations": 30, "trials": 50, "attack_trials": 20, "checks": [], "dimension": 2}
    report = audit.compare(
        claims.Tracker(), claims.Clipped(over=2), claims.TopOne(), epsilon=1, **small
    )
    tracker, clipped, top = (result.calibration for result in report.results)
    assert tracker.factor == pytest.approx(59 / 30, rel=1e-4)
    sigma = claims.get_sigma_gaussian
    assert clipped.factor == pytest.approx(sigma(1, 1e-5) / sigma(2, 1e-5), rel=1e-3)
    assert top.factor is None
    assert "no bound" in top.reason
    (boxed,) = audit.compare(variations.Projected(), epsilon=1, **small).results
    # An alternating offset shifts the first of 30 messages by 2 and the rest by 3, in units of 20.
    assert boxed.calibration.factor == pytest.approx((2 + 3 * 29) / 20, rel=1e-4)
    assert boxed.epsilon.replay < 1


@pytest.mark.slow
def test_a_built_in_tracker_spends_at_least_two_deltas_in_each_message():
    scales = 0.025 * 0.99 ** np.arange(200)
    assert check("diadsp", iterations=200).replay > (0.01 / scales).sum() * 1.98
