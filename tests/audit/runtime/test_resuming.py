import errno
import os
import signal
import subprocess

import psutil
import pytest

import audit
from audit.planning.commands import plan_kind
from audit.runtime import fingerprint, store
from audit.runtime.store import WORK_FOLDER
from mechanisms import Mechanism

SMALL = "--trials 60 --iterations 4 --jobs 1 --attack shadow"


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_cut_off_goes_on_to_the_same_result(
    how, start, until, gated, figures, tmp_path
):
    (tmp_path / "s.toml").write_text(
        "trials = 50\nattack_trials = 77\niterations = 4\nchecks = ['epsilon']\n"
        f"[[mechanisms]]\nname = '{gated}'\n[[mechanisms]]\nname = 'algorithm1'\n"
    )
    line = ["run", "s.toml"]
    options, gate = {"cwd": tmp_path, "stderr": subprocess.PIPE}, tmp_path / "gate"
    first = start(
        "privaudit",
        *line,
        "--jobs=2",
        env=os.environ | {"GATE": str(gate)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )
    worker = psutil.Process(int(until(lambda: gate.exists() and gate.read_text())))
    next(text for text in first.stderr if "algorithm1: replay" in text)
    first.send_signal(how)
    said = first.communicate()[1]
    assert how == signal.SIGKILL or (first.returncode == 130 and "same command" in said)
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)

    again = start("privaudit", *line, "--jobs=1", **options).communicate()[1]
    assert "Gated: replay (reused)" in again
    assert "Gated: attack on ε\n" in again
    assert not (tmp_path / "privaudit-report" / WORK_FOLDER).exists()
    assert figures(tmp_path / "privaudit-report") == figures(audit.run(tmp_path / "s.toml"))


@pytest.fixture
def fill_disk(cli, monkeypatch):
    """Runs a command on a disk that is full after two units."""

    def run(line):
        room = iter(range(2))

        def sync(descriptor):
            if next(room, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(store.os, "fsync", sync)
            return cli(line)

    return run


@pytest.mark.slow
def test_a_full_disk_and_a_damaged_unit_lose_nothing_else(cli, fill_disk, figures, tmp_path):
    line = f"compare dgd algorithm1 {SMALL}"
    full = fill_disk(line)
    assert (full.status, "No space left" in full.err, "(2 so far)" in full.err) == (3, True, True)
    damaged, _ = sorted((tmp_path / "privaudit-report" / WORK_FOLDER).glob("*/*"))
    damaged.write_bytes(damaged.read_bytes().replace(b'"m_nmi": ', b'"m_nmi":-'))
    assert cli(line).err.count("(reused)") == 1
    cli(f"{line} --out whole")
    assert figures(tmp_path / "privaudit-report") == figures(tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize("change", [None, "seed", "mechanism", "data", "network", "version"])
def test_stale_units_are_never_reused(
    change, cli, fill_disk, mechanism_file, tmp_path, monkeypatch
):
    data, network = tmp_path / "d.csv", tmp_path / "n.txt"
    data.write_text("\n".join(["a,y", *(f"{n % 7},{n % 5}" for n in range(90))]))
    network.write_text("1 2\n2 3\n")
    line = f"compare {mechanism_file()} --data d.csv --target-column y --network n.txt {SMALL}"
    assert fill_disk(line).status == 3
    if change == "seed":
        line += " --seed 1"
    elif change == "mechanism":
        (tmp_path / "mine.py").write_text(
            (tmp_path / "mine.py").read_text().replace("0.5**", "0.4**")
        )
    elif change == "data":
        data.write_text(data.read_text().replace("\n0,0", "\n0,1", 1))
    elif change == "network":
        network.write_text("1 2\n2 3\n1 3\n")
    elif change == "version":
        monkeypatch.setattr(fingerprint, "source_digest", lambda: "another")
    done = cli(line)
    assert (done.status, done.err.count("(reused)")) == (0, 0 if change else 2)


def test_the_fingerprint_follows_what_a_mechanism_imports_or_closes_over(
    gated, tmp_path, monkeypatch
):
    def of(mechanism):
        return fingerprint.fingerprint(plan_kind("compare", [mechanism], {}).inputs())

    def stepping(step):
        class Stepping(Mechanism):
            def iterate(self, run):
                while True:
                    yield run.broadcast("x", step * run.start)

        return Stepping()

    assert of(stepping(0.1)) == of(stepping(0.1)) != of(stepping(0.2))
    monkeypatch.chdir(tmp_path)
    before = of(gated)
    assert of(gated) == before
    (steps := tmp_path / "steps.py").write_text(f"{steps.read_text()}\nDECAY = 0.7")
    assert of(gated) != before


def test_python_without_a_folder_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    audit.sensitivity("algorithm1", iterations=3)
    assert not list(tmp_path.iterdir())
