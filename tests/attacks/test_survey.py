"""The attacks on the survey's schemes recover what algebra says, and nothing where it hides."""

import numpy as np
import pytest

import audit
from cases.aggregating import AggregatedTracking
from mechanisms import FunctionPerturbation, Homomorphic, SubspacePerturbation, ZeroSum


def figures(mechanism, attack, *members, **settings):
    who = {"kind": "coalition", "members": list(members)} if members else {"kind": "eavesdropper"}
    settings = {"trials": 200, "iterations": 20, "network": "ring:5", **settings}
    report = audit.compare(
        mechanism, adversaries=[who], attacks=[attack], checks=["leakage"], **settings
    )
    return {entry.secret: entry for entry in report.results[0].leakage}


@pytest.mark.parametrize(
    ("mechanism", "attack", "members", "settings"),
    [
        ("aes-tracking", "conservation", (2, 5), {"dimension": 2}),
        ("aes-tracking", "conservation", (2, 3, 4), {"network": "star:4"}),
        ("homomorphic-admm", "factoring", (2, 5), {"iterations": 4}),
        ("secure-aggregation", "sums", (2, 4, 5), {"network": "ring:6", "dimension": 2}),
        ("secure-aggregation", "sums", (2, 3), {"network": "path:4"}),
        (Homomorphic(pack=True), "common-divisor", (2, 5), {"dimension": 6}),
        (ZeroSum(secure=False), "whole-trace", (), {}),
        (SubspacePerturbation(secure=False), "whole-trace", (), {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_gradient_and_the_data_are_recovered(mechanism, attack, members, settings):
    found = figures(mechanism, attack, *members, **settings)
    assert found["gradient"].m_nmi > 0.97
    assert found["data"].m_nmi > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "members"),
    [
        ("state-decomposition", ()),
        ("state-decomposition", (2, 5)),
        ("function-perturbation", (2, 5)),
        (FunctionPerturbation(secure=False), ()),
        ("homomorphic-admm", (2, 5)),
    ],
    ids=str,
)
def test_what_hides_a_gradient_fades_as_the_run_converges(mechanism, members):
    found = figures(mechanism, "conservation", *members, iterations=300)["gradient"]
    assert found.error < 1e-2
    assert found.iteration > 30


def test_a_mask_on_an_unread_link_hides_the_data():
    # The data has a variance of 4, and one link's two masks one of 200.
    found = figures(
        "function-perturbation", "conservation", 2, network="complete:3", iterations=200
    )
    assert found["data"].error > 0.95


def test_sums_that_do_not_overlap_need_the_curvatures_to_be_fitted():
    assert figures("secure-aggregation", "linear-fit", 2, 5)["data"].error > 0.3
    assert figures("secure-aggregation", "fit", 2, 5)["data"].m_nmi > 0.9


def test_the_general_attacks_read_a_users_sums():
    found = figures(AggregatedTracking(), "shadow", 2, 3, network="complete:3")
    assert found["gradient"].error < 1e-9


@pytest.mark.slow
def test_packing_costs_the_data_to_a_single_neighbour():
    settings = {"network": "complete:3", "dimension": 8, "iterations": 40}
    assert figures("homomorphic", "whole-trace", 2, **settings)["data"].m_nmi < 0.3
    assert figures(Homomorphic(pack=True), "common-divisor", 2, **settings)["data"].m_nmi > 0.9


def test_the_report_names_the_shared_weight():
    sizes = {"trials": 40, "iterations": 3, "dimension": 2, "checks": ["leakage"]}
    who = [{"kind": "coalition", "members": [2]}]
    report = audit.compare(Homomorphic(pack=True), adversaries=who, attacks=["paper"], **sizes)
    assert "share one secret weight" in str([f for f in report.findings if f.level == "warning"])


@pytest.mark.parametrize("name", ["aes-tracking", "secure-aggregation"])
def test_an_eavesdropper_hears_nothing_under_encryption(name):
    report = audit.compare(name, trials=40, iterations=5, checks=["leakage"], attacks=["screen"])
    eavesdropper, coalition = report.results[0].threats
    assert (eavesdropper.hears, coalition.hears) == ("nothing", "something")


def test_packed_ciphertexts_tell_an_eavesdropper_nothing():
    sizes = {"network": "path:2", "dimension": 3, "iterations": 4}
    found = figures(Homomorphic(bits=8, pack=True), "paper", **sizes)["gradient"]
    assert np.isfinite(found.m_nmi)
    assert (found.key_bits, found.detected) == (256, False)
