"""The estimate that assumes Gaussian DP, and the attack on the last bits."""

import numpy as np
import pytest

import audit
from audit.checks.epsilon.low_bits import attack_low_bits
from audit.checks.epsilon.sampled import attack_samples
from cases.programs import SCALAR, SHARED, TWO


def logs(folder, release, trials):
    rng = np.random.default_rng(0)
    for x in (0, 1):
        with audit.Recorder(folder / str(x)) as recorder:
            for trial in range(trials):
                recorder.message(trial, 1, "client", "server", "update", release(x, rng))
    return {"messages": folder / "0/messages.csv", "adjacent": folder / "1/messages.csv"}


def test_an_estimate_above_the_claim_leaves_it_undecided_and_never_refutes(tmp_path):
    files = logs(tmp_path, lambda x, rng: rng.normal(x * 2 / 20**0.5, size=20), 2000)
    low, true = (
        audit.trace(**files, epsilon=e, dp_delta=1e-5).results[0].epsilon for e in (5, TWO)
    )
    assert (low.attack < 5, low.verdict, low.doubts[0].cause) == (True, "undecided", "estimate")
    assert 0.75 * TWO < low.estimate < TWO  # on 1,000 trials, μ = 2 has a margin of about 0.2
    assert "estimate" not in [doubt.cause for doubt in true.doubts]
    assert audit.trace(**files, epsilon=5).results[0].epsilon.estimate is None


def test_the_estimate_finds_nothing_where_nothing_differs():
    both = np.random.default_rng(0).normal(size=(2, 3, 2000, 4))
    assert attack_samples(list(both), 0.999, 1e-5, pair="", iterations=1).estimate < 1e-6


@pytest.mark.slow
def test_the_last_bits_of_a_log_refute_only_under_the_flag(tmp_path, cli):
    files = logs(tmp_path, lambda x, rng: x + rng.laplace(), 2000)
    line = f"trace {files['messages']} --adjacent {files['adjacent']} --epsilon 1 --strict"
    plain, flagged = cli(line), cli(line, "--floating-point")
    assert (plain.status, flagged.status, "last bits of value 1 of agent" in plain.out) == (
        0,
        1,
        True,
    )
    assert flagged.report["results"][0]["epsilon"]["refuted_by"] == ["floating-point"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("scale", [1, 10])
def test_the_last_bits_of_a_program(kind, scale):
    def release(x):
        return kind(x) + kind(SHARED.laplace(scale=scale))

    plain, flagged = (
        audit.verify_program(release, [SCALAR], epsilon=1.0001 / scale, floating_point=flag)
        .results[0]
        .epsilon
        for flag in (False, True)
    )
    assert (plain.verdict, plain.floating_point.bound > 1 / scale) == ("consistent", True)
    assert (flagged.refuted_by, flagged.floating_point.counts[1]) == (["floating-point"], 0)


@pytest.mark.parametrize("step", [1, 2**-10, 2**-30, 1e-2, 1e-9, 0.3e-6])
@pytest.mark.parametrize("shift", [1, 4, 30])
def test_values_on_a_grid_show_nothing_however_much_they_leak(step, shift):
    noise = np.random.default_rng(1).laplace(size=(2, 10, 4000, 1))
    both = [np.round((noise[x] + x * shift) / step) * step for x in (0, 1)]
    assert attack_low_bits(both, 0.95, 0.0, lambda slot, place: "") is None
