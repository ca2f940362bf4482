"""What users and their scripts see of a claim that is undecided."""

import json
import re
from typing import get_args

import numpy as np
import pytest

import audit
import reports
from cases import claims, variations
from cases.descent import Descent
from mechanisms import Claim
from reports.findings.doubts import remedy, why
from reports.results import Doubt, DoubtCause
from reports.results.doubts import FormerCause

SMALL = {"iterations": 10, "trials": 50}


@pytest.mark.slow
def test_the_exit_status_is_3_unless_undecided_is_allowed(cli, root, tmp_path):
    name = f"{root}/tests/cases/claims.py:SaturatedInNorm"
    line = f"verify {name} --iterations 10 --trials 50 --jobs 1"
    done = cli(line)
    assert (done.status, done.report["format"]) == (3, 3)
    assert done.report["results"][0]["epsilon"]["verdict"] == "undecided"
    assert done.out.splitlines()[-1].startswith("A privacy claim is undecided for SaturatedInNorm.")
    assert re.search(r"noise from line \d+ of claims.py", done.out)
    assert "noise=Laplace(scale)" in done.out
    assert "not refuted" not in done.out
    assert 'class="undecided"' in (tmp_path / "privaudit-report/report.html").read_text()
    assert cli(f"{line} --allow-undecided").status == 0
    saved = "run privaudit-report/resolved-scenario.toml --out again --jobs 1"
    flags = "", "--strict", "--strict --allow-undecided"
    assert [cli(f"{saved} {flag}").status for flag in flags] == [0, 3, 0]


@pytest.mark.slow
def test_allowing_undecided_passes_neither_a_refutation_nor_a_divergence(cli, root):
    line = f"verify {root}/tests/cases/claims.py:Declared --trials 50 --jobs 1 --allow-undecided"
    refuted = cli(f"{line} --iterations 40")
    assert (refuted.status, refuted.report["format"]) == (1, 1)
    assert cli(f"{line} --iterations 200 --set step=50 --set over=0.01").status == 3


@pytest.mark.slow
def test_the_assertion_fails_unless_undecided_is_allowed():
    with pytest.raises(AssertionError, match="is undecided"):
        audit.assert_not_refuted(claims.SaturatedInNorm(), **SMALL)
    assert audit.assert_not_refuted(
        claims.SaturatedInNorm(), allow_undecided=True, **SMALL
    ).undecided
    with pytest.raises(AssertionError, match="is false"):
        audit.assert_not_refuted(claims.Timestamped(), allow_undecided=True, **SMALL)


@pytest.mark.parametrize("cause", [*get_args(DoubtCause), *get_args(FormerCause)])
def test_every_doubt_has_a_reason_and_a_remedy_and_keeps_a_users_text(cause):
    doubt = Doubt(cause=cause, detail="{x}.", figure=2.0)
    for sentence in (why(doubt), remedy(doubt)):
        assert sentence.endswith(".")
        assert set(re.findall(r"{.*?}", sentence)) <= {"{x}"}


def test_the_stored_samples_of_format_2_still_open(root, tmp_path):
    report = reports.read_report(root / "tests/samples/report-2.json")
    assert report.results[0].epsilon.doubts[0].cause == "own-draws"
    reports.write_report(report, tmp_path)
    written = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    assert (written["format"], written["results"][0]["epsilon"]["verdict"]) == (2, "undecided")


def test_the_stored_sample_of_a_steered_counterexample_still_refutes(root):
    found = audit.run(root / "tests/samples/counterexample-1-ridge.toml").results[0].epsilon
    assert (found.verdict, found.replay) == ("refuted", pytest.approx(59 / 30))


def logs(folder, trials):
    rng = np.random.default_rng(0)
    for name, shift in (("p", 0), ("q", 0.5)):
        with audit.Recorder(folder / name) as recorder:
            for trial in range(trials):
                recorder.message(trial, 1, "a", "b", "x", shift + rng.laplace())
    return "trace p/messages.csv --adjacent q/messages.csv --strict"


@pytest.mark.slow
def test_a_log_passes_only_a_claim_that_its_sample_could_have_refuted(cli, tmp_path):
    line = logs(tmp_path, 200)
    passed, beyond = cli(f"{line} --epsilon 1"), cli(f"{line} --epsilon 4")
    verdicts = [done.report["results"][0]["epsilon"]["verdict"] for done in (passed, beyond)]
    assert (verdicts, passed.status, beyond.status) == (["consistent", "undecided"], 0, 3)
    assert "Sampling misses a loss that is spread over many messages" in passed.out
    assert cli(f"{line} --epsilon 4 --allow-undecided").status == 0
    needed = int(re.search(r"at least (\d+) trials", beyond.out)[1])
    assert cli(f"{logs(tmp_path, needed)} --epsilon 4").status == 0
    assert cli(f"{logs(tmp_path, needed - 8)} --epsilon 4").status == 3


def bounded(base, bound):
    class Bounded(base):
        def claim(self, delta):
            return Claim(sensitivity=lambda k: bound * delta)

    return audit.sensitivity(Bounded(), iterations=10).results[0]


def test_noise_before_mixing_does_not_pass_the_sensitivity_check_for_nothing():
    tight, low = (bounded(variations.Local, bound).sensitivity for bound in (0.05, 0.049))
    assert (tight.holds, low.holds) == (True, False)
    assert tight.measured == pytest.approx([0.05 * 0.01] * 10)


def test_a_state_that_is_less_sensitive_than_its_own_message_leaves_the_bound_undecided():
    class KeepsItsShare(variations.Local):
        def exchange(self, run, values, k):
            got = run.broadcast("model", values, self.noise(run, k))
            return run.mix(got) + run.network.self_weights[:, None] * (values - got)

    result = bounded(KeepsItsShare, 0.03)  # its state moves by 0.025δ, and its message by 0.075δ
    assert (result.sensitivity.holds, result.undecided) == (None, True)
    # The Hessians in range can stretch a difference in L1, so flat costs' 0.075δ is not enough.
    assert bounded(KeepsItsShare, 0.076).sensitivity.holds is None
    assert bounded(KeepsItsShare, 0.09).sensitivity.proved


def test_a_bound_that_no_cost_could_break_is_undecided():
    class NoCost(variations.Local):
        def direction(self, run, x, k, memory):
            return x

    assert "never uses an agent's cost" in bounded(NoCost, 1).sensitivity.reason


@pytest.mark.parametrize(
    ("base", "bound"),
    [(variations.Optimistic, 0.15), (variations.Ternary, 10), (claims.SingleGradient, 0.01)],
)
def test_the_sensitivity_check_has_the_whole_search(base, bound):
    assert bounded(base, bound).sensitivity.holds
    assert bounded(base, 0.99 * bound).sensitivity.holds is False


def test_a_pair_that_the_mechanism_refuses_to_run_is_not_passed_over():
    class RefusesOneGradient(Descent):
        def step(self, run, z, k):
            gradient = run.gradient(z)
            if (gradient == -run.delta / 4).all(axis=(1, 2)).any():
                raise ValueError("not this one")
            return run.mix(z) - 0.1 * 0.5**k * gradient

    found = audit.verify(RefusesOneGradient(), iterations=30, trials=50).results[0].epsilon
    assert (found.verdict, [doubt.cause for doubt in found.doubts]) == (
        "undecided",
        ["search-failed"],
    )
