"""A claim on persons has both bounds, for the person who costs most."""

from dataclasses import dataclass

import numpy as np
import pytest

import audit
from cases.people import COLUMNS, table, with_one
from mechanisms import Claim, Gaussian, InputError, Laplace, Mechanism
from mechanisms.algorithms.clipped import gaussian_epsilon

WHOLE = {"noise": 20, "rate": 1}


def verified(mechanism, holdings, adjacency="add-remove-person", iterations=16, **more):
    settings = {"adjacency": adjacency, "iterations": iterations, "trials": 100, **COLUMNS, **more}
    settings.setdefault("checks", ["epsilon"])
    return audit.verify(mechanism, data=with_one(holdings, others=1), **settings).results[0]


@pytest.mark.parametrize(
    ("holdings", "adjacency", "shift"),
    [
        ([10, 0, 0], "add-remove-person", 10),
        ([0, 0, 5], "replace-person", 10),
        ([0, 6, 8], "add-remove-person", 10),
    ],
)
def test_both_bounds_meet_at_the_loss_of_the_heaviest_person(holdings, adjacency, shift):
    found = verified("dp-sgd", holdings, adjacency, parameters=WHOLE)
    truth = gaussian_epsilon(shift * 4 / 20, 1e-5)
    assert truth == pytest.approx(9.997, abs=1e-3)
    assert [found.epsilon.replay, found.epsilon.upper] == pytest.approx([truth] * 2, rel=1e-6)
    assert (found.epsilon.verdict, found.epsilon.stands_under[0].adjacency[-6:]) == (
        "refuted",
        "record",
    )
    assert [(own.persons, own.records) for own in found.persons] == [(1, sum(holdings)), (3, 1)]
    assert found.persons[1].replay < 0.2 * found.persons[0].replay


@pytest.mark.slow
@pytest.mark.parametrize(("holdings", "truth"), [([5, 0, 0], 1.8017), ([3, 2, 0], 1.2434)])
def test_sampled_rows_make_a_mixture(holdings, truth):
    found = verified(
        "dp-sgd", holdings, iterations=50, parameters={"noise": 8, "rate": 0.1}
    ).epsilon
    assert found.claimed == pytest.approx(0.3076, abs=1e-4)
    assert 0.99 * truth < found.replay <= found.upper < 1.001 * truth


def test_the_remedy_is_proved_and_a_person_at_two_agents_costs_more():
    remedy = {**WHOLE, "per_person": True}
    assert verified("dp-sgd", [10, 0, 0], None, parameters=remedy).epsilon.proved
    spread = verified("dp-sgd", [5, 5, 0], None, parameters=remedy).epsilon
    assert spread.verdict == "refuted"
    assert spread.replay == pytest.approx(gaussian_epsilon(2**0.5 * 4 / 20, 1e-5))
    paid = {**remedy, "agents_per_person": 2}
    assert verified("dp-sgd", [5, 5, 0], None, parameters=paid).epsilon.proved


@dataclass(frozen=True)
class Summing(Mechanism):
    """Each record is clipped to 1 in L1, and each of four steps has Laplace noise of 8."""

    epsilon: float = 1.0

    def claim(self, delta):
        return Claim(epsilon=self.epsilon, adjacency="add-remove-person")

    def total(self, clipped):
        return clipped.sum(axis=2)

    def iterate(self, run):
        x = run.start
        while True:
            g = run.record_gradients(x)
            total = self.total(g / np.maximum(np.abs(g).sum(axis=3, keepdims=True), 1))
            x = x - 0.01 * run.mix(run.broadcast("sum", total, Laplace(8)))
            yield x


class ClipsTheSumToo(Summing):
    def total(self, clipped):
        total = clipped.sum(axis=2)
        return total / np.maximum(np.abs(total).sum(axis=2, keepdims=True), 1)


class ReadsTheLastRowsLoudly(Summing):
    def total(self, clipped):
        return clipped.sum(axis=2) + 20 * clipped[:, :, -1]


class WholeGradient(Summing):
    def iterate(self, run):
        x = run.start
        while True:
            g = run.gradient(x)
            g = g / np.maximum(np.abs(g).sum(axis=2, keepdims=True), 1)
            x = x - 0.01 * run.mix(run.broadcast("g", g, Laplace(8)))
            yield x


