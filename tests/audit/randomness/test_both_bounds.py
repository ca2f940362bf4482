"""Discrete noise, sampling and shuffling: true claims are proved, and false ones never pass."""

import math
from dataclasses import replace

import pytest

import audit
from cases import randomness, rules

NETWORKS = {
    rules.ClientSampling: {"network": "star:5"},
    rules.ShuffleModel: {"network": "star:16", "dimension": 1},
}


def verify(mechanism, **settings):
    own = {"network": "complete:3", "attack_trials": 200, **getattr(mechanism, "options", {})}
    return audit.verify(mechanism, jobs=1, **own | settings).results[0].epsilon


def published(kind, **keys):
    return verify(kind(**keys), **NETWORKS.get(kind, {"network": "ring:4"}))


@pytest.mark.parametrize(
    "kind",
    [
        rules.NoisySignSgd,
        rules.Skellam,
        rules.TernaryQuantization,
        rules.ClientSampling,
        rules.ShuffleModel,
        rules.SecretClientPublicGroup,
        rules.DitherAndGaussian,
    ],
)
def test_a_published_rule_with_other_randomness_is_proved(kind):
    found = published(kind)
    assert (found.verdict, found.proved) == ("consistent", True)
    if kind is rules.SecretClientPublicGroup:
        true = 12 * math.log1p(0.1 * math.expm1(1))
        assert (found.replay, found.upper) == pytest.approx((true, true), rel=1e-5)


@pytest.mark.parametrize("kind", [rules.NoisySignSgd, rules.Skellam, rules.ClientSampling])
def test_a_tight_rule_is_refuted_at_nine_tenths_and_its_bounds_meet(kind):
    found = published(kind, factor=0.9)
    assert found.refuted_by == ["replay"]
    assert (found.replay, found.upper) == pytest.approx([found.claimed / 0.9] * 2, rel=1e-3)


@pytest.mark.parametrize("name", randomness.TIGHT)
def test_both_bounds_meet_a_known_epsilon(name):
    mechanism = randomness.TIGHT[name]
    found = verify(mechanism)
    assert (found.verdict, found.proved) == ("consistent", True)
    assert 0.995 * mechanism.epsilon < found.replay <= found.upper


@pytest.mark.slow
@pytest.mark.parametrize("name", randomness.TIGHT)
def test_a_claim_that_is_a_tenth_too_low_is_refuted(name):
    assert verify(replace(randomness.TIGHT[name], factor=0.9)).verdict == "refuted"


@pytest.mark.slow
@pytest.mark.parametrize("name", randomness.SOUND)
def test_a_sound_claim_is_proved(name):
    assert verify(randomness.SOUND[name]).proved


@pytest.mark.slow
@pytest.mark.parametrize("name", randomness.TRAPS)
def test_a_draw_that_hides_less_than_it_seems_to_earns_no_pass(name):
    found = verify(randomness.TRAPS[name])
    assert found.verdict in ("refuted", "undecided")
    assert found.upper is None or found.upper > found.claimed
    assert "contradiction" not in [doubt.cause for doubt in found.doubts]


@pytest.mark.parametrize("name", randomness.PARTLY_PUBLIC)
def test_what_is_shown_of_a_draw_is_conditioned_on(name):
    mechanism = randomness.PARTLY_PUBLIC[name]
    found = verify(mechanism, target=3)
    assert found.proved
    assert (found.replay, found.upper) == pytest.approx([mechanism.epsilon] * 2, rel=2e-4)


def test_the_agents_who_announce_a_coin_lose_its_credit():
    assert verify(randomness.PARTLY_PUBLIC["one agent stays silent"]).verdict == "refuted"


def test_a_coalition_is_no_crowd_to_hide_in():
    mechanism = randomness.SOUND["a shuffler"]
    members = [{"kind": "coalition", "members": [1, 2, 3, 4, 5]}]
    found = verify(mechanism, adversaries=members)
    assert found.verdict == "refuted"
    assert found.upper == pytest.approx(randomness.blanket(6), rel=1e-3)


def test_a_counterexample_runs_again_and_the_proof_names_its_steps(tmp_path):
    file = rules.__file__
    audit.verify(f"{file}:Skellam", parameters={"factor": 0.9}, network="ring:4", out=tmp_path)
    again = audit.run(str(tmp_path / "counterexample-1.toml")).results[0].epsilon
    assert (again.verdict, again.replay) == ("refuted", pytest.approx(5.051, abs=1e-3))
    assert "steps of integer noise" in (tmp_path / "proof.csv").read_text()
