"""The first screen of the page, the terminal, notebooks and scripts."""

import json
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

import audit
from reports import read_report
from reports.figures.gallery import gallery
from reports.findings.merging import key_findings, merged
from reports.page import page
from reports.results import Finding
from reports.sections.registry import answer_of, tables_of
from reports.tables.formats import as_latex

SAMPLES = sorted((Path(__file__).parents[1] / "samples").glob("report-*.json"))
PRIVAUDIT = str(Path(sys.executable).with_name("privaudit"))


@pytest.fixture(scope="module")
def compared():
    names = "dgd", "algorithm1", "homomorphic"
    return audit.compare(*names, trials=100, iterations=6, attacks=["paper", "factoring"])


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_table_comes_within_150_words_and_every_link_leads_to_a_folded_part(sample):
    html = page(read_report(sample), defaultdict(list)).decode().split("<body>")[1]
    assert len(re.sub("<[^>]*>", " ", html.split("<table")[0]).split()) <= 150
    links = re.findall('href="#(.*?)"', html.split("<nav")[1].split("</nav>")[0])
    assert links == re.findall(r'</summary>\s*<section id="(.*?)"', html)
    assert "findings" in links


@pytest.mark.slow
def test_a_comparison_leads_with_a_shaded_matrix(compared):
    table = answer_of(compared)
    assert (table.headings[1], table.headings[-2:]) == ("Eavesdropper", ["Accuracy", "Cost"])
    plain, noisy, sealed = (row[1].shade for row in table.rows)
    assert plain > 0.95 > noisy > sealed == 0
    assumptions = compared.tables["privacy"].topological_assumption.tolist()
    assert [words.split(",")[0] for words in assumptions] == [
        "no protection",
        "none claimed",
        "an honest neighbour",
    ]


def test_panels_of_leakage_share_their_axis(compared):
    assert {sketch.limits for sketch in gallery(compared)["leakage"]} == {(0, 1.04)}


def test_a_claim_leads_with_a_verdict_on_epsilon_and_one_on_sensitivity():
    printed = {"calibration": "paper", "q1": 0.25, "q2": 0.5}
    report = audit.verify("algorithm1", parameters=printed, iterations=30, trials=100)
    rows = report.tables["verdicts"]
    assert rows[["claim", "verdict"]].to_numpy().tolist() == [
        ["ε", "refuted"],
        ["Δ(k)", "consistent"],
    ]
    assert (rows.measured / rows.claimed).tolist() == pytest.approx([2, 1])
    assert rows.next[0].startswith("Add noise, or raise the claim above 2")


def test_findings_that_differ_only_by_mechanism_become_one(compared):
    texts = "It loses 1.5 bits.", "It loses 12 bits.", "It keeps 1 bit."
    own = zip(compared.results, texts, strict=True)
    found = merged(compared, [Finding(level="leak", mechanism=r.label, text=t) for r, t in own])
    assert [(each.mechanism, each.text) for each in found] == [
        ("dgd / algorithm1", "It loses 1.5 / 12 bits."),
        ("homomorphic", "It keeps 1 bit."),
    ]


@pytest.mark.slow
def test_the_tasks_own_measure_stands_beside_that_with_no_privacy():
    data = {"file": "diabetes", "regularization": 1e-6}
    report = audit.compare("algorithm1", data=data, checks=[], trials=50, iterations=5)
    fit, (x, y) = report.results[0].accuracy.fit, load_diabetes(return_X_y=True)
    best = LinearRegression().fit(x, y).score(x, y)
    # A fit to resampled rows loses about (1 − R²) · features / rows on the rows themselves.
    assert fit.without_privacy == pytest.approx(best - (1 - best) * 11 / 442, abs=0.005)
    assert (fit.reached < fit.without_privacy, "with no privacy" in report._repr_html_()) == (
        True,
        True,
    )
    data = {"file": "breast-cancer", "model": "logistic"}
    fit = (
        audit.compare("dgd", data=data, checks=[], trials=5, iterations=300).results[0].accuracy.fit
    )
    assert (fit.measure, np.round([fit.reached, fit.without_privacy], 1).tolist()) == (
        "accuracy",
        [0.9, 0.9],
    )


def test_a_report_at_a_prompt_and_in_a_notebook(compared):
    hostile = compared.model_copy(update={"title": "<script>"})
    assert (len(repr(compared)) < 400, str(compared)) == (True, repr(compared))
    assert ("<table>" in hostile._repr_html_(), "<script>" in hostile._repr_html_()) == (
        True,
        False,
    )
    assert compared.tables["matrix"].mechanism.tolist() == ["dgd", "algorithm1", "homomorphic"]


