"""Identifiers stay out of reports, and accuracy is measured on people who were held out."""

from pathlib import Path

import numpy as np
import pytest

import audit
from cases.people import COLUMNS, table
from mechanisms import InputError
from mechanisms.problems.empirical import Empirical, logistic, ridge
from mechanisms.problems.persons import Persons
from reports import read_report

PEOPLE = table([np.eye(3, dtype=int)[n % 3] * 8 for n in range(30)])
QUICK = {"checks": [], "trials": 5, "iterations": 300}
LINE = "--data t.csv --person-column patient --target-column score --trials 40 --iterations 4"


def written(folder):
    return b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())


@pytest.mark.parametrize("agents", ["--agent-column site", "--agent-column patient --drop site"])
def test_no_file_holds_an_identifier_unless_values_are_shown(cli, tmp_path, agents):
    PEOPLE[:48].to_csv(tmp_path / "t.csv", index=False)
    done = cli(f"compare dgd {LINE} {agents} --check membership --attribute smoker")
    cli(f"export dgd {LINE} {agents} --out privaudit-report/log")
    assert done.status == 0
    assert b"secret-" not in written(tmp_path / "privaudit-report") + done.out.encode()
    assert "secret-" in cli(f"compare dgd {LINE} {agents} --check membership --show-values").out


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ("", "line 2|row 2"),
        ("SECRET-000", "look like one person"),
        ("secret-0", "look like one person"),
        ("secret- 000", "look like one person"),
    ],
)
def test_a_doubtful_identifier_is_refused_with_its_place(tmp_path, first, cause):
    PEOPLE.assign(patient=[first, *PEOPLE.patient[1:]]).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=cause):
        audit.compare("dgd", data=tmp_path / "t.csv", **COLUMNS, **QUICK)


def test_numbers_as_identifiers_are_no_feature_and_give_the_same_figures():
    named, numbered = (
        audit.compare("dgd", data=own, **COLUMNS, **QUICK)
        for own in (PEOPLE, PEOPLE.assign(patient=PEOPLE.patient.str[-3:].astype(float)))
    )
    assert (numbered.data.persons, numbered.data.features) == (30, ["x0", "x1", "smoker"])
    assert numbered.results[0].utility == named.results[0].utility


@pytest.mark.parametrize(
    ("name", "hinted"),
    [("subject#", True), ("Patient ID", True), ("user_id", True), ("id", True), ("humid", False)],
)
def test_a_column_that_looks_like_an_identifier_gets_a_hint(name, hinted):
    data = PEOPLE.drop(columns=["patient", "site"]).assign(**{name: np.arange(240) // 8})
    notes = audit.compare("dgd", data=data, target_column="score", **QUICK).notes
    assert any("--person-column" in note for note in notes) == hinted


def test_a_model_that_only_recognizes_its_people_has_learned_nothing():
    data, rng = (
        table([np.eye(3, dtype=int)[n % 3] * 20 for n in range(60)], features=40),
        np.random.default_rng(0),
    )
    data["score"] = np.repeat(rng.normal(size=60), 20)
    report = audit.compare("dgd", data=data, **COLUMNS, **QUICK)
    result = report.results[0]
    assert result.accuracy.fit.without_privacy > 0.3 > 0 > result.utility.without_privacy
    assert "It learned nothing" in str([f.text for f in report.findings if f.level == "warning"])
    assert report.tables["privacy"]["r_squared"][0] == result.utility.reached


@pytest.mark.parametrize("model", ["ridge", "logistic"])
def test_a_model_that_generalizes_is_near_its_baseline(model):
    data = PEOPLE.assign(score=PEOPLE.score > 0) if model == "logistic" else PEOPLE
    report = audit.compare(
        "gradient-tracking",
        data={"file": data, "model": model},
        parameters={"alpha": 0.1},
        **COLUMNS,
        **QUICK,
    )
    utility = report.results[0].utility
    assert utility.reached == pytest.approx(utility.without_privacy, abs=0.02)
    assert utility.without_privacy > utility.alone > utility.blind
    assert "learned nothing" not in str(report.findings)


@pytest.mark.parametrize("loss", [ridge, logistic, lambda *rows: ridge(*rows)])
def test_a_persons_record_is_the_mean_of_their_rows(loss):
    rng, owners = np.random.default_rng(0), np.array([4, 1, 4, 0, 1, 4])
    rows = (rng.normal(size=(6, 2)),), (rng.normal(size=6),), loss, 0.1
    x = rng.normal(size=(1, 1, 2))
    each = Empirical(*rows).as_given().record_gradients(x, np.arange(6)[None, None])[0, 0]
    np.testing.assert_allclose(each.mean(axis=0), Empirical(*rows).as_given().gradient(x)[0, 0])
    grouped = Empirical(*rows, persons=Persons((owners,)), by_person=True).as_given()
    found = grouped.record_gradients(x, np.array([[[2, -1, 1]]]))[0, 0]
    np.testing.assert_allclose(
        found, [each[owners == 4].mean(0), [0, 0], each[owners == 1].mean(0)]
    )


def test_the_summary_is_in_plain_words_and_keeps_text_as_text(tmp_path):
    data = PEOPLE.rename(columns={"smoker": "<b>smoker"})
    settings = {
        "trials": 100,
        "iterations": 4,
        "checks": ["membership", "epsilon"],
        "attack_trials": 50,
    }
    audit.compare(
        "dp-sgd",
        parameters={"rate": 1, "noise": 1},
        data=data,
        attribute="<b>smoker",
        out=tmp_path,
        **COLUMNS,
        **settings,
    )
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    for words in (
        "240 rows",
        "30 people",
        "took part",
        "&lt;b&gt;smoker",
        "per_person",
        "is proved",
    ):
        assert words in page
    assert not any(word in page for word in ("<b>", "AUC", "M-NMI", "adjacen", "adversary"))


def test_a_stored_report_on_people_opens_whole():
    report = read_report(Path(__file__).parents[2] / "samples/report-3-people.json")
    assert {"membership", "attributes", "persons", "utility"} <= set(report.tables)
