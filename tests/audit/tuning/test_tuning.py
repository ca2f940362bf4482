import math
import tomllib

import numpy as np
import pytest

import audit
from audit.planning.commands import plan_scenario
from audit.tuning.strategies import STRATEGIES, explore
from mechanisms import Algorithm1, InputError
from mechanisms.mechanism import Conditions

SMALL = {"iterations": 30, "trials": 100, "attack_trials": 50, "checks": []}


def largest_sign_of_loss(result):
    return max([result.epsilon.replay, *(doubt.figure for doubt in result.epsilon.doubts)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["diadsp", "algorithm1", "dpop", "pp-doagt", "diff-tv-ab", "weakening-factors"]
)
def test_calibration_brings_the_largest_sign_of_loss_to_the_budget(name):
    result = audit.compare(name, epsilon=2, **SMALL).results[0]
    assert largest_sign_of_loss(result) == pytest.approx(2, rel=1e-9)
    assert result.epsilon.upper >= 2 * (1 - 1e-9)
    assert result.epsilon.claimed is None


@pytest.mark.slow
def test_calibrating_a_users_mechanism_finds_the_known_factor(root):
    report = audit.compare(
        *(
            f"{root}/examples/faults.py:{name}"
            for name in ("TrueStateConsensus", "SoundGaussian", "SoundOwnNoise")
        ),
        "dgd",
        epsilon=1,
        **SMALL,
    )
    laplace, gaussian, own, bare = (result.calibration for result in report.results)
    assert laplace.factor == pytest.approx(1.5, rel=1e-4)
    assert gaussian.factor == pytest.approx(3.7306 / math.sqrt(2 * math.log(1.25e5)), rel=1e-3)
    assert (own.factor, bare.factor) == (pytest.approx(1, rel=1e-4), None)
    assert "no noise" in bare.reason
    texts = [finding.text for finding in report.findings]
    assert sum("could not be scaled" in text for text in texts) == 1
    assert sum("is no proof" in text for text in texts) == 3


@pytest.mark.slow
def test_calibrated_noise_reaches_the_simulation_and_the_attacks():
    settings = {**SMALL, "checks": ["leakage"], "attacks": ["whole-trace"], "iterations": 40}
    steep = {"q1": 0.25, "q2": 0.5}
    scaled = audit.compare(Algorithm1(**steep), epsilon=0.1, **settings).results[0]
    direct = audit.compare(Algorithm1(epsilon=0.1, **steep), **settings).results[0]
    assert scaled.accuracy.residual == pytest.approx(direct.accuracy.residual, rel=1e-3)
    assert scaled.accuracy.theory.bound == pytest.approx(direct.accuracy.theory.bound, rel=1e-3)
    assert scaled.leakage[0].error == pytest.approx(direct.leakage[0].error, rel=1e-3)


def test_theorem2_is_the_papers_formula(setting):
    gamma, q1, q2, epsilon, delta, n, p, mu, big, c1, c2 = 0.01, 0.5, 0.8, 2, 3, 3, 2, 1.5, 4, 5, 7
    shared = delta**2 * q2**2 / (epsilon**2 * (q2 - q1) ** 2)
    printed = (
        math.exp(-mu * gamma / (1 - q1)) * c1
        + gamma * c2 * big**2 / (n * mu * (1 - q1))
        + 2 * p * gamma**2 * shared / (1 - q2**2)
        + (4 * p * big + 2 * p * big**2 / mu) * gamma**3 * shared / (1 - q1 * q2**2)
    )
    mechanism = Algorithm1(epsilon=epsilon, gamma=gamma, q1=q1, q2=q2, calibration="paper")
    found = mechanism.accuracy_bound(Conditions(setting().network, delta, 1, p, mu, big, c1, c2))
    assert found == (pytest.approx(printed), False)


def test_the_bound_holds_where_its_condition_is_met():
    theory = audit.compare(Algorithm1(q1=0.01, q2=0.5), **SMALL).results[0].accuracy.theory
    assert theory.applies
    assert 0 < theory.measured < theory.bound


def test_runs_that_never_reach_the_target_are_counted():
    report = audit.compare(
        "gradient-tracking", "gossip", **{**SMALL, "iterations": 400}, stop_below=1e-4
    )
    tracking, gossip = (result.accuracy for result in report.results)
    assert None not in tracking.stopping.iterations[:3]
    assert min(filter(None, tracking.stopping.iterations)) <= 1 + np.argmax(
        np.array(tracking.low) < 1e-4
    )
    assert gossip.stopping.iterations.count(None) >= 98
    assert any("runs never got" in finding.text for finding in report.findings)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_strategy_leaves_a_local_minimum_within_its_budget(strategy):
    calls = []

    def two_wells(point):
        calls.append(point)
        return min(1 + 30 * ((point - 0.1) ** 2).sum(), 30 * ((point - 0.7) ** 2).sum())

    ranked = explore(two_wells, np.full(2, 0.1), strategy, 120, np.random.default_rng(0))
    np.testing.assert_allclose(ranked[0], 0.7, atol=0.03)
    assert len(ranked) == len(calls) <= 120


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_tune_prints_a_scenario_that_is_more_accurate_and_keeps_its_claim(cli, tmp_path, strategy):
    done = cli(f"tune --epsilon 0.3 --strategy {strategy} --evaluations 40 --iterations 40")
    assert "spends privacy" in done.out
    assert tomllib.loads(done.out)["mechanisms"][0]["parameters"]["epsilon"] == 0.3
    (tmp_path / "tuned.toml").write_text(done.out)
    settings = {**SMALL, "iterations": 40, "trials": 500, "seed": 9, "checks": ["epsilon"]}
    tuned = audit.run(tmp_path / "tuned.toml", **settings).results[0]
    assert tuned.epsilon.verdict == "consistent"
    assert (
        tuned.accuracy.residual
        < audit.compare(Algorithm1(epsilon=0.3), **settings).results[0].accuracy.residual
    )


def test_tuning_on_the_bound_lowers_the_bound():
    from audit.checks.accuracy import conditions_at_start
    from audit.planning.commands import plan_kind

    found = audit.tune(objective="bound", evaluations=100, iterations=5)
    conditions = conditions_at_start(
        plan_kind("compare", ["dgd"], {}).experiments[0].simulation.setting, 0
    )
    assert found.bound < 0.1 * Algorithm1().accuracy_bound(conditions).value


def gain_on_fresh_trials(tmp_path):
    """By how many standard errors the tuned residual is below the given one, both at ε = 1."""
    found = audit.tune("pp-doagt", epsilon=1, evaluations=30, iterations=20)
    (tmp_path / "tuned.toml").write_text(found.toml)
    settings = {**SMALL, "iterations": 20, "trials": 2000, "seed": 9}
    (tuned,) = audit.run(tmp_path / "tuned.toml", **settings).results
    (given,) = audit.compare("pp-doagt", epsilon=1, **settings).results
    assert list(map(largest_sign_of_loss, (tuned, given))) == pytest.approx([1, 1], rel=0.01)
    errors = math.hypot(tuned.accuracy.deviation, given.accuracy.deviation) / math.sqrt(2000)
    return (given.accuracy.residual - tuned.accuracy.residual) / errors


@pytest.mark.slow
def test_a_rival_is_tuned_at_its_replayed_budget(tmp_path):
    assert gain_on_fresh_trials(tmp_path) > 4


@pytest.mark.slow
def test_a_tuner_that_does_nothing_would_fail_that_test(tmp_path, monkeypatch):
    monkeypatch.setattr("audit.tuning.tuner.explore", lambda objective, start, *_: [start])
    assert gain_on_fresh_trials(tmp_path) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("mechanism", "settings", "cause"),
    [
        ("pp-doagt", {}, "would trade its privacy away"),
        ("dgd", {"epsilon": 1}, "needs declared Laplace noise"),
        ("dgd", {"objective": "bound"}, "no accuracy bound"),
        ("gossip", {}, "nothing as tunable"),
        ("dgd", {"vary": {"k": (1, 2)}}, "Did you mean 'k0'"),
        ("dgd", {"vary": {"a": (2, 1)}}, "0 < low < high"),
        ("dgd", {"strategy": "coordinat"}, "Did you mean 'coordinate'"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(mechanism, settings, cause):
    with pytest.raises(InputError, match=cause):
        audit.tune(mechanism, **settings)


def test_the_rivals_of_paper_convergence_have_algorithm1s_noise():
    rows = plan_scenario("paper-convergence", {}).experiments
    for first in (0, 5, 10):
        ours, _, _, *rivals = (row.simulation.mechanism for row in rows[first : first + 5])
        for rival in rivals:
            assert rival.laplace(7).scale == pytest.approx(ours.noise_scale(7, 1.0), rel=1e-5)


@pytest.mark.slow
def test_paper_cost_counts_p_against_2p(cli, tmp_path):
    done = cli("run paper-cost --trials 10 --iterations 5 --network ring:4 --jobs 1")
    costs = [result["cost"] for result in done.report["results"]]
    assert [(cost["numbers_sent"], cost["noise_draws"]) for cost in costs] == [(2, 2)] * 2 + [
        (4, 4)
    ] * 5
    assert "10 of 10" in done.out
    assert (tmp_path / "privaudit-report/figures/stopping-time.svg").exists()


@pytest.mark.slow
def test_a_frontier_is_tuned_calibrated_drawn_and_repeatable(tmp_path):
    (tmp_path / "s.toml").write_text(
        'tune = 10\nchecks = ["leakage"]\nattacks = ["whole-trace"]\ntrials = 60\niterations = 8\n'
        'attack_trials = 20\n[[mechanisms]]\nname = "dpop"\nepsilon = [1, 10]\n'
        '[[mechanisms]]\nname = "dgd"'
    )
    report = audit.run(tmp_path / "s.toml", out=tmp_path / "out")
    assert [result.label for result in report.results] == ["dpop, ε = 1", "dpop, ε = 10", "dgd"]
    assert {result.tuning.evaluations for result in report.results} == {10}
    assert [result.epsilon.replay for result in report.results[:2]] == pytest.approx(
        [1, 10], rel=2e-4
    )
    assert {"frontier-epsilon.svg", "frontier-leakage.svg"} <= {
        p.name for p in (tmp_path / "out/figures").iterdir()
    }
    assert audit.run(tmp_path / "out/resolved-scenario.toml").results == report.results
