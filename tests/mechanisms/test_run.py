import inspect
import sys
from itertools import count

import numpy as np
import pytest

import audit
from mechanisms import Claim, InputError, Laplace, Mechanism
from mechanisms.problems import proximal


class InPlace(Mechanism):
    def iterate(self, run):
        x = run.start
        while True:
            z = run.broadcast("z", x, Laplace(1.0))
            z *= 0
            x += 1
            yield x


def test_changing_an_array_in_place_does_not_rewrite_the_trace(setting, trace):
    run = trace(InPlace(), setting(), 2)
    np.testing.assert_array_equal(run.steps[0].messages[0].mean, run.start)
    np.testing.assert_array_equal(run.steps[0].state, run.start + 1)
    assert run.steps[0].messages[0].values.all()


class DividesByZero(Mechanism):
    def iterate(self, run):
        yield run.start + 1 / 0  # at fault


class WrongShape(Mechanism):
    def iterate(self, run):
        yield run.broadcast("z", run.start[0])  # at fault


class SendsNaN(Mechanism):
    def iterate(self, run):
        yield run.broadcast("z", run.start * np.nan)  # at fault


class NegativeScale(Mechanism):
    def iterate(self, run):
        yield run.broadcast("z", run.start, Laplace(-1))  # at fault


class ScaleOfWrongShape(Mechanism):
    def iterate(self, run):
        yield run.broadcast("z", run.start, Laplace(np.ones(7)))  # at fault


class NumberAsNoise(Mechanism):
    def iterate(self, run):
        yield run.broadcast("z", run.start, 0.1)  # at fault


class NoName(Mechanism):
    def iterate(self, run):
        yield run.broadcast(run.start, run.start)  # at fault


class YieldsOneAgent(Mechanism):
    def iterate(self, run):
        x = run.start
        yield x[:, 0]  # at fault


class YieldsNothing(Mechanism):
    def iterate(self, run):
        yield  # at fault


class LateNaN(Mechanism):
    def iterate(self, run):
        for k in count(1):
            yield np.sqrt(-(run.start**2) - 1) if k == 7 else run.start  # at fault


class EndsEarly(Mechanism):
    def iterate(self, run):
        for _ in range(4):
            yield run.start  # at fault


class Exits(Mechanism):
    def iterate(self, run):
        yield sys.exit(0)  # at fault


class NegativeClaim(InPlace):
    def claim(self, delta):
        return Claim(epsilon=-1)  # at fault


class BrokenBound(InPlace):
    def claim(self, delta):
        return Claim(sensitivity=lambda k: 1 / 0)  # at fault


@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        (DividesByZero, r"ZeroDivisionError.*\n +yield run.start \+ 1 / 0"),
        (WrongShape, r"message 'z' has shape \(3, 2\)"),
        (SendsNaN, r"message 'z' holds NaN"),
        (NegativeScale, r"the noise scale .* got -1"),
        (ScaleOfWrongShape, r".* does not fit"),
        (NumberAsNoise, r".* must be Laplace"),
        (NoName, r"a message needs a name"),
        (YieldsOneAgent, r"the state yielded has shape"),
        (YieldsNothing, r"the state yielded must be an array"),
        (LateNaN, r".* NaN \(iteration 7\)"),
        (EndsEarly, r"iterate ended after 4 iterations"),
        (Exits, r"SystemExit"),
        (NegativeClaim, "the claimed epsilon must be"),
        (BrokenBound, "ZeroDivisionError"),
    ],
)
def test_a_fault_points_at_the_users_line(mechanism, cause):
    lines, first = inspect.getsourcelines(mechanism)
    line = first + next(n for n, text in enumerate(lines) if "# at fault" in text)
    with pytest.raises(InputError, match=rf"test_run\.py, line {line}: {cause}"):
        audit.sensitivity(mechanism(), iterations=10)


def test_iterate_must_be_a_generator():
    class Returns(Mechanism):
        def iterate(self, run):
            return run.start

    with pytest.raises(InputError, match="must be a generator"):
        audit.sensitivity(Returns())


def test_a_generator_may_end_exactly_at_the_last_iteration():
    report = audit.sensitivity(EndsEarly(), iterations=4)
    assert report.results[0].sensitivity.measured == [0] * 4


def test_a_remembered_inverse_serves_only_the_same_hessian():
    rng, inverter = np.random.default_rng(0), proximal.Inverter()
    roots = rng.normal(size=(6, 3, 4, 4))
    hessian = roots @ roots.swapaxes(-1, -2)
    for weight in (1.0, 1.0, 1 + 1e-6, 3.0):
        linear = rng.normal(size=(6, 3, 4))
        found = proximal.minimize(
            lambda x: np.einsum("tapq,taq->tap", hessian, x), linear, np.array(weight), inverter
        )
        system = hessian + weight * np.eye(4)
        np.testing.assert_allclose(found, -np.linalg.solve(system, linear[..., None])[..., 0])
        np.testing.assert_allclose(inverter.inverse(system), np.linalg.inv(system), rtol=1e-9)
