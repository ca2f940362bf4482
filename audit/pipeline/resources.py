"""How much of this machine an audit can use."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from audit.checks.registry import CHECKS
from audit.planning.experiment import Experiment
from audit.runtime.machine import usable_memory
from audit.sources.blocks import blocks_of
from mechanisms.errors import InputError

_ENTRIES_FOR_TORCH = 400_000
_SMALL_JOB = 5_000_000
"""With fewer simulated numbers than this, starting workers would take longer than the work."""
_ARRAYS = 200
"""About how many arrays of a block's size a run and all its attacks' shadows hold at once."""


def local_workers(experiments: Sequence[Experiment], jobs: int | None) -> int:
    """`jobs`, or as many as the cores and memory allow. Never more than there is work for."""
    units = sum(check.long_units(e) for e in experiments for check in CHECKS if check.applies(e))
    work = sum(e.source.width * e.source.iterations * _trials(e) for e in experiments)
    most = max(units, len(experiments))
    if jobs is None and most > 1 and (work > _SMALL_JOB or not all(map(_is_light, experiments))):
        fitting = usable_memory() // (400 * 2**20 + 8 * _ARRAYS * max(map(_entries, experiments)))
        jobs = min(_cores(), fitting)
    return max(min(jobs or 1, most), 1)


def drawing_workers(experiments: Sequence[Experiment], jobs: int | None) -> int:
    """How many other processes draw the figures. With one core or one row, this one does."""
    count = min(_cores() if jobs is None else jobs, len(experiments))
    return count if count > 1 else 0


def takes_every_core(experiments: Sequence[Experiment], jobs: int | None, count: int) -> bool:
    """Whether the audit runs on `count` local workers, and they leave no core to spare."""
    return 1 < count == local_workers(experiments, jobs) == (jobs or _cores())


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


def _trials(experiment: Experiment) -> int:
    scenario = experiment.scenario
    return scenario.trials + scenario.attack_trials * ("epsilon" in scenario.checks)


def _is_light(experiment: Experiment) -> bool:
    """Whether its time is in proportion to the numbers that it simulates."""
    scenario = experiment.scenario
    heavy = scenario.tune or scenario.epsilon_map or scenario.coalition_sweep or experiment.budget
    heavy = heavy or "leakage" in scenario.checks or len(experiment.against) > 1
    return not heavy and "many-trials" in experiment.source.capabilities


def _entries(experiment: Experiment) -> int:
    source = experiment.source
    if "many-trials" in source.capabilities:
        return blocks_of(source.trials, source.width)[0] * source.width
    if "mechanism" not in source.capabilities:
        return source.width
    # A costly problem has no shadows, but holds torch and the images.
    dimension = experiment.simulation.setting.problem.dimension
    return _ENTRIES_FOR_TORCH + source.network.size * dimension // 4


def require_disk(experiments: Sequence[Experiment], folder: Path) -> None:
    """Refuse an audit whose guesses, gathered from blocks of trials, could never fit on disk."""
    split = [
        e for e in experiments if "leakage" in e.scenario.checks and len(e.source.blocks()) > 1
    ]
    if not split:
        return
    run = split[0].simulation
    needed = 16 * run.trials * run.iterations * run.setting.problem.dimension
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free + sum(f.stat().st_size for f in folder.glob("*.zip"))
    if needed > free:
        raise InputError(
            f"the guesses of {run.trials:,} trials of {run.iterations:,} iterations need at least "
            f"{needed / 1e9:,.1f} GB in {existing}, and {free / 1e9:,.1f} GB is free. Ask for "
            "fewer trials, or choose another --out"
        )
