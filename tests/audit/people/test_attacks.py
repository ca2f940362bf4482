"""Membership and attributes: known answers, and nothing where nothing leaks."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import binom, norm

import audit
from audit.estimators.roc import Roc
from cases.people import COLUMNS, table
from mechanisms import Claim, Gaussian, InputError, Mechanism
from reports import diff

PEOPLE = table([np.eye(3, dtype=int)[n % 3] * (10 if n == 3 else 2) for n in range(30)])
LISTENER = [{"kind": "eavesdropper"}]


def attacked(mechanism, data=PEOPLE, **settings):
    usual = {"trials": 400, "iterations": 4, "adversaries": LISTENER, "checks": ["membership"]}
    return audit.compare(mechanism, data=data, **COLUMNS | usual | settings)


@dataclass(frozen=True)
class CountsRows(Mechanism):
    """A person with r rows moves each step by r, so four steps have μ = 2r/noise."""

    noise: float = 10.0
    epsilon: float = 100.0
    adjacency: str = "add-remove-person"

    def claim(self, delta):
        return Claim(epsilon=self.epsilon, dp_delta=1e-5, adjacency=self.adjacency)

    def iterate(self, run):
        while True:
            rows = (run.record_gradients(run.start) != 0).any(axis=3).sum(axis=2, keepdims=True)
            run.broadcast("rows", 1.0 * rows, Gaussian(self.noise))
            yield run.start


def test_the_most_exposed_person_is_found_as_well_as_any_test_could():
    (found,) = attacked(CountsRows(), trials=3000).results[0].membership
    assert (found.rows, found.score, found.refutes) == (10, "likelihood ratio", False)
    assert found.interval[0] < norm.cdf(2 / 2**0.5) < found.interval[1]
    for own in found.detections:
        assert own.interval[0] < norm.cdf(2 + norm.ppf(own.false_positive_rate)) < own.interval[1]
    assert [own.false_positive_rate for own in found.detections] == [0.01, 0.001]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("dp-sgd", {"noise": 0.1, "rate": 1}), ("dgd", {}), ("dp-sgd", {"noise": 0.1, "rate": 0.6})],
)
def test_the_auc_is_near_1_where_the_noise_is_low(name, parameters):
    both = [*LISTENER, {"kind": "coalition"}]
    found = attacked(name, parameters=parameters, adversaries=both, iterations=8).results[0]
    assert [own.auc > 0.98 for own in found.membership] == [True, True]


@pytest.mark.parametrize("parameters", [{"rate": 1}, {"rate": 0.3}, {"per_person": True}])
def test_the_interval_covers_a_half_where_the_noise_drowns_the_data(parameters):
    # Each interval misses with a probability of at most 0.05, so 3 of 6 has one of 0.002.
    noisy = {"noise": 3000, "step": 1e-4, **parameters}
    found = [
        attacked("dp-sgd", parameters=noisy, seed=s).results[0].membership[0] for s in range(6)
    ]
    assert sum(not own.interval[0] <= 0.5 <= own.interval[1] for own in found) < 3


def test_a_curve_above_the_claims_refutes_only_a_claim_that_covers_it():
    for_persons = attacked(CountsRows(epsilon=0.5))
    assert (for_persons.refuted, for_persons.findings[0].level) == (True, "refuted")
    for_rows = attacked(CountsRows(epsilon=0.5, adjacency="add-remove-record"))
    assert not for_rows.refuted
    assert "does not protect them" in str(for_rows.findings)
    inside = attacked(CountsRows(epsilon=0.5), adversaries=[{"kind": "coalition"}])
    assert not inside.refuted


def test_a_coalition_that_holds_a_row_of_everyone_knows():
    who = [{"kind": "coalition", "members": ["site 2"]}]
    report = attacked("dgd", table([[1, 1, 1]] * 6), adversaries=who)
    assert (report.results[0].membership[0].auc, report.results[0].membership[0].score) == (
        1,
        "own rows",
    )
    assert len(report.tables["membership"]) == 1


def test_without_a_person_column_each_row_is_one():
    found = audit.compare("dgd", data="iris", checks=["membership"], trials=50, iterations=3)
    assert [(own.rows, own.persons, own.auc) for own in found.results[0].membership] == [
        (1, 150, 1)
    ] * 2


def test_membership_needs_a_table():
    with pytest.raises(InputError, match="needs a table"):
        audit.compare("dgd", checks=["membership"])


def test_diff_guards_membership():
    safe, loud = attacked(CountsRows(noise=100)), attacked(CountsRows(noise=10))
    assert (diff(safe, loud).worse, diff(loud, safe).worse) == (True, False)


def test_the_intervals_of_a_roc_cover_as_often_as_they_say():
    rng, covered = np.random.default_rng(0), np.zeros(3)
    for _ in range(200):
        roc = Roc(rng.normal(1, size=1000), rng.normal(size=1000))
        _, low, high = roc.true_positives_at(0.01, 0.95)
        first, last = roc.auc_interval(0.95)
        same = Roc(roc.present - 1, roc.absent)
        covered += [
            first < norm.cdf(0.5**0.5) < last,
            low < norm.cdf(1 + norm.ppf(0.01)) < high,
            same.epsilon(0.95, 0) == 0,
        ]
    assert covered.min() >= binom.ppf(0.001, 200, 0.95)


@pytest.mark.parametrize(
    ("name", "column", "parameters"),
    [
        ("dgd", "smoker", {}),
        ("dgd", "x0", {}),
        ("dp-sgd", "smoker", {"noise": 0.01, "rate": 1}),
        ("dp-sgd", "smoker", {"noise": 0.01, "rate": 1, "per_person": True}),
    ],
)
def test_messages_with_little_noise_give_a_column_away(name, column, parameters):
    data = PEOPLE.assign(score=np.random.default_rng(1).normal(size=len(PEOPLE)))
    report = attacked(name, data, attribute=column, parameters=parameters, checks=[])
    (found,) = report.results[0].attributes
    assert (found.detected, found.error_without > 0.8, found.error_with < 0.15) == (
        True,
        True,
        True,
    )


def test_drowned_messages_add_nothing_to_what_the_other_columns_say():
    noisy = {"noise": 3000, "step": 1e-4, "rate": 1}
    (found,) = (
        attacked("dp-sgd", attribute="score", parameters=noisy, checks=[]).results[0].attributes
    )
    assert found.error_without < 0.4  # the score follows from the features
    assert (found.detected, found.error_with) == (
        False,
        pytest.approx(found.error_without, abs=0.01),
    )


@pytest.mark.parametrize(
    ("column", "cause"), [("smokr", "smoker"), ("ward", "over two categories")]
)
def test_a_column_that_cannot_be_guessed_is_named(column, cause):
    with pytest.raises(InputError, match=cause):
        attacked("dgd", PEOPLE.assign(ward=np.resize(list("abc"), len(PEOPLE))), attribute=column)
