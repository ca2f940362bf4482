import numpy as np
import pytest

import audit
from mechanisms import InputError, Laplace, Mechanism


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


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("y = x;1 / 0;yield x", r"mine.py, line 15: ZeroDivisionError.*\n +1 / 0"),
        ("run.broadcast('z', x[0]);yield x", r"line 14: message 'z' has shape \(3, 2\)"),
        ("run.broadcast('z', x * np.nan);yield x", "line 14: message 'z' holds NaN"),
        ("run.broadcast('z', x, Laplace(-1));yield x", "line 14: the noise scale .* got -1"),
        ("run.broadcast('z', x, Laplace(np.ones(7)));yield x", "line 14: .* does not fit"),
        ("run.broadcast('z', x, 0.1);yield x", "line 14: .* must be Laplace"),
        ("run.broadcast(x, x);yield x", "line 14: a message needs a name"),
        ("y = x;yield x[:, 0]", "line 15: the state yielded has shape"),
        ("y = x;yield", "line 15: the state yielded must be an array"),
        ("yield np.sqrt(-x * x - 1) if k == 7 else x", r"line 14: .* NaN \(iteration 7\)"),
        ("yield x;if k == 4: return", "line 14: iterate ended after 4 iterations"),
        ("return x", "must be a generator"),
        ("raise SystemExit(0);yield x", "line 14: SystemExit"),
    ],
)
def test_a_fault_points_at_the_users_line(mechanism_file, body, expected):
    with pytest.raises(InputError, match=expected):
        audit.sensitivity(mechanism_file(body), iterations=10)


def test_a_fault_in_the_claim_points_at_its_line(mechanism_file):
    with pytest.raises(InputError, match="line 9: the claimed epsilon must be"):
        audit.verify(mechanism_file("yield x", claim="Claim(epsilon=-1)"))
    with pytest.raises(InputError, match="line 9: ZeroDivisionError"):
        audit.sensitivity(
            mechanism_file("yield x", "Claim(sensitivity=lambda k: 1 / 0)"), iterations=3
        )


def test_a_generator_may_end_exactly_at_the_last_iteration(mechanism_file):
    report = audit.sensitivity(mechanism_file("yield x", loop="range(5)"), iterations=5)
    assert report.results[0].sensitivity.measured == [0] * 5
