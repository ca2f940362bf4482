"""A result is reused only if all that the code has read is as it was."""

import sqlite3

import pytest

import audit
from audit.pipeline import running

BESIDE = "from pathlib import Path; HERE = Path(__file__).parent"
KEYS = {"iterations": 20, "attack_trials": 200, "jobs": 1}


@pytest.fixture
def cut_off(tmp_path, monkeypatch):
    """Verifies into a folder, and fails just before the report, so that every unit is kept."""

    def run(name):
        with monkeypatch.context() as patch:
            patch.setattr(running, "write_report", lambda *_, **__: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                audit.verify(name, out=tmp_path / "out", **KEYS)

    return run


def test_the_stale_config(faults, cut_off):
    cut_off(name := f"{faults}/stale_config/mech.py:Mine")
    (faults / "stale_config/config.json").write_text('{"factor": 0.1}')
    assert audit.verify(name, out=faults / "out", **KEYS).refuted


WAYS = {
    "when it is loaded": (f"{BESIDE}; F = float((HERE / 'f.txt').read_text())", "factor = F"),
    "when it runs": (BESIDE, "factor = float(open(HERE / 'f.txt').read())"),
    "through NumPy": (f"{BESIDE}; import numpy", "factor = float(numpy.loadtxt(HERE / 'f.txt'))"),
    "by a program": (
        f"{BESIDE}; import subprocess, functools",
        "factor = float(subprocess.check_output(['cat', HERE / 'f.txt']))",
    ),
    "from the environment": ("import os", "factor = float(os.environ['FACTOR'])"),
    "from a database": (
        f"{BESIDE}; import sqlite3",
        "factor = sqlite3.connect(HERE / 'f.db').execute('select * from t').fetchone()[0]",
    ),
    "by a file that appears": (BESIDE, "factor = 0.1 if list(HERE.glob('*.flag')) else 1.0"),
}


def set_factor(folder, value, monkeypatch):
    (folder / "f.txt").write_text(str(value))
    monkeypatch.setenv("FACTOR", str(value))
    with sqlite3.connect(folder / "f.db") as base:
        base.executescript(f"drop table if exists t; create table t as select {value}")
    if value != 1:
        (folder / "low.flag").touch()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("way", WAYS)
def test_a_change_in_what_it_reads_is_noticed(way, rule, cut_off, tmp_path, monkeypatch):
    name = rule("a", *WAYS[way])
    set_factor(tmp_path / "a", 1.0, monkeypatch)
    cut_off(name)
    set_factor(tmp_path / "a", 0.1, monkeypatch)
    report = audit.verify(name, out=tmp_path / "out", **KEYS)
    assert report.refuted
    assert not any("reused" in note for note in report.notes)


def test_a_helper_that_is_edited_between_two_audits_is_run_again(rule, tmp_path):
    name = rule("a", "import helper", "factor = helper.FACTOR", **{"helper.py": "FACTOR = 1.0"})
    assert not audit.verify(name, **KEYS).refuted
    (tmp_path / "a/helper.py").write_text("FACTOR = 0.1")
    assert audit.verify(name, **KEYS).refuted


@pytest.mark.slow
def test_a_report_says_what_was_reused(faults, installed_command):
    line = "verify", "stale_config/mech.py:Mine", "--json"
    (faults / "privaudit-report/report.html").mkdir(parents=True)  # so that it cannot be written
    failed = installed_command(*line)
    assert (failed.returncode, "Report:" in failed.stderr) == (2, False)
    (faults / "privaudit-report/report.html").rmdir()
    assert "units of work were reused" in installed_command(*line).stdout
