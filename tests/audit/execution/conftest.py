import subprocess
import sys
import time
from pathlib import Path

import pytest

from reports import read_report

GATED = """
import os, time
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import steps
from mechanisms import Claim, Laplace, Mechanism


@dataclass(frozen=True)
class Gated(Mechanism):
    def claim(self, delta):
        return Claim(epsilon=1)

    def iterate(self, run):
        import steps as late

        gate = os.environ.get("GATE")
        if gate and len(run.start) == 77:  # the attack's trials
            Path(gate).write_text(str(os.getpid()))
            time.sleep(300)
        x = run.start
        for k in count(1):
            z = run.broadcast("z", x, noise=Laplace(run.delta * late.DECAY**k))
            x = run.mix(z) - steps.size(k) * run.gradient(z)
            yield x
"""


@pytest.fixture
def gated(tmp_path, monkeypatch):
    """A mechanism in two files. Given a GATE, its attack writes its process there and hangs."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "steps.py").write_text("DECAY = 0.8\ndef size(k):\n    return 0.1 * 0.5**k\n")
    yield "gated.py:Gated"
    sys.modules.pop("steps", None)


@pytest.fixture
def figures():
    """A report's results, without timings or the names of files."""

    def read(source):
        report = read_report(source) if isinstance(source, Path) else source
        varying = {"cost": {"seconds"}, "epsilon": {"replay_details": {"counterexample"}}}
        return [result.model_dump(mode="json", exclude=varying) for result in report.results]

    return read


@pytest.fixture
def start():
    """Starts one of this environment's commands, and kills what is left afterwards."""
    started = []

    def run(name, *arguments, **options):
        command = [Path(sys.executable).with_name(name), *map(str, arguments)]
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        started.append(subprocess.Popen(command, text=True, **options))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def until():
    def wait(condition):
        for _ in range(2400):
            if found := condition():
                return found
            time.sleep(0.05)
        pytest.fail("what was waited for never happened")

    return wait