def test_the_verdict_is_last_and_no_report_writes_nothing(cli, tmp_path):
    done = cli("verify algorithm1 --iterations 5 --trials 100 --no-report")
    assert (done.status, done.out.splitlines()[-1][:21]) == (0, "Every claim is proved")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_json_alone_is_on_standard_output(installed_command, mechanism_file, tmp_path):
    name = mechanism_file()
    with (tmp_path / "mine.py").open("a") as file:
        file.write("\nimport os\nprint('loaded')\nos.write(1, b'raw')\n")
    done = installed_command("verify", name, "--iterations=3", "--trials=100", "--jobs=1", "--json")
    saved = json.loads((tmp_path / "privaudit-report/report.json").read_bytes())
    assert (json.loads(done.stdout), "loaded" in done.stderr) == (saved, True)
    fonts = b"".join(file.read_bytes() for file in tmp_path.glob("*/figures/*.pdf"))
    assert (b"/Type3" in fonts, b"/CIDFontType2" in fonts) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize(("more", "status"), [("--json", 0), ("--set=calibration=paper", 1)])
def test_a_closed_pipe_changes_no_exit_status(tmp_path, more, status):
    line = "verify algorithm1 --iterations 30 --trials 100 --set q1=0.25 --set q2=0.5 --no-report"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([PRIVAUDIT, *line.split(), more], cwd=tmp_path, **pipes) as command:
        command.stdout.close()
    assert command.returncode == status


@pytest.mark.slow
def test_a_verdict_without_a_report_loads_nothing_that_is_slow(tmp_path):
    line = "verify algorithm1 --iterations 20 --no-report"
    command = [sys.executable, "-X", "importtime", PRIVAUDIT, *line.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {text.rpartition("|")[2].strip() for text in done.stderr.splitlines()}
    slow = {"dp_accounting", "matplotlib", "numba", "pandas", "pyarrow", "scipy.stats", "sklearn"}
    assert (loaded & {"loky", *slow}, "numpy" in loaded) == (set(), True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_table_fits_a_two_column_article(compared, tmp_path):
    reports = [compared, *map(read_report, SAMPLES)]
    tables = [table for report in reports for table in (answer_of(report), *tables_of(report))]
    body = b"\\clearpage".join(map(as_latex, tables))
    start = b"\\documentclass[twocolumn]{article}\\begin{document}"
    (tmp_path / "paper.tex").write_bytes(start + body + b"\\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=False)
    assert (done.returncode, re.findall("Overfull.*", done.stdout)) == (0, [])


@pytest.mark.parametrize(
    "texts",
    [
        ("The worst coalition is 12 and 3.", "The worst coalition is 12 and 8."),
        ("It is agents 2, 3, 6 and 7.", "It is agents 2, 4, 6 and 7."),
        ("They imply 62.7 and 2,990.", "They imply 62.7 and 2,980."),
    ],
)
def test_names_of_agents_and_parts_of_numbers_are_never_set_side_by_side(compared, texts):
    found = [
        Finding(level="leak", mechanism=result.label, text=text)
        for result, text in zip(compared.results, texts, strict=False)
    ]
    assert merged(compared, found) == found


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        (["7.4%", "10.1%", "9%", "7.4%", "12.2%"], "7.4% to 12.2%"),
        (["605", "11,900", "2,990", "1.26e12", "0.5"], "0.5 to 1.26e12"),
        (["-0.5", "-3", "0.2", "-12", "1e-05"], "-12 to 0.2"),
        (["2"] * 5, "2"),
    ],
)
def test_many_rows_share_one_key_finding_and_crowd_out_no_other(compared, figures, expected):
    rows = [compared.results[0].model_copy(update={"label": name}) for name in "abcdef"]
    findings = [
        Finding(level="warning", mechanism=row.label, text=f"It scores {figure} in 3 runs.")
        for row, figure in zip(rows, figures, strict=False)
    ]
    findings += [Finding(level="warning", mechanism=r.label, text="It is nominal.") for r in rows]
    report = compared.model_copy(update={"results": rows, "findings": findings})
    shown, more = key_findings(report)
    assert [(each.mechanism, each.text) for each in shown] == [
        ("a / b / c / d / e", f"It scores {expected} in 3 runs."),
        ("Every row", "It is nominal."),
    ]
    assert (more, len(merged(report, findings))) == (0, len(set(figures)) + 1)
