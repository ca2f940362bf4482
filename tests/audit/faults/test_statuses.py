"""Status 0 means that the audit finished and passed, and 1 that a claim was refuted."""

import errno
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import audit
from mechanisms import InputError

MORE = """
import atexit, ctypes, os, re, sys, threading, time
import numpy as np, typer
from mechanisms import DGD

PAIRS = [(0.0, 1.0)]

def exits_in_c(x):
    ctypes.CDLL(None).exit(0)

def becomes_another_program(x):
    os.execvp("true", ["true"])

def crashes(x):
    ctypes.string_at(0)

def swallows_everything(x):
    while True:
        try:
            time.sleep(100)
        except BaseException:
            pass

def never_lets_go(x):
    return sum(range(10**15))

def exits_at_the_end(x):
    atexit.register(os._exit, 0)
    return x

def sound(x):
    return x + np.random.laplace()

class AsksForInput(DGD):
    def claim(self, delta):
        raise EOFError

class RaisesTypersExit(DGD):
    def claim(self, delta):
        raise typer.Exit(0)

class BreaksAPipe(DGD):
    def claim(self, delta):
        raise BrokenPipeError(32, "Broken pipe")
"""


@pytest.fixture
def more(faults):
    (faults / "more.py").write_text(MORE)
    return faults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("verify exits.py:ExitsInClaim", "SystemExit"),
        ("verify exits.py:ExitsWithMessage", "epsilon must be under 1"),
        ("verify exits.py:Dies --jobs 1", "os._exit"),
        ("verify exits.py:Dies --jobs 2", "os._exit"),
        ("tune exits.py:ExitsWithMessage", "epsilon must be under 1"),
        ("verify more.py:AsksForInput", "EOFError"),
        ("verify more.py:RaisesTypersExit", "Exit"),
        ("verify more.py:BreaksAPipe", "Broken pipe"),
        ("verify-program exits.py:dies", "os._exit"),
        ("verify-program exits.py:hangs", "still running at line"),
        ("verify-program more.py:exits_in_c", "status 0"),
        ("verify-program more.py:becomes_another_program", "status 0"),
        ("verify-program more.py:crashes", "Segmentation fault"),
        ("verify-program more.py:swallows_everything", "never returned"),
        ("verify-program more.py:never_lets_go", "never returned"),
    ],
)
def test_code_that_ends_or_never_ends_gets_no_verdict(more, installed_command, line, cause):
    claim = ["--epsilon", "1", "--seconds", "2"] if "program" in line else []
    done = installed_command(*line.split(), *claim)
    assert done.returncode in (2, 3)
    assert cause in done.stdout + done.stderr


@pytest.mark.slow
def test_a_handler_at_exit_cannot_undo_a_refutation(more, installed_command):
    line = "verify-program more.py:exits_at_the_end --epsilon 1 --no-report"
    assert installed_command(*line.split()).returncode == 1


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("full", "line", "status"),
    [
        ("stderr", "verify algorithm1 --iterations 5", 0),
        ("stderr", "verify no-such-mechanism", 2),
        ("stdout", "verify algorithm1 --iterations 5", 3),
    ],
)
def test_a_full_stream_forges_no_status(full, line, status, tmp_path):
    command = [Path(sys.executable).with_name("privaudit"), *line.split(), "--no-report"]
    with Path("/dev/full").open("w") as device:
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, full: device}
        assert subprocess.run(command, cwd=tmp_path, check=False, **streams).returncode == status


def test_an_exit_is_an_error_in_python_too(faults):
    with pytest.raises(InputError, match=r"exits\.py, line \d+: SystemExit"):
        audit.verify(f"{faults}/exits.py:ExitsInClaim")


def sleeps(x):
    time.sleep(1000)


def spins(x):
    while True:
        try:
            x += 1
        except Exception:
            continue


@pytest.mark.parametrize("function", [sleeps, spins])
def test_a_call_that_hangs_leaves_the_claim_undecided(function):
    found = audit.verify_program(function, [(0.0, 1.0)], epsilon=1, seconds=0.1).results[0].epsilon
    assert found.verdict == "undecided"
    assert "test_statuses.py" in found.doubts[0].detail


def test_so_it_does_outside_the_main_thread():
    found, keys = [], {"epsilon": 1, "seconds": 0.1}
    thread = threading.Thread(
        target=lambda: found.append(audit.verify_program(spins, [(0.0, 1.0)], **keys)), daemon=True
    )
    thread.start()
    thread.join(120)
    assert found[0].undecided


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(number, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked"):
        audit.verify_program(abs, [(0.0, 1.0)], epsilon=1, out=tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize(
    "line",
    [
        ["init", "a\x1b[2J.py"],
        ["export", "dgd", "--trials", "30", "--iterations", "2", "--out", "a\x1b[2J"],
        ["verify", "dgd", "--iterations", "2", "--network", "n.csv", "--no-report"],
        ["verify", "dgd", "--network", "n.csv", "--target", "\x1b[2J"],
        ["verify", "dgd", "--\x1b[2J"],
        ["verify", "dgd", "--trials", "\x1b[2J"],
        ["verify", "dgd", "x\x1b[2J"],
        ["verify", "a\x1b[2J.py:Mine"],
    ],
)
def test_control_characters_never_reach_the_terminal(cli, line, tmp_path):
    (tmp_path / "n.csv").write_text("from,to\na\x1b[2J,b\u202e\nb\u202e,c\x9b1\n")
    done = cli(*line)
    assert not {"\x1b", "\x9b", "\u202e"} & {*done.out, *done.err}