class OneNoisySumOfAll(Summing):
    def claim(self, delta):
        return Claim(epsilon=self.epsilon, dp_delta=1e-5, adjacency="add-remove-person")

    def iterate(self, run):
        x = run.start
        while True:
            g = run.record_gradients(x)
            total = (g / np.maximum(np.linalg.norm(g, axis=3, keepdims=True), 1)).sum(axis=2)
            x = x - 0.01 * run.broadcast("mean", run.aggregate("sum", total), Gaussian(8))
            yield x


@pytest.mark.parametrize(
    ("rule", "holdings", "truth"),
    [
        (Summing, [3, 0, 0], 1.5),
        (Summing, [2, 1, 1], 2.0),
        (ClipsTheSumToo, [6, 0, 0], 1.0),
        (ReadsTheLastRowsLoudly, [3, 0, 0], 11.5),
        (WholeGradient, [3, 0, 0], 1.0),
        (WholeGradient, [3, 3, 0], 2.0),
        (OneNoisySumOfAll, [3, 3, 0], gaussian_epsilon(2 * 3**0.5 * 2 / 8, 1e-5)),
    ],
)
def test_a_users_rule_never_passes_below_its_true_loss_nor_falls_above_it(rule, holdings, truth):
    low = verified(rule(0.9 * truth), holdings, None, iterations=4).epsilon
    assert low.verdict in ("refuted", "undecided")
    assert low.replay <= truth * (1 + 1e-6) <= (low.upper or np.inf) * (1 + 2e-6)
    assert verified(rule(1.0001 * truth), holdings, None, iterations=4).epsilon.verdict != "refuted"


def test_a_coalition_is_not_charged_for_its_own_rows():
    who = [{"kind": "coalition", "members": ["site 3"]}]
    found = verified("dp-sgd", [3, 0, 12], parameters=WHOLE, adversaries=who).epsilon
    assert found.replay == pytest.approx(gaussian_epsilon(3 * 4 / 20, 1e-5))


def test_too_many_kinds_of_spread_person_cannot_pass(monkeypatch):
    monkeypatch.setattr("audit.planning.persons._MOST_SPREAD", 1)
    data = table([[2, 1, 0], [0, 1, 2], [1, 0, 0]])
    found = audit.verify(Summing(100), data=data, **COLUMNS, iterations=2, trials=100).results[0]
    assert (found.epsilon.verdict, found.epsilon.doubts[0].cause) == ("undecided", "some-persons")


@pytest.mark.slow
def test_a_counterexample_for_a_spread_person_runs_again(cli, tmp_path):
    with_one([0, 6, 8]).to_csv(tmp_path / "t.csv", index=False)
    line = "verify dp-sgd --data t.csv --agent-column site --person-column patient"
    line += " --target-column score --adjacency add-remove-person --set rate=1 --iterations 4"
    first = cli(line)
    again = cli("run privaudit-report/counterexample-1.toml --strict --out again", out="again")
    assert (first.status, again.status, first.report["format"]) == (1, 1, 3)
    replays = [done.report["results"][0]["epsilon"]["replay"] for done in (first, again)]
    assert replays[0] == pytest.approx(replays[1])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"adjacency": "replace-person"}, "--person-column"),
        ({"parameters": {"per_person": True}}, "--person-column"),
        (
            {
                "parameters": {"per_person": True},
                "adjacency": "add-remove-record",
                "data": with_one([2, 0, 0]),
                **COLUMNS,
            },
            "whole persons cannot be judged",
        ),
    ],
)
def test_terms_that_cannot_be_met_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        audit.verify("dp-sgd", **settings)


def test_noise_is_calibrated_for_the_person_who_costs_most():
    data = with_one([0, 6, 8], others=1)
    terms = {"adjacency": "add-remove-person", "iterations": 16, "trials": 20, "attack_trials": 50}
    report = audit.compare(
        "dp-sgd", data=data, **COLUMNS, **terms, parameters=WHOLE, epsilon=0.7255, checks=[]
    )
    assert report.results[0].calibration.factor == pytest.approx(10, rel=0.01)


def test_a_map_is_refused_where_it_would_understate_a_person():
    with pytest.raises(InputError, match="some are with several"):
        verified("dp-sgd", [2, 2, 0], epsilon_map=True)
