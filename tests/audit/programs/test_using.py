import os
import random
import shutil
from contextlib import suppress

import numpy as np
import pytest
import tomli_w
from scipy import stats

import audit
from audit.io.stored_values import restored, stored
from cases import programs
from cases.programs import ONE, SCALAR, SHARED, UNIT
from mechanisms import InputError
from reports import read_report

CALLS, CACHE = [0], {}


def changes_its_input(x):
    x += SHARED.normal(size=3)
    return x


def decays(x):
    CALLS[0] += 1
    return x + SHARED.normal(size=3) / CALLS[0]


def cached(x):
    if x.tobytes() not in CACHE:
        CACHE[x.tobytes()] = x + SHARED.normal(size=3)
    return CACHE[x.tobytes()]


class Client:
    def __init__(self):
        self.model = np.zeros(3)

    def __call__(self, x):
        self.model = self.model + x + SHARED.normal(size=3) + 1
        return self.model


def interrupted(x):
    np.random.default_rng().normal()
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (changes_its_input, "changes its input"),
        (decays, "keeps state between calls: it changes `CALLS`"),
        (cached, "keeps state between calls"),
        (Client(), "keeps state between calls: it changes `self.model`"),
        (lambda x: object(), "type object, which cannot be read"),
        (lambda x: (y for y in x), "type generator"),
        (lambda x: None, "returns None"),
        (lambda x: x.weights, r"test_using.py, line \d+: AttributeError"),
        (lambda x, y: x, "must take one argument"),
        (3, "expected a function"),
    ],
)
def test_a_function_that_cannot_be_audited_is_told_why(function, words):
    pair = np.zeros(3), np.ones(3)
    with pytest.raises(InputError, match=words):
        audit.verify_program(function, [pair], epsilon=1)
    assert (pair[0].tolist(), pair[1].tolist()) == ([0, 0, 0], [1, 1, 1])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "give adjacent inputs"),
        ({"pairs": (0.0, 1.0)}, r"pairs=\[\(a, b\)\]"),
        ({"around": 0.0}, "a bound on its change"),
        ({"pairs": [SCALAR], "epsilon": -1}, "epsilon: should be greater than 0"),
        ({"pairs": [SCALAR], "epsilon": 1, "mu": 1}, "epsilon and mu together"),
        ({"pairs": [SCALAR], "sed": 1}, "Did you mean 'seed'"),
    ],
)
def test_bad_arguments(settings, words):
    with pytest.raises(InputError, match=words):
        audit.verify_program(programs.rounded, **settings)


@pytest.mark.parametrize(
    "function", [programs.imported_by_name, programs.seeded_globally, interrupted]
)
def test_everything_is_put_back(function):
    def samplers():
        owners = np.random, np.random.Generator, np.random.RandomState, random, random.Random, os
        return [dict(vars(owner)) for owner in (*owners, programs)], stats.norm.random_state.normal

    def next_draws():
        return stats.norm.rvs(), random.random()

    def reseed():
        stats.norm.random_state.seed(5)
        random.seed(5)

    reseed()
    before, expected = samplers(), next_draws()
    reseed()
    with suppress(KeyboardInterrupt):
        audit.verify_program(function, [UNIT], epsilon=1, dp_delta=1e-5, trials=100)
    assert (samplers() == before, next_draws()) == (True, expected)


@pytest.mark.slow
def test_the_assertion():
    passes = audit.assert_program_not_refuted
    assert not passes(programs.global_normal, [UNIT], epsilon=4.4, dp_delta=1e-5).refuted
    assert passes(
        programs.laplace_by_hand, [SCALAR], epsilon=5, trials=100, allow_undecided=True
    ).undecided
    for function, claim, words in (
        (programs.seeded_standard_library, 5, "is false"),
        (programs.laplace_by_hand, 5, "is undecided"),
        (programs.rounded, None, "claims no ε"),
    ):
        with pytest.raises(AssertionError, match=words):
            passes(function, [SCALAR], epsilon=claim, trials=100)


@pytest.mark.slow
def test_the_starter_passes_and_a_lower_claim_leaves_a_counterexample_that_runs(cli, tmp_path):
    command = cli("init --program").out.split("Next: privaudit ")[1]
    assert cli(command).status == 0
    done = cli(command.replace("--epsilon 1", "--epsilon 0.9"))
    assert (done.status, done.report["format"], done.report["source"]) == (1, 2, "program")
    again = cli("run privaudit-report/counterexample-1.toml --strict --out again", out="again")
    figures = [each.report["results"][0]["epsilon"]["replay"] for each in (done, again)]
    assert (again.status, figures[0]) == (1, figures[1])
    assert "agents on" not in (tmp_path / "again/report.html").read_text(encoding="utf-8")
    assert cli("render again --out drawn").status == 0


@pytest.mark.slow
def test_the_command_searches_and_exits_with_3_if_undecided(cli, root, tmp_path):
    shutil.copy(root / "tests/cases/programs.py", tmp_path / "own.py")
    line = "verify-program own.py:laplace_by_hand --around ONE --bound 1 --epsilon 50 --trials 99"
    assert (cli(line).status, cli(line, "--allow-undecided").status) == (3, 0)
    assert "unknown list of pairs 'PAIRS'" in cli("verify-program own.py:rounded").err
    assert "Did you mean 'rounded'" in cli("verify-program own.py:runded").err


@pytest.mark.slow
def test_a_lambdas_counterexample_says_how_to_run_it(tmp_path):
    audit.verify_program(lambda x: x + SHARED.laplace(), [(0, 2)], epsilon=1, out=tmp_path)
    saved = tmp_path / "counterexample-1.toml"
    with pytest.raises(InputError, match="names no function"):
        audit.run(saved)
    assert (
        audit.verify_program(lambda x: x + SHARED.laplace(), saved).results[0].epsilon.replay == 2
    )


def test_inputs_are_stored_whole():
    import tomllib

    large = np.arange(5000, dtype=np.float32).reshape(2, -1)
    value = {1: (None, "é", np.int8(3), {2}), "a": [np.eye(2), large, np.array(["x"]), -np.inf]}
    again = restored(tomllib.loads(tomli_w.dumps({"v": stored(value)}))["v"])
    np.testing.assert_equal(again, value)
    assert repr(again) == repr(value)
    with pytest.raises(InputError, match="damaged"):
        restored({"type": "array", "dtype": "O", "shape": [1], "values": [1]})


def test_the_stored_samples_open(root):
    saved = root / "tests/samples/counterexample-2-program.toml"
    assert audit.run(saved).results[0].epsilon.replay == pytest.approx(ONE)
    assert read_report(root / "tests/samples/report-2-program.json").refuted
    cut = read_report(root / "tests/samples/report-3-program.json").results[0].epsilon.cut
    assert (cut.credited, cut.sites[0].scale) == (True, 1)
