"""`diff` fails for what is worse beyond chance, and for nothing else."""

import json
from functools import cache
from pathlib import Path

import pytest

import audit
from reports import ReportError, diff, read_report

SAMPLES = sorted((Path(__file__).parents[1] / "samples").glob("report-*.json"))


def compared(*names, epsilon=1, **settings):
    settings = {"trials": 300, "iterations": 8, "attacks": ["whole-trace"], **settings}
    settings.setdefault("checks", ["leakage"])
    return audit.compare(*names or ["algorithm1"], parameters={"epsilon": epsilon}, **settings)


usual = cache(compared)


def saved(folder, *reports):
    paths = [folder / f"{place}.json" for place in range(len(reports))]
    for path, report in zip(paths, reports, strict=True):
        path.write_text(report.model_dump_json(), encoding="utf-8")
    return paths


def edited(report, change):
    data = json.loads(report.model_dump_json())
    change(data["results"][0])
    return type(report).model_validate(data)


def test_the_exit_status_follows_privacy_and_not_accuracy(cli, tmp_path):
    tight, loose = saved(tmp_path, usual(), usual(epsilon=10))
    worse, better = cli("diff", tight, loose), cli("diff", loose, tight)
    assert (worse.status, better.status, cli("diff", tight, tight).status) == (1, 0, 0)
    assert "what the eavesdropper learns of the data" in worse.out
    assert "epsilon was 1.0, and is now 10.0" in worse.out
    assert "better" in better.out
    assert json.loads(cli("diff --json", tight, loose).out)["worse"] is True


def test_another_seed_or_number_of_trials_is_no_change():
    # Each comparison fails with a probability of at most 0.01, so 2 of 12 has one of 0.006.
    others = [compared(seed=seed, trials=(100, 300, 3000)[seed % 3]) for seed in range(1, 13)]
    assert sum(diff(usual(), other).worse for other in others) < 2
    assert others[2].results[0].leakage[0].m_nmi > 1.3 * others[1].results[0].leakage[0].m_nmi


def test_a_saturated_figure_does_not_get_worse_with_more_trials():
    def plain(trials):
        return audit.compare("dgd", trials=trials, iterations=4, attacks=["whole-trace"])

    assert not diff(plain(50), plain(2000)).changes
    assert not diff(plain(2000), plain(50)).changes


def test_a_nearly_saturated_figure_can_still_get_worse():
    near = compared(epsilon=30)
    assert near.results[0].leak("eavesdropper", "gradient").at_least
    assert diff(near, compared(epsilon=1e6)).worse


def test_too_few_trials_cannot_vouch_for_a_large_leak():
    with pytest.raises(ReportError, match="too few trials"):
        diff(compared(epsilon=10, trials=5000), compared(epsilon=1000, trials=40))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"network": "ring:4"}, "the network was complete:3 with 3 links, and is now ring:4"),
        ({"iterations": 9}, "iterations was 8, and is now 9"),
        ({"dimension": 2}, "problem.dimension was 1, and is now 2"),
        ({"delta": 0.5}, "delta was 0.01, and is now 0.5"),
        ({"target": 2}, "target was 1, and is now 2"),
        ({"attacks": ["paper"]}, "attacks was whole-trace, and is now paper"),
        ({"secrets": ["gradient"]}, "does not score the data"),
        ({"checks": ["cost"]}, "no leakage for algorithm1"),
        ({"adversaries": [{"kind": "eavesdropper"}]}, "was the coalition of agents 2 and 3"),
    ],
)
def test_another_question_is_refused_by_name(cli, tmp_path, settings, named):
    done = cli("diff", *saved(tmp_path, usual(), compared(**settings)))
    assert done.status == 2
    assert named in done.err


def test_a_lost_row_is_refused_and_a_new_one_is_noted():
    with pytest.raises(ReportError, match="no mechanism dp-dgd"):
        diff(usual("algorithm1", "dp-dgd"), usual())
    found = diff(usual(), usual("dp-dgd", "algorithm1"))
    assert (found.changes, found.notes) == ([], ["The old report has no row for dp-dgd."])


def test_a_claim_that_falls_or_is_raised_is_worse():
    def verified(**parameters):
        return audit.verify("algorithm1", parameters=parameters, iterations=20, trials=100)

    sound, schedule = verified(q1=0.25, q2=0.5), {"q1": 0.25, "q2": 0.5}
    changes = diff(sound, verified(**schedule, calibration="paper")).changes
    assert ("worse", "Proved", "Refuted") in [(c.direction, c.old, c.new) for c in changes]
    raised = verified(**schedule, epsilon=1.01)
    assert (diff(sound, raised).worse, diff(raised, sound).worse) == (True, False)


def test_a_run_that_diverges_is_worse_although_it_shows_no_leak():
    def plain(a):
        return audit.compare("dgd", parameters={"a": a}, trials=40, attacks=["paper"])

    assert [change.new for change in diff(plain(1), plain(1e5)).changes] == ["diverged"]
    assert diff(plain(1), plain(1e5)).worse


def test_data_that_can_now_be_solved_for_is_worse():
    def solved(result):
        result["threats"][0]["solvable"]["agents"] = {"3": 2}

    assert diff(usual(), edited(usual(), solved)).worse


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_every_release_is_read(cli, sample):
    assert cli("diff", sample, sample).status == 0
    other = SAMPLES[SAMPLES.index(sample) - 1]
    assert cli("diff", sample, other).status == 2


def test_a_figure_of_the_first_release_is_compared():
    old = read_report(SAMPLES[0].with_name("report-1.json"))

    def halved(result):
        for entry in result["leakage"]:
            entry["m_nmi"], entry["interval"] = (entry["m_nmi"] or 0) / 4, None

    assert (diff(edited(old, halved), old).worse, diff(old, edited(old, halved)).worse) == (
        True,
        False,
    )


@pytest.mark.parametrize("more", ["missing.json", "0.json --confidence 1"])
def test_bad_input_exits_with_2(cli, tmp_path, more):
    assert cli(f"diff {saved(tmp_path, usual())[0]} {more}").status == 2
