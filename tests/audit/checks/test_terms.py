"""A claim is judged under its own adjacency, currency, observer and length."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

import audit
from audit.planning import observers
from cases import claims, published
from cases.generated import gaussian_epsilon
from cases.noises import TwoLaplace
from cases.records import Sgd, clip_rows
from mechanisms import Claim, Gaussian, InputError, Laplace
from reports import read_report

PUBLISHED = {"network": "ring:8", "iterations": 16, "delta": 1, "dimension": 1, "trials": 50}
REMOVED, REPLACED = gaussian_epsilon(1), gaussian_epsilon(2)


def claiming(base, **terms):
    return type(base.__name__, (base,), {"claim": lambda self, delta: Claim(**terms)})()


def verify(mechanism, **settings):
    return audit.verify(mechanism, **{**PUBLISHED, **settings})


def check(mechanism, **settings):
    return verify(mechanism, **settings).results[0].epsilon


def said(report):
    return " ".join(finding.text for finding in report.findings)


class SignsOfStarts(published.Claiming):
    """A start that crosses zero moves the one noisy message by 2 in each coordinate."""

    def iterate(self, run):
        x = run.mix(run.broadcast("x", np.sign(run.start), Laplace(4.0)))
        while True:
            yield x


class DescendsFromItsStart(published.Claiming):
    """Its first message hides the start. The rest is computed from messages and public costs."""

    def iterate(self, run):
        x = run.broadcast("x", run.start, Gaussian(1.0))
        while True:
            yield (x := run.mix(run.broadcast("step", x - 0.1 * run.gradient(x))))


class Limited(published.Claiming):
    def limit(self, g, x):
        return clip_rows(g, 1)

    def iterate(self, run):
        x = run.start
        while True:
            step = x - 0.05 * self.limit(run.gradient(x), x)
            x = run.mix(run.broadcast("x", step, (Gaussian if self.dp_delta else Laplace)(0.2)))
            yield x


class Boxed(Limited):
    def limit(self, g, x):
        return np.clip(g, -1, 1)


class Lopsided(Limited):
    def limit(self, g, x):
        return np.clip(g, -2, 0)


class DropsOutliers(Limited):
    def limit(self, g, x):
        return g * (np.linalg.norm(g, axis=-1, keepdims=True) < 370) / 370


class Squashes(Limited):
    def limit(self, g, x):
        return 2 * g / (1 + (g * g).sum(axis=-1, keepdims=True))


class ClipsByTheState(Limited):
    def limit(self, g, x):
        return clip_rows(g, 1 + (np.linalg.norm(x, axis=-1, keepdims=True) > 100))


class ClipsAtTheServer(published.Claiming):
    """Clips the sum of the updates, so the other clients can hold it at the far side."""

    def iterate(self, run):
        network, x = run.network, 0 * run.start
        hub, upward = (np.arange(network.size) == 0)[:, None], (network.receivers == 0)[:, None]
        while True:
            got = run.send("update", run.gradient(x)[:, network.senders] * upward, secure=True)
            step = hub * (x - 0.05 * clip_rows(network.sum_received(got), 1))
            yield (x := run.broadcast("model", step, Gaussian(hub * 0.2))[:, :1] + 0 * x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "adjacency", "settings", "truth"),
    [
        (published.Consensus, "start-l1", {}, 2 / 3),
        (published.Consensus, "start-l2", {"dimension": 4}, 4 / 3),
        (SignsOfStarts, "start-l1", {"dimension": 3, "delta": 0.01}, 1.5),
        (DescendsFromItsStart, "start-l2", {"dimension": 3}, REMOVED),
        (published.ClippedDescent, "replace-agent", {"dimension": 3}, REPLACED),
        (published.ClippedDescent, "add-remove-agent", {"dimension": 3}, REMOVED),
        (published.ClippedDescent, "add-remove-record", {}, REPLACED),
        (published.FederatedAveraging, "replace-agent", {"network": "star:8"}, REPLACED),
        (published.FederatedAveraging, "add-remove-agent", {"network": "star:8"}, REMOVED),
        (published.CorrelatedInTime, "gradient-l2", {"dimension": 3}, 4.108),
        (Boxed, "add-remove-agent", {"dimension": 4}, REPLACED),
        (Lopsided, "add-remove-agent", {}, REPLACED),
        (Lopsided, "replace-agent", {}, REPLACED),
        (DropsOutliers, "replace-agent", {"dimension": 2}, REPLACED),
        (Squashes, "add-remove-agent", {"dimension": 2}, REMOVED),
        (ClipsAtTheServer, "add-remove-agent", {"network": "star:5"}, REPLACED),
    ],
)
def test_each_adjacency_has_its_closed_form(kind, adjacency, settings, truth):
    dp_delta = 0.0 if kind in (published.Consensus, SignsOfStarts) else 1e-5
    low = check(kind(0.98 * truth, dp_delta), adjacency=adjacency, **settings)
    assert low.verdict == "refuted"
    assert 0.995 * truth < low.replay < 1.0001 * truth
    tight = check(kind(1.001 * truth, dp_delta), adjacency=adjacency, **settings)
    assert tight.verdict == "consistent"


def test_clipping_that_depends_on_the_state_is_found():
    assert check(Limited(4.001, 0.0), adjacency="add-remove-agent").verdict == "consistent"
    assert check(ClipsByTheState(4.001, 0.0), adjacency="add-remove-agent").replay > 7


@pytest.mark.parametrize("adjacency", ["replace-agent", "add-remove-record"])
def test_a_mechanism_that_does_not_clip_is_refuted(adjacency):
    found = check(published.Decor(1e6), adjacency=adjacency)
    assert (found.verdict, found.replay) == ("refuted", math.inf)
    assert "no clipping bounds it" in found.replay_details.explanation


@pytest.mark.slow
def test_a_refuted_claim_names_the_definition_under_which_it_stands():
    terms = {"dp_delta": 1e-5, "adjacency": "replace-agent"}
    report = verify(claiming(published.ClippedDescent, epsilon=4.38, **terms))
    assert "would stand under add-remove-agent" in said(report)
    assert not check(claiming(published.ClippedDescent, epsilon=4.3, **terms)).stands_under


@pytest.mark.parametrize(
    ("base", "terms", "name", "truth"),
    [
        (published.ClippedDescent, {"adjacency": "replace-agent"}, "mu", 2),
        (published.ClippedDescent, {"adjacency": "replace-agent"}, "rho", 2),
        (SignsOfStarts, {"adjacency": "start-l1"}, "mu", 2 * norm.isf(math.exp(-0.25) / 2)),
        (SignsOfStarts, {"adjacency": "start-l1"}, "rho", 0.5 + math.exp(-0.5) - 1),
        (Sgd, {"adjacency": "add-remove-record"}, "mu", 4),
    ],
)
def test_mu_and_rho_are_judged_in_their_own_currency(base, terms, name, truth):
    tight, low = (check(claiming(base, **terms, **{name: s * truth})) for s in (1.0, 0.99))
    assert (tight.verdict, low.verdict) == ("consistent", "refuted")
    assert low.currency.replay == pytest.approx(truth, rel=3e-3)


def test_a_mu_on_noise_whose_whole_curve_is_unknown_passes_by_proof_alone():
    assert check(claiming(TwoLaplace, mu=5), iterations=12).proved
    found = check(claiming(TwoLaplace, mu=0.3), iterations=12)
    assert (found.verdict, found.doubts[0].cause) == ("undecided", "currency")


def test_the_trade_off_curve_gives_the_best_attackers_success():
    report = verify(published.ClippedDescent(10), adjacency="replace-agent")
    assert report.results[0].epsilon.attacker_success == pytest.approx(norm.cdf(norm.ppf(0.01) + 2))
    assert "detects the change 37% of the time" in said(report)
    laplace = check(SignsOfStarts(1, 0.0), adjacency="start-l1")
    assert laplace.attacker_success == pytest.approx(0.01 * math.exp(0.5), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "against", "settings", "truth"),
    [
        (published.Decor, "coalition:1+eavesdropper", {}, 3.3956),
        (published.Muffliato, "coalition:2", {"network": "star:5", "target": 2}, REMOVED),
        (published.Muffliato, "output", {"network": "complete:4"}, gaussian_epsilon(0.5)),
        (published.SecureGossip, "output", {}, math.inf),
    ],
)
def test_a_claim_is_judged_against_its_own_observer(base, against, settings, truth):
    mechanism = claiming(base, epsilon=1, dp_delta=1e-5, against=against)
    assert check(mechanism, **settings).replay == pytest.approx(truth, rel=1e-4)


@pytest.mark.slow
def test_the_counterexample_names_the_worst_coalition(tmp_path):
    settings = {"parameters": {"privacy": "local"}, "adjacency": "replace-agent", "out": tmp_path}
    first = check("fedavg", network="star:3", **settings)
    again = audit.run(tmp_path / "counterexample-1.toml").results[0].epsilon
    assert (again.verdict, again.observer) == ("refuted", first.observer)
    assert again.replay == pytest.approx(first.replay)
    assert read_report(tmp_path).format == 2


@pytest.mark.slow
def test_too_many_coalitions_can_refute_and_cannot_pass(monkeypatch):
    monkeypatch.setattr(observers, "_MOST_COALITIONS", 3)
    terms = {"dp_delta": 1e-5, "against": "coalition:2+eavesdropper"}
    high, low = (check(claiming(published.Decor, epsilon=e, **terms), target=1) for e in (11, 9))
    assert (high.doubts[0].cause, low.verdict) == ("some-coalitions", "refuted")


def test_the_users_word_goes_before_the_claims_and_the_report_says_so():
    mechanism = claiming(published.Muffliato, epsilon=2, dp_delta=1e-5, against="coalition:1")
    report = verify(mechanism, adversaries=[{"kind": "eavesdropper"}], adjacency="gradient-l2")
    assert report.results[0].epsilon.observer == "eavesdropper"
    assert "judged against an eavesdropper, as asked" in said(report)
    assert "judged under gradient-l2, as asked" in said(report)


def test_beside_leakage_the_verdict_stays_with_the_claims_observer():
    mechanism = claiming(published.Muffliato, epsilon=3, dp_delta=1e-5, against="output")
    small = {"trials": 50, "attack_trials": 20, "iterations": 4, "delta": 1, "attacks": ["paper"]}
    found = audit.compare(mechanism, checks=["leakage", "epsilon"], **small).results[0].epsilon
    assert (found.verdict, found.others[0].observer) == ("consistent", "eavesdropper")
    assert found.others[0].replay == pytest.approx(REMOVED)


@pytest.mark.slow
def test_the_claims_length_is_the_default_and_a_shorter_run_cannot_pass_it():
    own, short, long = (audit.verify(Sgd(), trials=50, iterations=n) for n in (None, 8, 32))
    assert (own.iterations, own.results[0].epsilon.verdict) == (16, "consistent")
    assert short.results[0].epsilon.doubts[0].cause == "short-run"
    assert [other.iterations for other in long.results[0].epsilon.stands_under] == [16]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("muffliato", {}),
        ("muffliato", {"step": 0.1}),
        ("decor", {}),
        ("dp-sgd", {}),
        ("fedavg", {"local_steps": 2}),
        ("fedavg", {"privacy": "local"}),
        ("random-walk", {}),
    ],
)
def test_the_built_in_claims_follow_the_network_and_the_length_and_are_tight(name, parameters):
    for settings in ({"network": "star:4", "iterations": 23}, {"network": "complete:3"}):
        found = check(name, parameters=parameters, dimension=2, **settings)
        assert found.verdict == "consistent"
        assert found.replay == pytest.approx(found.claimed, rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"epsilon": 1, "mu": 1}, "epsilon and mu together. Choose from"),
        ({"rho": 1, "dp_delta": 1e-5}, "rho and dp_delta together"),
        ({"mu": -1}, "above 0"),
        ({"mu": "1"}, "must be a number"),
        ({"adjacency": "record"}, "gradient-l1, .* replace-agent"),
        ({"against": "coalition:0"}, "coalition:N, coalition:N.eavesdropper, output"),
        ({"iterations": 2.5}, "whole number"),
    ],
)
def test_a_contradictory_or_unknown_claim_lists_the_choices(terms, words):
    with pytest.raises(InputError, match=words):
        Claim(**terms)


def test_terms_that_cannot_be_met_are_refused():
    @dataclass(frozen=True)
    class Asks(claims.Declared):
        def claim(self, delta, network):
            return Claim()

    for mechanism, settings, words in [
        (Asks(), {}, "write claim_for"),
        (claiming(published.Decor, epsilon=1, against="coalition:8"), {}, "only 8 in all"),
        (Sgd(), {"adjacency": "records"}, "Choose from: gradient-l1"),
        (Sgd(), {"pairs": [{"agent": 1}]}, "must be zero"),
        (claims.Own(), {"pairs": [{"agent": 1, "gradient": [0], "size": 9}]}, "records or agents"),
        ("fedavg", {}, "linked to all others"),
    ]:
        with pytest.raises(InputError, match=words):
            verify(mechanism, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["start", "record", "agent", "coalition", "output"])
def test_each_starter_passes_and_its_report_states_the_terms(kind, cli, tmp_path):
    assert cli(f"init --claim {kind}").status == 0
    done = cli("verify mine.py:Mine --trials 50 --jobs 1" + " --iterations 40" * (kind == "agent"))
    result = done.report["results"][0]
    assert (done.status, result["epsilon"]["verdict"]) == (0, "consistent")
    terms, page = result["terms"], (tmp_path / "privaudit-report/report.html").read_text("utf-8")
    sentence = f"against {terms['against']}, over {terms['iterations']} iterations, when "
    assert (sentence in done.out, sentence in page) == (True, True)


@pytest.mark.slow
def test_the_preset_brings_six_mechanisms_to_one_epsilon():
    results = audit.run("same-epsilon", iterations=20, trials=50).results
    assert [result.epsilon.replay for result in results] == pytest.approx([1] * 6, rel=0.01)
    assert {(r.terms.adjacency, r.epsilon.dp_delta) for r in results} == {("gradient-l1", 1e-5)}
