"""A doubt survives whatever other figure is found, and the clock decides no verdict."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import audit
from audit.programs import calling
from cases.programs import SCALAR, SHARED


def window_of_noise(x):
    noise = SHARED.laplace()
    return x + noise + (100 * x if 1 < noise < 2 else 0)


def noise_to_three_decimals(x):
    return 0.9987654 * x + round(SHARED.normal(), 3)


def redrawn_as_zero_in_a_band(x):
    noise = SHARED.normal(size=4)
    return x / 2 + np.where((noise > 2.5) & (noise < 3), 0.0, noise)


def small_noise_is_skipped(x):
    noise = SHARED.laplace()
    return x if abs(noise) < 0.05 else x + noise


def window_under_unequal_scales(x):
    noise = SHARED.normal()
    return (1 + x / 100) * noise + (50 * x if 3 < noise < 4 else 0)


def a_flag_beside_unequal_scales(x):
    noise = SHARED.normal()
    return (1 + x / 100) * noise, float(x > 0.5 and 3 < noise < 4)


def one_more_draw_and_a_window(x):
    noise = SHARED.laplace(size=1 + int(x))[0]
    return x + noise + (100 * x if 4 < noise < 6 else 0)


def check(function, epsilon, dp_delta=0.0, **settings):
    report = audit.verify_program(
        function, [SCALAR], epsilon=epsilon, dp_delta=dp_delta, **settings
    )
    return report.results[0].epsilon


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "function",
    [
        window_of_noise,
        noise_to_three_decimals,
        redrawn_as_zero_in_a_band,
        small_noise_is_skipped,
        window_under_unequal_scales,
        a_flag_beside_unequal_scales,
        one_more_draw_and_a_window,
    ],
)
def test_noise_that_is_affine_only_at_the_first_probes_never_passes(function, seed):
    """Each has outputs that only one input gives, far more often than dp_delta."""
    assert check(function, 8, 1e-5, trials=100, seed=seed).verdict != "consistent"


def test_unequal_scales_have_the_loss_of_their_far_tails():
    def release(x):
        return SHARED.normal(0, 1 + x / 2)

    low, high = (check(release, claim, 1e-9, trials=100) for claim in (16, 22.2))
    assert (low.verdict, high.verdict) == ("refuted", "consistent")
    assert low.replay == pytest.approx(22.19, abs=0.01)


def with_clock(monkeypatch, seconds_a_reading):
    ticks = itertools.count(0, seconds_a_reading)
    monkeypatch.setattr(calling, "time", SimpleNamespace(monotonic=lambda: next(ticks)))


def in_the_clear(x):
    return x, SHARED.laplace()


@pytest.mark.parametrize(
    "function", [lambda x: x + SHARED.laplace(), window_of_noise, in_the_clear]
)
def test_a_slow_machine_makes_the_same_calls_and_gives_the_same_report(monkeypatch, function):
    quick = check(function, 5, calls=5000)
    with_clock(monkeypatch, 1.0)
    assert check(function, 5, calls=5000, seconds=1e9) == quick


@pytest.mark.parametrize("seconds", [1, 10, 40, 300, 600])
def test_a_run_that_is_stopped_at_any_point_does_not_pass(monkeypatch, seconds):
    with_clock(monkeypatch, 1.0)
    found = check(lambda x: x + SHARED.laplace(), 1, seconds=seconds)
    assert (found.verdict, "budget" in [doubt.cause for doubt in found.doubts]) == (
        "undecided",
        True,
    )


def test_a_long_call_gets_fewer_probes_and_no_cross_check():
    calls = []

    def long(x):
        calls.append(sum(math.sqrt(n) for n in range(20_000)))
        return x + SHARED.laplace()

    assert (check(long, 1).verdict, len(calls) < 200) == ("consistent", True)
