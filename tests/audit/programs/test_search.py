import numpy as np
import pytest

import audit
from audit.programs.inputs import Movable
from cases import programs
from cases.programs import ONE, SHARED, TWO
from mechanisms import InputError

A = np.random.default_rng(0).normal(size=(6, 4))
GAINS = np.where(np.arange(50_000) == 31_415, 2.0, 1.0)


def search(function, around, bound, norm="l2", dp_delta=0.0, epsilon=1):
    settings = {"around": around, "bound": bound, "norm": norm, "dp_delta": dp_delta, "trials": 400}
    return audit.verify_program(function, epsilon=epsilon, **settings).results[0].epsilon


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "around", "norm", "dp_delta", "truth"),
    [
        (lambda x: A @ x + SHARED.normal(0, np.linalg.norm(A, 2), 6), np.ones(4), "l2", 1e-5, ONE),
        (lambda x: A @ x + SHARED.laplace(size=6), [0, 1.0, 2, 3], "l1", 0, abs(A).sum(0).max()),
        (lambda x: x + SHARED.laplace(size=4), np.zeros(4, np.float32), "l2", 0, 2),
        (lambda x: x[0] - 2 * x[1] + x[2] + SHARED.laplace(), (1, 2, 3), "linf", 0, 4),
        (lambda x: programs.clip(2 * x - 1) + SHARED.normal(size=1), np.ones(1), "l2", 1e-5, TWO),
        (lambda x: GAINS * x + SHARED.normal(size=len(x)), 0 * GAINS, "l2", 1e-5, TWO),
        (lambda x: x["a"] + SHARED.laplace(size=x["n"]), {"a": np.ones(2), "n": 2}, "l1", 0, 1),
        (lambda x: x + SHARED.laplace(size=2) * (x[1] < 0.9), np.zeros(2), "l1", 0, np.inf),
        (lambda x: SHARED.laplace(scale=1 + abs(x[1])), np.zeros(2), "l2", 0, np.inf),
    ],
)
def test_it_finds_the_worst_pair_and_no_worse(function, around, norm, dp_delta, truth):
    found = search(function, around, 1, norm, dp_delta, min(truth, 100) * 1.00001)
    assert found.replay == pytest.approx(truth, rel=1e-5)
    assert found.verdict == ("refuted" if truth == np.inf else "consistent")


@pytest.mark.slow
def test_a_search_that_cannot_try_every_direction_passes_only_with_a_proof():
    assert search(lambda x: GAINS @ x + SHARED.laplace(), 0 * GAINS, 1, "l1", epsilon=3).proved
    found = search(
        lambda x: float(repr((GAINS @ x).item())) + SHARED.laplace(), 0 * GAINS, 1, "l1", epsilon=3
    )
    assert ([d.cause for d in found.doubts], found.replay) == (["partial-search"], pytest.approx(2))


def test_without_replay_it_chooses_a_pair_for_the_attack():
    found = search(lambda x: programs.laplace_by_hand(20 * x[1]), np.zeros(3), 1, "l1", 1e-5)
    assert (found.refuted_by, "input[1]" in found.attack_details.pair) == (["attack"], True)


def test_rounding_to_the_inputs_type_never_passes_the_bound():
    around = np.random.default_rng(0).normal(size=1000).astype(np.float16)
    moved = Movable(around).moved(np.full(1000, 0.01))
    assert (moved.dtype, (moved.astype(float) - around).max() <= 0.01) == (np.float16, True)


@pytest.mark.parametrize(
    ("around", "words"), [(["a"], "has no numbers"), ([1, 2], "whole numbers")]
)
def test_an_input_that_cannot_be_moved(around, words):
    with pytest.raises(InputError, match=words):
        search(lambda x: len(x) + SHARED.laplace(), around, 0.5)
