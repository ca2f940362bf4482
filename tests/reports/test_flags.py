"""Every flag and tie reaches every format."""

import csv
import json
from itertools import combinations

import pytest

import audit
from reports.findings.flags import are_tied, columns_of, tie_letters

NEIGHBOUR = "--network ring:5 --coalition 2 --trials 100 --iterations 12"


def everywhere(done, folder):
    names = ["report.html", "report.json"]
    names += [f"{table}.{kind}" for table in ("table", "matrix") for kind in ("csv", "md", "tex")]
    texts = {name: (folder / name).read_text(encoding="utf-8-sig") for name in names}
    return texts | {"terminal": " ".join(done.out.split())}


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        (f"compare dgd {NEIGHBOUR} --attack shadow", "can solve for the data"),
        (f"compare algorithm1 {NEIGHBOUR} --fit-unknowns 2", "fit skipped"),
        (f"compare algorithm1 {NEIGHBOUR} --set epsilon=0.004 --secret data", "within chance"),
    ],
)
def test_a_flag_is_in_every_format(cli, tmp_path, line, flag):
    texts = everywhere(cli(line), tmp_path / "privaudit-report")
    assert [name for name, text in texts.items() if flag not in text] == []


def test_a_low_figure_is_not_shown_where_the_data_can_be_solved_for(cli, tmp_path):
    done = cli(f"compare dgd {NEIGHBOUR} --attack shadow")
    (entry,) = [e for e in done.report["results"][0]["leakage"] if "if it knows" in str(e["flags"])]
    assert entry["m_nmi"] < 0.5
    for name in ("table.md", "matrix.md"):
        row = (tmp_path / "privaudit-report" / name).read_text().splitlines()[2]
        (cell,) = [own for own in row.split("|") if "can solve" in own]
        assert cell.strip().startswith("solvable")
        assert not any(char.isdigit() for char in cell)


@pytest.fixture(scope="module")
def ladder():
    rows = [{"name": "algorithm1", "parameters": {"epsilon": e}} for e in (1, 1.02, 1.5, 2, 3, 30)]
    sizes = {"trials": 300, "iterations": 6, "attacks": ["paper"], "checks": ["leakage"]}
    return audit.run("paper-table", mechanisms=rows, **sizes)


def test_near_figures_are_tied_and_far_ones_are_not(ladder):
    first, second, *_, last = (r.leak("eavesdropper", "gradient") for r in ladder.results)
    assert ladder.results[1].label in first.tied_with
    assert ladder.results[0].label in second.tied_with
    assert last.tied_with == []


def test_two_rows_share_a_letter_just_where_they_are_tied(ladder):
    column = columns_of(ladder)["eavesdropper"]
    letters = tie_letters(column, 0.95)
    ties = {pair: are_tied(*map(column.get, pair), 0.95) for pair in combinations(column, 2)}
    assert set(ties.values()) == {True, False}
    assert ties == {(a, b): bool(set(letters[a]) & set(letters[b])) for a, b in ties}


def test_a_spreadsheet_has_what_a_reader_needs_to_compare(cli, tmp_path):
    done = cli("compare algorithm1 algorithm1 --trials 200 --iterations 6 --attack paper")
    texts = everywhere(done, tmp_path / "privaudit-report")
    row = next(csv.DictReader(texts["table.csv"].splitlines()))
    low, bits, high = (float(row[f"eavesdropper_bits{end}"]) for end in ("_low", "", "_high"))
    assert low < bits < high
    assert (row["eavesdropper_trials"], row["eavesdropper_tied_with"]) == ("200", "algorithm1 [2]")
    shown = f"{bits:.2f} bits, {low:.2f} to {high:.2f}"
    for name in ("report.html", "table.md", "matrix.tex", "terminal"):
        assert all(part in texts[name] for part in (shown, "tie a", "error ", "N = 200"))
    assert json.loads(texts["report.json"])["results"][0]["leakage"][0]["tied_with"]


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper-survey", "threat-models", "paper-table", "own-data"])
def test_no_preset_shows_a_low_figure_beside_data_that_can_be_solved_for(preset):
    small = {"trials": 40, "iterations": 30, "leak_map": False, "coalition_sweep": 0}
    report = audit.run(preset, checks=["leakage"], fit_unknowns=80, **small)
    cells = [cell for column in columns_of(report).values() for cell in column.values()]
    solvable = [
        cell for cell in cells if cell.threat.solvable and "1" in cell.threat.solvable.agents
    ]
    assert solvable
    assert all(cell.is_withheld or cell.worst.m_nmi >= 0.5 for cell in solvable)


def test_a_ranking_by_accuracy_marks_its_ties():
    rows = [{"name": "dgd", "group": "all", "parameters": {"a": a}} for a in (1, 1.001, 0.01)]
    report = audit.run("paper-table", mechanisms=rows, checks=[], trials=200, iterations=20)
    (text,) = [finding.text for finding in report.findings if finding.level == "result"]
    assert text.count("tied with the one before") == 1
    assert text.index("tied") < text.index("a=0.01")
