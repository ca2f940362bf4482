"""Claims about one record: what sampling is worth, and the usual faults of DP-SGD."""

import math

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as pld

import audit
import reports
from audit.loss.evaluating import loss_of
from audit.loss.events import Composition, Mixtures, components
from cases import records
from cases.generated import gaussian_epsilon
from cases.records import Sgd

MANY = {"problem": {"measurements": 20, "dimension": 2}}


def check(mechanism, **settings):
    return audit.verify(mechanism, trials=50, **settings).results[0].epsilon


def sampled(noise, rate, **options):
    return pld.from_gaussian_mechanism(noise, sampling_prob=rate, **options)


def accounted(noise, rate, steps):
    return sampled(noise, rate).self_compose(steps).get_epsilon_for_delta(1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "rate", "steps"), [(1, 0.1, 16), (1, 0.01, 1000), (2, 0.05, 200)]
)
def test_sampling_is_worth_what_an_accountant_says(noise, rate, steps):
    truth = accounted(noise, rate, steps)
    found = check(Sgd(0.95 * truth, noise=noise, rate=rate, steps=steps))
    assert found.verdict == "refuted"
    assert 0.995 * truth < found.replay <= truth


@pytest.mark.parametrize(
    "kind",
    [
        Sgd,
        records.OwnNoise,
        records.NoiseOnEachRecord,
        records.MomentumAfterNoise,
        records.Normalizes,
        records.DropsLargeRecords,
    ],
)
def test_sound_forms_pass_a_tight_claim(kind):
    found = check(kind(), **MANY)
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(3.321, rel=1e-3))


@pytest.mark.slow
def test_steps_that_differ_and_a_step_that_is_sent_late_are_composed():
    total = sampled(1, 0.1)
    for k in range(1, 16):
        total = total.compose(sampled(0.98**k, 0.1))
    assert check(records.Decaying()).replay == pytest.approx(
        total.get_epsilon_for_delta(1e-5), 2e-3
    )
    assert check(records.SendsFirst()).replay == pytest.approx(accounted(1, 0.1, 15), 2e-3)


@pytest.mark.slow
def test_two_batches_in_one_message_are_a_mixture_of_three_shifts():
    step = pld.from_mixture_gaussian_mechanism(
        2**0.5, [0, 1, 2], [0.81, 0.18, 0.01], value_discretization_interval=1e-2
    )
    truth = step.self_compose(16).get_epsilon_for_delta(1e-5)
    found = check(records.LocalSteps(1.001 * truth))
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(truth, 2e-3))


@pytest.mark.parametrize(
    ("adjacency", "step"),
    [
        ("add-remove-record", math.log(0.9 + 0.1 * math.e)),
        ("replace-record", math.log((0.9 + 0.1 * math.e) / (0.9 + 0.1 / math.e))),
    ],
)
def test_laplace_noise_has_the_amplified_pure_epsilon(adjacency, step):
    found = check(records.PureSgd(16.01 * step, dp_delta=0, adjacency=adjacency))
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(16 * step, rel=1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, MANY], ids=["one record", "twenty"])
@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [
        (records.ClipsTheSum, 14, 14.39),
        (records.ClipsTheSumWithOwnNoise, 14, 14.39),
        (records.ClipsEachCoordinate, 6.82, 6.84),
        (records.ClipsEachLayer, 6.82, 6.84),
        (records.ClipsMicrobatches, 14, 14.39),
        (records.ForgetsTheNorm, 14.35, 14.39),
        (records.DividesByTheRealSize, 5, 100),
        (records.DividesOwnNoiseByTheRealSize, 5, 100),
        (records.DividesBeforeTheNoise, 5, 1000),
        (records.MomentumBeforeNoise, 10, 1000),
        (records.ReusesItsBatch, 10, gaussian_epsilon(4)),
        (records.AdaptiveNorm, 5, math.inf),
        (records.NeverClips, math.inf, math.inf),
        (records.SkipsTheLastRecord, math.inf, math.inf),
        (records.ClipsOneSide, math.inf, math.inf),
        (records.PublishesTheSize, math.inf, math.inf),
    ],
)
def test_a_fault_is_refuted(kind, least, most, settings):
    """A doubled shift gives an accountant 14.38, and one that is √2 times as large 6.835."""
    found = check(kind(), **settings)
    assert found.verdict == "refuted"
    assert least <= found.replay <= most


@pytest.mark.parametrize("kind", [records.ClipsTheSum, records.DividesOwnNoiseByTheRealSize])
def test_a_fault_is_refuted_without_sampling_too(kind):
    assert check(Sgd(4.38, noise=4, rate=1)).verdict == "consistent"
    assert check(kind(4.38, noise=4, rate=1)).replay > 0.999 * gaussian_epsilon(2)


@pytest.mark.parametrize(
    ("mechanism", "settings", "cause"),
    [
        (records.MomentumBeforeNoise(100), {}, "sampling-bounds"),
        (records.TwoBatchesOpposed(6), {}, "sampling-bounds"),
        (records.DividesByTheRealSize(100), {}, "other-records"),
        (Sgd(adjacency="gradient-l2", rate=1), MANY, "several-records"),
    ],
)
def test_a_claim_above_a_bound_that_may_be_loose_is_undecided(mechanism, settings, cause):
    found = check(mechanism, **settings)
    assert (found.verdict, [doubt.cause for doubt in found.doubts]) == ("undecided", [cause])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [records.ClipsTheSum, records.ForgetsTheNorm])
def test_the_counterexample_runs_again(kind, tmp_path):
    first = audit.verify(kind(), trials=50, out=tmp_path).results[0].epsilon
    again = audit.run(tmp_path / "counterexample-1.toml").results[0].epsilon
    assert (again.verdict, again.replay) == ("refuted", pytest.approx(first.replay))


def test_a_stored_report_and_counterexample_on_records_open_whole(root):
    stored = reports.read_report(root / "tests/samples/report-2-records.json").results[0]
    again = audit.run(root / "tests/samples/counterexample-1-records.toml").results[0]
    assert stored.terms.adjacency == again.terms.adjacency == "replace-record"
    assert stored.epsilon.stands_under[0].adjacency == "add-remove-record"
    assert again.epsilon.verdict == "refuted"
    assert again.epsilon.replay == pytest.approx(stored.epsilon.replay, rel=1e-3)


@pytest.mark.parametrize("dp_delta", [1e-2, 1e-5, 1e-9])
def test_steps_without_sampling_compose_to_one_gaussian(dp_delta):
    one = np.ones(1)
    step = Mixtures("gaussian", components(one, 0 * one), components(one, 0.05 * one))
    truth = gaussian_epsilon(0.05 * 900**0.5, dp_delta)
    bound = loss_of(Composition([step] * 900), dp_delta)
    assert 0.997 * truth < bound.lower < truth < bound.upper < 1.003 * truth
