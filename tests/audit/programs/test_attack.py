"""The attack on a program's sampled outputs."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy import stats

import audit
from audit.checks.epsilon.looks import Trials
from audit.checks.epsilon.power import smallest_caught
from audit.estimators.epsilon_bounds import paired_lower_bound, rho_lower_bound
from audit.loss.shuffled import shuffled_epsilon
from audit.loss.verdict import Budget
from cases.programs import ONE, SCALAR, SHARED


def by_hand(x, scale=1.0):
    """Laplace noise that the audit cannot follow."""
    return x + scale * (random.expovariate(1) - random.expovariate(1))


def check(function, **settings):
    return audit.verify_program(function, [SCALAR], **settings).results[0].epsilon


def test_the_looks_double_within_their_budget():
    assert Trials(40_000, 100_000).segments == [2500, 2500, 5000, 10_000, 20_000, 40_000]
    assert Trials(101, 101).segments == [25, 25, 51]


def test_a_gross_fault_takes_one_look_and_a_small_one_takes_more():
    gross, small = (check(by_hand, epsilon=claim) for claim in (0.5, 0.93))
    assert (gross.verdict, small.verdict) == ("refuted", "refuted")
    assert gross.attack_details.trials == 5000 < small.attack_details.trials
    assert max(gross.attack, small.attack) <= 1


@pytest.mark.slow
def test_a_tight_claim_is_refuted_no_more_often_than_the_confidence_allows():
    runs = [
        check(by_hand, epsilon=1, seed=seed, calls=12_000, confidence=0.8) for seed in range(40)
    ]
    assert sum(run.verdict == "refuted" for run in runs) <= stats.binom.ppf(0.999, 40, 0.2)


@pytest.mark.slow
def test_the_samples_do_not_depend_on_the_number_of_cores(monkeypatch):
    def release(x):
        return by_hand(x) + SHARED.exponential() + np.random.default_rng().exponential()

    found = []
    for cores in (1, 3):
        monkeypatch.setattr("loky.cpu_count", lambda cores=cores: cores)
        monkeypatch.setattr("audit.programs.sampling._STEPS_WORTH_A_FORK", 0)
        found.append(check(release, epsilon=5, trials=8000).attack_details)
    assert found[0] == found[1]


def test_workers_are_not_given_a_generator_that_they_would_all_repeat(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    monkeypatch.setattr("audit.programs.sampling._STEPS_WORTH_A_FORK", 0)
    bits, calls = np.random.PCG64(), itertools.count()

    def release(x):
        return x + stats.laplace.ppf(bits.random_raw() / 2**64) + 0 * len([next(calls)])

    monkeypatch.setattr("audit.programs.scripted.changed", lambda *_: None)
    check(release, epsilon=5, trials=400)
    assert next(calls) > 800


def test_sampling_leaves_a_users_generator_in_a_state_of_its_own():
    def after_an_audit():
        rng = np.random.default_rng()
        check(lambda x: x + rng.exponential(), epsilon=5, trials=80)
        return rng.random()

    assert after_an_audit() != after_an_audit()


def test_inputs_that_use_other_draws_are_not_paired():
    def release(x):
        return by_hand(x / 10) + 0 * sum(random.random() for _ in range(int(x)))

    assert check(lambda x: by_hand(x / 10), epsilon=0.05).attack_details.both is not None
    assert check(release, epsilon=0.05).attack_details.both is None


@pytest.mark.slow
def test_a_coin_that_both_inputs_share_does_not_refute_a_tight_claim():
    def response(bit):
        return bit != (random.random() < 1 / (1 + math.e))

    runs = (
        check(response, epsilon=1, seed=seed, calls=30_000, confidence=0.5) for seed in range(20)
    )
    assert {run.verdict for run in runs} == {"undecided"}


def test_the_paired_bound_holds_at_its_confidence_and_is_close():
    counts = np.random.default_rng(0).multinomial(20_000, [0.02, 0.004, 0.001, 0.975], 2000)
    both, ours, theirs, _ = counts.T
    bounds = paired_lower_bound(both + ours, both + theirs, both, 20_000, 0.9)
    truth = math.log(0.024 / 0.021)
    assert (bounds > truth).mean() <= 0.1
    assert bounds.mean() > truth / 3


@pytest.mark.parametrize("shift", [0.3, 1.0, 3.0])
def test_no_threshold_shows_more_than_a_gaussians_rho(shift):
    alarms = np.geomspace(1e-6, 0.999, 200)
    hits = stats.norm.cdf(stats.norm.ppf(alarms) + shift)
    shown = rho_lower_bound(hits * 10**9, alarms * 10**9, 10**9, 0.95).max()
    assert shift**2 / 4 < shown <= shift**2 / 2


@pytest.mark.parametrize("currency", [{"mu": 1}, {"rho": 0.5}])
def test_mu_and_rho_are_tested_on_their_own_curves(currency):
    def release(x, scale):
        return x + scale * math.sqrt(-2 * math.log(1 - random.random())) * math.cos(
            7e3 * random.random()
        )

    false, true = (check(lambda x, s=s: release(x, s), trials=8000, **currency) for s in (0.6, 1))
    assert (false.verdict, false.attack < ONE, true.verdict) == ("refuted", True, "undecided")


def test_it_says_how_large_a_fault_it_would_have_caught_and_that_is_so():
    report = audit.verify_program(by_hand, [SCALAR], epsilon=1.5, trials=4000)
    caught = report.results[0].epsilon.attack_details.caught
    assert f"true ε is {caught:.3g} or more" in " ".join(each.text for each in report.findings)
    assert (
        check(lambda x: by_hand(x * caught * 1.25), epsilon=1.5, trials=4000).verdict == "refuted"
    )
    assert smallest_caught(Budget(10.0, 0.0), 2000, 0.95) == math.inf


def test_a_pass_is_not_contradicted_by_chance_and_no_remark_says_that_it_was():
    for seed in range(8):
        found = check(
            lambda x: x + SHARED.laplace(), epsilon=1, seed=seed, confidence=0.5, trials=400
        )
        assert (found.verdict, found.attack <= 1) == ("consistent", True)
        assert not any("by chance" in note for note in found.notes)


def test_with_one_position_a_shuffle_is_a_gaussian_shift():
    epochs = [np.array([[[0.0]], [[0.5]]])] * 4
    assert 0.97 * ONE < shuffled_epsilon(epochs, 1e-5, np.random.default_rng(0)) <= ONE
