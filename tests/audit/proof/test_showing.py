"""What users see of a proof, and how they ask for one."""

import csv
import json
import math

import pytest

import audit
import reports
from audit.checks.epsilon import ceilings
from audit.proof.entrywise import EntrywiseRun
from cases import claims, rules, traps
from mechanisms import Claim, InputError
from reports.summary import headline
from reports.wording import at_most

SMALL = {"iterations": 30, "trials": 20}


def test_the_verdict_says_what_it_holds_for_and_the_table_adds_up(tmp_path):
    report = audit.verify(
        rules.ProjectedStronglyConvex(), network="ring:4", trials=20, out=tmp_path
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    scope = (
        "for ring:4, 2 dimensions, 1 record for each agent, 12 iterations, curvatures from 1 to 19"
    )
    assert (">Proved<" in page, scope in page, report.format) == (True, True, 3)
    with (tmp_path / "proof.csv").open(encoding="utf-8-sig") as file:
        rows = [
            {k: float(r[k]) for k in ("sensitivity", "noise", "cost")} for r in csv.DictReader(file)
        ]
    steps = [0.01 * (1 - 0.9**k) for k in range(1, 12)]
    assert [row["sensitivity"] for row in rows] == pytest.approx(steps)
    assert [row["noise"] for row in rows] == pytest.approx([0.02] * 11)
    total = math.hypot(*(row["cost"] for row in rows))
    assert total == pytest.approx(report.results[0].epsilon.currency.upper)
    assert "Sensitivity" in (tmp_path / "proof.tex").read_text(encoding="utf-8")
    figure = (tmp_path / "figures/sensitivity-1.svg").read_text(encoding="utf-8")
    assert "proved bound" in figure


def test_a_long_proof_is_shortened_on_the_page_and_keeps_its_total():
    report = audit.verify("algorithm1", iterations=60, trials=20)
    table = report.tables["proof"]
    assert len(table) < 20
    assert table["cost"].sum() == pytest.approx(report.results[0].epsilon.upper)


def test_a_claim_with_no_length_is_said_to_hold_for_this_length_only():
    growing, stated = (
        audit.verify(claims.Declared(), **SMALL),
        audit.verify(traps.Sound(), trials=20),
    )
    assert (growing.results[0].epsilon.outgrows, stated.results[0].epsilon.outgrows) == (
        True,
        False,
    )
    assert "still growing" in headline(growing)
    assert not audit.verify("fedavg", **SMALL).results[0].epsilon.outgrows


def test_only_a_proved_claim_passes_where_a_proof_is_required():
    audit.assert_not_refuted(claims.Declared(), require_proof=True, **SMALL)
    assert not audit.assert_not_refuted(claims.SingleGradient(), **SMALL).results[0].proved
    with pytest.raises(AssertionError, match=r"tested, not proved, because line \d+ of claims.py"):
        audit.assert_not_refuted(claims.SingleGradient(), require_proof=True, **SMALL)


def test_requiring_a_proof_raises_the_limit_on_work(monkeypatch):
    monkeypatch.setattr(ceilings, "WORK_FOR_A_CLAIM", 1000)
    monkeypatch.setattr(EntrywiseRun, "of", lambda *_, **__: None)  # which needs no limit
    usual = audit.verify(claims.Declared(), **SMALL).results[0].epsilon
    assert (usual.verdict, "too large" in usual.unproved) == ("consistent", True)
    assert audit.verify(claims.Declared(), require_proof=True, **SMALL).results[0].proved


def test_the_options_set_the_exit_status_and_the_curvature(cli, root):
    line = f"verify {root}/tests/cases/claims.py:SingleGradient --iterations 30 --trials 20"
    line += " --jobs 1 --no-report"
    flags = "", "--require-proof", "--require-proof --allow-undecided"
    runs = [cli(f"{line} {flag}") for flag in flags]
    assert [done.status for done in runs] == [0, 3, 0]
    assert "Tested, not proved" in runs[0].out
    assert "Nothing." not in runs[0].out
    assert "curvatures from 1 to 2" in " ".join(cli(f"{line} --curvature 1,2").out.split())
    for text in ("2", "a,b", "3,1", "-1,2", "nan,1"):
        done = cli(f"{line} --curvature={text}")
        assert (done.status, "curvature" in done.err) == (2, True)


@pytest.mark.parametrize("given", [3, (2, 1), (-1, 1), "12", (1, 2, 3), (math.nan, 1)])
def test_a_claim_refuses_a_curvature_that_is_no_range(given):
    with pytest.raises(InputError, match="curvature must be two numbers"):
        Claim(epsilon=1, curvature=given)


def test_a_pair_outside_the_claimed_curvature_refutes_nothing():
    pair = {"agent": 1, "gradient": [0], "hessian": [[50]]}
    with pytest.raises(InputError, match="curvature that the claim is not for"):
        audit.verify(rules.NonexpansiveInL1(), pairs=[pair], search=False)


@pytest.mark.slow
def test_noise_can_be_scaled_to_a_proved_epsilon():
    keys = {"epsilon": 2, "checks": [], "require_proof": True, **SMALL}
    report = audit.compare("algorithm1", "pp-doagt", "dgd", dimension=2, **keys)
    tight, loose, bare = report.results
    assert [tight.epsilon.upper, loose.epsilon.upper] == pytest.approx([2, 2], rel=3e-4)
    assert tight.epsilon.replay <= tight.epsilon.upper <= 2
    assert loose.epsilon.replay < loose.epsilon.upper <= 2
    assert (bare.calibration.factor, report.lacks_proof) == (None, True)


def test_an_upper_bound_is_shown_rounded_up():
    shown = [at_most(bound) for bound in (1.0101010, 1 + 1e-12, 0.0, None, 12345.61)]
    assert shown == ["1.01011", "1", "0", "none", "12345.7"]


def test_the_stored_samples_of_format_3_still_open(root, tmp_path):
    report = reports.read_report(root / "tests/samples/report-3.json")
    assert (report.results[0].epsilon.proved, report.results[0].scope.curvature) == (True, (1, 19))
    reports.write_report(report, tmp_path)
    assert json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))["format"] == 3
    again = audit.run(root / "tests/samples/counterexample-1-hessian.toml").results[0].epsilon
    assert (again.verdict, again.replay) == ("refuted", pytest.approx(1.5105, rel=1e-4))
