"""Attacks that share work, or skip it, find what they would have found alone."""

from dataclasses import dataclass

import pytest

import audit
from mechanisms import Algorithm1, Homomorphic


@dataclass(frozen=True, kw_only=True)
class Algorithm1InDisguise(Algorithm1):
    def iterate(self, run):
        yield from super().iterate(run)


@dataclass(frozen=True, kw_only=True)
class HomomorphicInDisguise(Homomorphic):
    def iterate(self, run):
        yield from super().iterate(run)


def curves(mechanism, attacks, **settings):
    settings = {"trials": 200, "iterations": 12, "checks": ["leakage"], **settings}
    leakage = audit.compare(mechanism, attacks=attacks, **settings).results[0].leakage
    return {(e.threat, e.attack, e.secret): [e.error, *e.curve.y] for e in leakage if e.curve}


@pytest.mark.parametrize(
    ("parameters", "settings"),
    [
        ({}, {}),
        ({}, {"adversaries": [{"kind": "eavesdropper"}, {"kind": "coalition", "members": [2]}]}),
        ({"epsilon": 30, "calibration": "paper"}, {"network": "ring:5", "dimension": 3}),
        ({"epsilon": 1e9}, {"network": "star:4", "dimension": 2}),
    ],
)
def test_algorithm1_is_attacked_as_it_would_be_under_another_name(parameters, settings):
    known, disguised = (
        curves(kind(**parameters), ["shadow", "whole-trace", "screen"], **settings)
        for kind in (Algorithm1, Algorithm1InDisguise)
    )
    assert len(known) == 10
    assert known == {key: pytest.approx(curve, abs=1e-5) for key, curve in disguised.items()}


@pytest.mark.parametrize("name", ["dp-dgd", "correlated-randomness"])
def test_attacks_that_share_a_shadow_find_what_each_finds_alone(name):
    attacks, alone = ["shadow", "whole-trace", "learned"], {}
    for attack in attacks:
        alone |= curves(name, [attack], network="ring:4")
    assert len(alone) >= 9
    together = curves(name, attacks, network="ring:4")
    assert together == {key: pytest.approx(curve, abs=1e-9) for key, curve in alone.items()}


def test_the_shadow_attack_has_nothing_to_read_in_ciphertexts():
    coalition = [{"kind": "coalition", "members": [2, 3]}]
    found = curves(HomomorphicInDisguise(), ["shadow", "screen"], adversaries=coalition)
    assert {attack for _, attack, _ in found} == {"screen"}


@pytest.mark.parametrize("name", ["algorithm1", "dgd", "dp-dgd", "gradient-tracking"])
@pytest.mark.parametrize("network", ["complete:4", "ring:6"])
def test_adversaries_find_together_what_each_finds_alone(name, network):
    attacks, alone = ["paper", "paper-printed", "shadow", "whole-trace", "screen"], {}
    adversaries = [{"kind": "eavesdropper"}, {"kind": "coalition", "members": [2]}]
    for adversary in adversaries:
        alone |= curves(name, attacks, network=network, adversaries=[adversary])
    together = curves(name, attacks, network=network, adversaries=adversaries)
    assert len({threat for threat, _, _ in together}) == 2
    assert together == {key: pytest.approx(curve, abs=1e-6) for key, curve in alone.items()}
