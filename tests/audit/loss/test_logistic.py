"""Logistic noise is one file, and works wherever Laplace noise does."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import audit
from mechanisms import Claim, Laplace, Logistic, Mechanism

STEPS = 6


def at_dp_delta(shift, dp_delta):
    return shift + 2 * math.log1p(-math.sqrt(dp_delta * -math.expm1(-shift)))


@dataclass(frozen=True)
class Declared(Mechanism):
    """Each message moves by δ/10 under noise of scale δ, so it costs 0.1."""

    epsilon: float = STEPS / 10
    dp_delta: float = 0.0

    def claim(self, delta):
        return Claim(self.epsilon, dp_delta=self.dp_delta)

    def sent(self, run, x):
        return run.broadcast("x", x, Logistic(run.delta))

    def iterate(self, run):
        x = run.start
        while True:
            x = run.mix(self.sent(run, x - run.gradient(x) / 10))
            yield x


class Drawn(Declared):
    def sent(self, run, x):
        return run.broadcast("x", x + run.rng.logistic(0, run.delta, x.shape))


class FromScipy(Declared):
    def sent(self, run, x):
        return run.broadcast("x", x + stats.logistic.rvs(scale=run.delta, size=x.shape))


class BesideNarrowerLaplace(Declared):
    """The wider of the two tails decides a pure ε."""

    def sent(self, run, x):
        noise = run.rng.logistic(0, run.delta, x.shape)
        return run.broadcast("x", x + noise, Laplace(run.delta / 2))


class OnlyNearTheCentre(Declared):
    """A second step is taken only if the first one's noise was small, and then that cost little."""

    def iterate(self, run):
        x = run.start
        first = self.sent(run, np.clip(run.gradient(x), -run.delta / 2, run.delta / 2))
        self.sent(run, run.gradient(x) * (np.abs(first) < 0.6 * run.delta))
        while True:
            yield x


def check(mechanism, **settings):
    settings = {"iterations": STEPS, "dimension": 1, "attack_trials": 500, **settings}
    return audit.verify(mechanism, **settings).results[0].epsilon


@pytest.mark.parametrize("kind", [Declared, Drawn, FromScipy, BesideNarrowerLaplace])
def test_a_mechanism_has_its_pure_epsilon(kind):
    found = check(kind())
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(STEPS / 10))
    assert check(kind(0.99 * STEPS / 10)).refuted_by == ["replay"]


@pytest.mark.parametrize("kind", [Declared, Drawn])
def test_a_mechanism_has_its_epsilon_at_a_dp_delta(kind):
    truth = at_dp_delta(0.1, 1e-3)
    found = check(kind(truth, 1e-3), iterations=1)
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(truth, rel=1e-3))
    assert check(kind(0.99 * truth, 1e-3), iterations=1).verdict == "refuted"


def test_shifts_that_no_one_trace_pays_in_full_refute_nothing():
    """They add up to 2. But a first message within 0.6 scales of zero loses under 0.3."""
    assert check(OnlyNearTheCentre(1.5), iterations=1).verdict == "undecided"
    assert check(OnlyNearTheCentre(0.9), iterations=1).verdict == "refuted"


def test_its_scale_is_calibrated():
    result = audit.compare(Drawn(), epsilon=0.2, iterations=STEPS, checks=["epsilon"]).results[0]
    assert result.calibration.factor == pytest.approx(3)


def two_rounds(x):
    first = x + np.random.default_rng().logistic(scale=2)
    return first, np.tanh(first) + x + stats.logistic.rvs(scale=4)


def only_near_the_centre(x):
    first = x + np.random.default_rng().logistic()
    return first, x * np.exp(-((first - 0.5) ** 2)) + np.random.default_rng().logistic()


@pytest.mark.parametrize(
    ("function", "dp_delta", "truth"),
    [
        (lambda x: np.random.default_rng().logistic(x, 0.5), 0, 2),
        (lambda x: np.random.default_rng().logistic(x, 0.5), 1e-3, at_dp_delta(2, 1e-3)),
        (two_rounds, 0, 0.75),
    ],
)
def test_a_program_has_its_epsilon(function, dp_delta, truth):
    def found(claim):
        report = audit.verify_program(function, [(0.0, 1.0)], epsilon=claim, dp_delta=dp_delta)
        return report.results[0].epsilon

    assert (found(truth).verdict, found(0.99 * truth).verdict) == ("consistent", "refuted")
    assert found(truth).replay == pytest.approx(truth, rel=1e-3)


def test_a_program_is_not_refuted_by_shifts_that_no_one_trace_pays_in_full():
    """Its largest loss over both outputs is about 1.06, though the shifts can add up to 2."""
    report = audit.verify_program(only_near_the_centre, [(0.0, 1.0)], epsilon=1.3, trials=100)
    assert report.results[0].epsilon.verdict == "undecided"
