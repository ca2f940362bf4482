"""A sweep gives the figures of the runs that it stands for, in one table."""

import csv
from pathlib import Path

import pytest

import audit
from mechanisms import Algorithm1, InputError
from reports import read_report

SMALL = {"trials": 100, "iterations": 6, "attacks": ["whole-trace"], "checks": ["leakage"]}
QUICK = "--trials 60 --iterations 5 --attack whole-trace"


def figures(result):
    return [(e.threat, e.m_nmi) for e in result.leakage], result.accuracy.residual


@pytest.mark.parametrize(
    ("vary", "values", "alone"),
    [
        ("epsilon", [0.5, 4], {"parameters": {"epsilon": 4}}),
        ("parameters.beta", [1, 5], {"parameters": {"beta": 5}}),
        ("network", ["ring:5", "star:4"], {"network": "star:4"}),
        ("coalition", [2, 1], {"adversaries": [{"kind": "coalition", "nearest": 1}]}),
    ],
)
def test_a_point_is_the_run_at_that_value(vary, values, alone):
    swept = audit.compare("algorithm1", sweep={"vary": vary, "values": values}, **SMALL)
    assert [result.sweep.value for result in swept.results] == values
    single = audit.compare("algorithm1", **alone, **SMALL).results[0]
    assert figures(swept.results[1]) == figures(single) != figures(swept.results[0])
    assert list(swept.tables["sweep"]["value"]) == values


def test_an_object_keeps_its_other_fields_and_a_baseline_runs_once():
    sweep = {"vary": "epsilon", "values": [1, 10]}
    results = audit.compare(Algorithm1(q1=0.5), "dgd", sweep=sweep, **SMALL).results
    assert [r.label for r in results] == [*(f"algorithm1, epsilon = {e}" for e in (1, 10)), "dgd"]
    assert [(r.parameters["q1"], r.claimed_epsilon) for r in results[:2]] == [(0.5, 1), (0.5, 10)]


def test_it_is_drawn_and_saved_with_its_files(cli, tmp_path):
    (tmp_path / "=line.txt").write_text("1 2\n2 3\n")
    first = cli(f"compare algorithm1 {QUICK} --sweep network=ring:4,=line.txt")
    out = tmp_path / "privaudit-report"
    assert (first.status, first.report["format"]) == (0, 3)
    assert {"sweep-leakage.svg", "sweep-accuracy.pdf"} <= {f.name for f in out.glob("figures/*")}
    rows = list(csv.DictReader((out / "table.csv").read_text("utf-8-sig").splitlines()))
    assert [row["value"] for row in rows] == ["ring:4", "'=line.txt"]
    assert "On ring:4 and =line.txt" in (out / "report.html").read_text()
    again = cli("run privaudit-report/resolved-scenario.toml --out again", out="again")
    assert [r["leakage"][0]["m_nmi"] for r in again.report["results"]] == [
        r["leakage"][0]["m_nmi"] for r in first.report["results"]
    ]


def test_a_counterexample_holds_its_own_value(cli, tmp_path):
    line = f"compare algorithm1 {QUICK} --strict --set q1=0.25 --set q2=0.5"
    assert cli(f"{line} --sweep calibration=exact,paper").status == 1
    assert [file.name for file in tmp_path.glob("*/counter*")] == ["counterexample-2.toml"]
    assert cli("run privaudit-report/counterexample-2.toml --strict --out again").status == 1


def test_setting_what_a_scenario_varies_ends_its_sweep(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text('sweep = { vary = "a", values = [1, 2] }\n[[mechanisms]]\nname = "dgd"\n')
    assert len(audit.run(file, **SMALL).results) == 2
    assert [r.parameters["a"] for r in audit.run(file, parameters={"a": 0.5}, **SMALL).results] == [
        0.5
    ]


@pytest.mark.parametrize(
    ("vary", "values", "more", "cause"),
    [
        ("epsilonn", [1, 2], {}, "epsilon"),
        ("epsilon", [1], {}, "at least 2"),
        ("epsilon", [1, 1.0], {}, "listed twice"),
        ("epsilon", [1, -1], {}, "epsilon must"),
        ("epsilon", [1, 2], {"parameters": {"epsilon": 3}}, "both set and swept"),
        ("epsilon", [1, 2], {"checks": ["epsilon"]}, "needs the leakage check"),
        ("coalition", [1, 1.5], {}, "whole number"),
        ("coalition", [1, 3], {}, "needs 3 of the agents"),
        ("network", ["ring:4", 5], {}, "a network is a name"),
        ("network", ["ring:4", "florentine"], {}, "Name a target"),
        ("network", ["ring:4", "ring:5"], {"leak_map": True}, "one network"),
    ],
)
def test_a_bad_sweep_names_its_cause(vary, values, more, cause):
    with pytest.raises(InputError, match=cause):
        audit.compare("algorithm1", sweep={"vary": vary, "values": values}, **SMALL | more)


def test_a_stored_sweep_opens_whole():
    report = read_report(Path(__file__).parents[2] / "samples/report-3-sweep.json")
    assert report.networks == ["ring:4", "star:4"]
    assert len(report.tables["sweep"]) == 2
