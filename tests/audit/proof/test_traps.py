"""No false claim gets an upper bound within it. The search, and its controls, are left out."""

import importlib
import math
import shutil
import sys

import numpy as np
import pytest

import audit
from audit.planning.commands import plan_kind
from audit.proof.proving import bound_loss
from cases import claims, traps
from cases.generated_rules import RandomRule


def bounds(mechanism, **settings):
    experiment = plan_kind("verify", [mechanism], settings).experiments[0]
    found = bound_loss(experiment.replayer(experiment.against[0]), experiment.claimed)
    return found, experiment.claimed.epsilon


@pytest.mark.parametrize("kind", [traps.Sound, traps.Sampled])
def test_the_mechanisms_that_the_traps_are_built_on_are_proved(kind):
    found, claimed = bounds(kind())
    assert found.worst.figure == pytest.approx(claimed, rel=1e-9)


@pytest.mark.parametrize("kind", traps.FALSE, ids=lambda kind: kind.__name__)
def test_a_trap_draws_no_proof(kind):
    found, claimed = bounds(kind())
    assert found.obstacle or found.worst.figure > claimed * (1 + 1e-9)


def test_an_installed_mechanism_that_rewinds_its_generator_draws_no_proof(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "shipped"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from shipped.rules import *")
    shutil.copy(traps.__file__, package / "rules.py")
    monkeypatch.syspath_prepend(package.parent)
    try:
        found, _ = bounds(importlib.import_module("shipped").RewindsItsGenerator())
    finally:
        del sys.modules["shipped"], sys.modules["shipped.rules"]
    assert "could draw the same noise twice" in found.obstacle


def test_a_difference_that_crosses_rows_late_has_no_bound():
    worst = bounds(claims.LateMixing(), iterations=30)[0].worst
    assert (worst.figure, worst.leak.cause, worst.leak.iteration) == (math.inf, "no message", 26)


def test_where_there_is_no_rule_the_users_line_is_named():
    found, _ = bounds(traps.bending(traps.public_branch, "")())
    line = traps.public_branch.__code__.co_firstlineno + 1
    assert (
        found.obstacle == f"line {line} of traps.py branches on a value that varies from run to run"
    )


@pytest.mark.parametrize(
    "public",
    [
        lambda x: np.linalg.det(x[:, :2])[:, None, None],
        lambda x: np.linalg.pinv(x).transpose(0, 2, 1),
        lambda x: np.percentile(x, 30, axis=1, keepdims=True),
        lambda x: np.interp(x, [0, 1, 2], [3, 1, 2]),
        lambda x: np.linalg.svd(x, full_matrices=False)[0],
        lambda x: np.fft.fftshift(np.i0(x), axes=1),
    ],
)
def test_a_function_of_public_values_needs_no_rule(public):
    def shifted(g, x, run):
        with np.errstate(all="ignore"):
            return g + public(x)

    assert bounds(traps.bending(shifted, "")())[0].worst.figure == pytest.approx(1)


def test_a_generator_with_a_constant_seed_is_part_of_the_code():
    def scheduled(g, x, run):
        return g * np.random.default_rng(7).choice([-1, 1])

    assert bounds(traps.bending(scheduled, "")())[0].worst.figure == pytest.approx(1)


def test_the_mechanisms_module_is_left_as_it_was():
    before = dict(vars(traps))
    bounds(traps.Sound())
    assert vars(traps) == before
    assert traps.np is np


def test_a_lower_bound_above_the_upper_one_is_our_fault_and_decides_nothing():
    def alone(g, x, run):
        return 2 * g if "ndarray" in g.__array_ufunc__.__qualname__ else g

    result = audit.verify(traps.bending(alone, "")(), trials=20).results[0]
    found = result.epsilon
    assert (found.verdict, found.proved, found.upper) == ("undecided", False, None)
    assert [doubt.cause for doubt in found.doubts] == ["contradiction"]
    assert "fault in privaudit" in result.sensitivity.reason


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 54, 64])
def test_no_lower_bound_on_a_random_rule_exceeds_its_upper_one(seed):
    rule = RandomRule(seed)
    result = audit.verify(rule, **rule.settings()).results[0]
    assert "contradiction" not in [doubt.cause for doubt in result.epsilon.doubts]
    assert "fault" not in (result.sensitivity.reason or "")
