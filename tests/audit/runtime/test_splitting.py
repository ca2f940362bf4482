import math
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest

import audit
from audit.checks import claims
from audit.estimators import compiling
from audit.estimators.ksg import ceiling
from audit.planning.commands import plan_kind
from audit.runtime.packing import pack, unpack
from audit.sources import blocks
from cases.descent import Descent
from mechanisms import Gaussian, Mechanism


@dataclass(frozen=True)
class Tells(Mechanism):
    """Sends its data, the gradient at zero, in Gaussian noise; or else noise alone."""

    gain: float = 1.0

    def iterate(self, run):
        x = np.zeros_like(run.start)
        while True:
            run.broadcast("g", self.gain * run.gradient(x), Gaussian(1.0))
            yield x


def test_blocks_cover_the_trials_and_bound_their_size():
    assert blocks.blocks_of(5000, 3, 1000) == [5000]
    for trials, width, iterations in ((10_001, 3, 1), (2000, 10_000, 200), (50_000, 3, 1000)):
        sizes = blocks.blocks_of(trials, width, iterations)
        assert sum(sizes) == trials
        assert max(sizes) - min(sizes) <= 1
        assert max(sizes) * max(width, iterations) <= 1_000_000


@pytest.mark.slow
def test_leakage_in_blocks_is_estimated_on_all_the_trials_together(monkeypatch):
    settings = {"trials": 3000, "iterations": 5, "attacks": ["shadow", "learned"]}
    mechanisms = Tells(), Tells(0), "dgd"
    whole = audit.compare(*mechanisms, **settings).results
    monkeypatch.setattr(blocks, "_MOST_TRIALS", 700)
    noisy, silent, exact = audit.compare(*mechanisms, **settings).results

    # Only an estimate on all 3,000 can reach their ceiling, and only distinct blocks avoid repeats.
    leak = exact.leak("eavesdropper", "gradient", "shadow")
    assert leak.bits == pytest.approx(ceiling(3000) / math.log(2), abs=0.01)
    assert (leak.trials, leak.curve.x) == (3000, [1, 2, 3, 4])
    assert not any("repeated" in warning for warning in leak.warnings)
    assert not any(entry.detected for entry in silent.leakage if entry.strongest)
    tolerance = 4 * math.sqrt(2 * 1.5 / 3000) / math.log(2)  # two estimates, each of variance 1.5/N
    for ours, theirs in zip(noisy.leakage, whole[0].leakage, strict=True):
        assert (ours.attack, ours.secret) == (theirs.attack, theirs.secret)
        assert ours.bits == pytest.approx(theirs.bits, abs=tolerance)
    error = 4 * exact.accuracy.deviation * math.sqrt(2 / 3000)
    assert exact.accuracy.residual == pytest.approx(whole[2].accuracy.residual, abs=error)
    assert [bool(threat.from_optimum) for threat in exact.threats] == [False, True]


def test_a_block_that_diverges_makes_the_row_diverge(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_TRIALS", 50)
    settings = {"trials": 100, "iterations": 150, "attacks": ["paper"]}
    (result,) = audit.compare(
        "algorithm1", parameters={"gamma": 50, "q1": 0.98}, **settings
    ).results
    assert result.diverged
    assert all(entry.m_nmi is None for entry in result.leakage)


class OwnNoise(Descent):
    def share(self, run, x, k):
        return run.broadcast("z", x + run.rng.laplace(0, 0.1 * run.delta, x.shape))


@pytest.mark.parametrize("mechanism", [Descent(), OwnNoise()])
def test_the_attack_on_epsilon_does_not_depend_on_its_shares(mechanism, monkeypatch):
    whole = audit.verify(mechanism, trials=9000, iterations=3).results[0].epsilon
    monkeypatch.setattr(claims, "_BATCHES_IN_A_SHARE", 1)
    assert audit.verify(mechanism, trials=9000, iterations=3).results[0].epsilon == whole
    assert whole.attack > 0.375  # half of its true ε


def test_packing_keeps_every_bit():
    numbers = [math.inf, -0.0, 5e-324, 0.1 + 0.2]
    assert repr(unpack(pack(numbers), list[float])) == repr(numbers)
    array = np.random.default_rng(0).normal(size=(3, 100)).T
    packed = pack([array, array.copy()])
    assert len(packed) < 1.1 * array.nbytes
    assert all(np.array_equal(copy, array) for copy in unpack(packed, list[np.ndarray]))


def test_a_large_network_gets_fewer_trials_by_default_and_says_so():
    plan = plan_kind("verify", ["algorithm1"], {"network": "ring:5000"})
    assert (plan.scenario.trials, plan.scenario.attack_trials) == (200, 1000)
    assert (plan.experiments[0].source.trials, plan.resolved.trials) == (200, 200)
    assert "200 trials and 1,000 attack trials" in plan.notes[0]
    asked = plan_kind("compare", ["dgd"], {"network": "ring:5000", "trials": 2000})
    assert (asked.scenario.trials, asked.notes) == (2000, [])


@pytest.mark.slow
def test_ten_thousand_agents_need_no_dense_matrix():
    settings = {"network": "grid:100:100", "trials": 40, "iterations": 3, "attacks": ["paper"]}
    tracemalloc.start()
    try:
        result = audit.compare("dgd", **settings).results[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.leak("eavesdropper", "gradient").m_nmi > 0.9
    assert peak < 8 * 10_000**2 / 2


@pytest.mark.parametrize(
    "line", ["--help", "run --help", "run paper-table --set q1=2", "compare dgd --network rng:4"]
)
def test_help_and_mistakes_import_nothing_heavy(line):
    code = "from audit.cli.main import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", code, *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    imported = {text.rpartition("|")[2].strip() for text in done.stderr.splitlines()}
    assert done.returncode == (0 if "--help" in line else 2)
    assert "typer" in imported
    assert not imported & {"numba", "matplotlib", "torch", "sklearn", "distributed"}


def test_kernels_compile_where_no_cache_can_be_kept():
    exec("def double(x):\n    return 2 * x", scope := {})  # it has no folder to be cached in
    assert compiling.kernel(scope["double"])(2) == 4


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_file_that_it_inlines_changes(tmp_path):
    folder = tmp_path / "kernels"
    folder.mkdir()
    shutil.copy(compiling.__file__, folder)
    own = "@kernel\ndef twice():\n    return 2 * number()\n"
    imports = "from kernels.compiling import inlined, kernel\n"
    (folder / "own.py").write_text(f"{imports}from kernels.lanes import number\n{own}")

    def result(number):
        (folder / "lanes.py").write_text(f"{imports}@inlined\ndef number():\n    return {number}\n")
        command = [sys.executable, "-B", "-c", "from kernels.own import twice; print(twice())"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout.split()

    assert (result(1), result(2)) == ([b"2"], [b"4"])
