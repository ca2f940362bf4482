"""Proofs for NumPy code, over all the inputs of a ball."""

# ruff: noqa: NPY002

import numpy as np
import pytest

from cases.scripts import checked

BALL = {"around": np.zeros(3), "bound": 1.0, "norm": "l1"}


def counts(x):
    return x + np.random.laplace(0, 1, 3)


def clipped_sum(x):
    return np.clip(x, -0.25, 0.25).sum() + np.random.default_rng().laplace(0, 0.75)


def squashed(x):
    return {"y": np.tanh(counts(x)), "steps": 3}


def twice(x):
    first = x[0] + np.random.laplace(0, 2)
    return first, x[0] - first / 2 + np.random.laplace(0, 2)


@pytest.mark.parametrize("program", [counts, squashed, twice])
def test_a_tight_claim_is_proved_and_a_lower_one_is_not(program):
    assert checked(program, epsilon=1.0, **BALL).proved
    assert checked(program, epsilon=0.9, **BALL).verdict != "consistent"


def test_clipping_is_followed():
    assert checked(clipped_sum, epsilon=4 / 3, **BALL).proved


def test_pairs_are_tested_and_never_proved():
    found = checked(counts, [(np.zeros(3), np.eye(3)[0])], epsilon=1.0)
    assert (found.verdict, found.proved) == ("consistent", False)


def needle(x):
    return counts(x) + (100 if 0.31415 < x[1] < 0.31416 else 0)


def needle_without_a_branch(x):
    return counts(x + 100 * (np.abs(x[1] - 0.31415) < 1e-7))


def raises_on_a_needle(x):
    assert not 0.31415 < x[1] < 0.31416
    return counts(x)


def as_text(x):
    return counts(x), str(np.abs(x[1] - 0.31415) < 1e-7)


def through_a_float(x):
    return counts(x), float(abs(float(x[1]) - 0.31415) < 1e-7)


def length_on_a_needle(x):
    return counts(x), np.zeros(len(x[np.abs(x - 0.31415) < 1e-7]))


def in_a_key(x):
    return {int(abs(x[1] - 0.31415) < 1e-7): counts(x)}


def seeded(x):
    return x + np.random.default_rng(0).laplace(0, 1, 3)


@pytest.mark.parametrize(
    "program",
    [
        needle,
        needle_without_a_branch,
        raises_on_a_needle,
        as_text,
        through_a_float,
        length_on_a_needle,
        in_a_key,
        seeded,
    ],
)
def test_a_leak_that_no_search_would_find_is_not_proved(program):
    assert not checked(program, epsilon=1.0, **BALL).proved


def test_a_script_that_the_tracer_cannot_follow_says_so():
    found = checked(through_a_float, epsilon=1.0, **BALL)
    assert "test_balls.py" in found.unproved
