import json

import numpy as np
import pytest
from scipy import stats

import audit
from audit.estimators.one_run import epsilon_from_guesses, mu_from_guesses
from audit.loss.transform import gaussian_epsilons
from mechanisms import InputError


def canaries(seed=0, count=2000, shift=2.0):
    rng = np.random.default_rng(seed)
    included = rng.random(count) < 0.5
    return shift * included + rng.normal(size=count), included


@pytest.mark.parametrize(
    ("counts", "dp_delta", "published"),
    [
        ((100, 100, 75), 0, 0.7022),
        ((1000, 100, 75), 1e-4, 0.6730),
        ((10**5, 1510, 1439), 1e-5, 2.6759),
    ],
)
def test_the_reference_values(counts, dp_delta, published):
    assert epsilon_from_guesses(*counts, dp_delta, 0.05) == pytest.approx(published, abs=1e-4)


def test_the_reference_value_by_f_dp():
    mu = mu_from_guesses(10**5, 1510, 1439, 0.05)
    assert gaussian_epsilons(np.array([mu]), 1e-5)[0] == pytest.approx(3.309, abs=1e-3)


def test_the_bounds_hold_at_their_confidence_on_tight_mechanisms():
    epsilons, mus = [], []
    for seed in range(60):
        scores, included = canaries(seed, 300, 1.0)
        flipped = included ^ (np.random.default_rng(~seed % 999).random(300) < 1 / (1 + np.e))
        epsilons.append(audit.one_run(flipped, included, guesses=300, confidence=0.8).epsilon)
        mus.append(audit.one_run(scores, included, guesses=100, confidence=0.8).mu)
    for bounds in (np.array(epsilons), np.array(mus)):
        assert (bounds > 1).sum() <= stats.binom.ppf(0.999, 60, 0.2)
        assert bounds.mean() > 0.5


def test_equal_scores_show_nothing_even_if_the_members_come_last():
    found = audit.one_run(np.zeros(1000), np.arange(1000) >= 500, dp_delta=1e-5)
    assert (found.epsilon, found.mu, found.gaussian_epsilon) == (0, 0, 0)


@pytest.mark.parametrize(
    ("scores", "included", "settings", "words"),
    [
        ([1, 2], [1], {}, "2 scores, and 1 values"),
        ([], [], {}, "one value for each canary"),
        (np.eye(2), np.eye(2), {}, "one value for each canary"),
        ([1, np.nan], [1, 0], {}, "score 2 is not a number"),
        (["a"], [1], {}, "must be numbers"),
        ([1, 2], [1, 2], {}, "only true and false"),
        (np.arange(1000), np.arange(1000) > 900, {}, "fair coins would not"),
        ([1, 2], [1, 0], {"guesses": 3}, "too few for 3 guesses"),
        ([1, 2], [1, 0], {"dp_delta": 1}, "dp_delta: should be less than 1"),
    ],
)
def test_bad_arguments(scores, included, settings, words):
    with pytest.raises(InputError, match=words):
        audit.one_run(scores, included, **settings)


def test_the_command(cli, tmp_path):
    scores, included = canaries()
    rows = [
        f"{-score},{'yes' if coin else 'no'}" for score, coin in zip(scores, included, strict=True)
    ]
    (tmp_path / "own.csv").write_text("\n".join(["loss,member", *rows]))
    line = "one-run own.csv --score loss --included member --dp-delta 1e-5"
    expected = audit.one_run(scores, included, dp_delta=1e-5)
    assert json.loads(cli(line, "--losses", "--json").out)["epsilon"] == expected.epsilon > 2
    claims = ("--epsilon 2", "--epsilon 10", "--mu 1", "--mu 2", "--mu 1 --epsilon 1")
    assert [cli(f"{line} --losses {claim}").status for claim in claims] == [1, 0, 1, 0, 2]
    assert "pass --losses" in cli(line).out
    (tmp_path / "own.csv").write_text("loss,member\n1,yes\n2,maybe\n")
    assert "row 3, column 'member': 'maybe' is not" in cli(line).err
