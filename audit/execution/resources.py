"""How much of this machine an audit can use."""

import shutil
from pathlib import Path

from audit.jobs.catalog import long_units
from audit.scenarios.plan import Plan
from audit.scenarios.sizes import blocks_of, physical_memory
from mechanisms.errors import InputError

_ENTRIES_FOR_TORCH = 400_000
_ARRAYS = 200
"""About how many arrays of a block's size a run and all its attacks' shadows hold at once."""


def local_workers(plan: Plan, jobs: int | None) -> int:
    """`jobs`, or as many as the cores and memory allow. Never more than there is work for."""
    if jobs is None:
        import loky

        entries = max(
            blocks_of(plan.scenario.trials, row.width)[0] * row.width for row in plan.rows
        )
        if plan.scenario.images:  # these have no shadows, but hold torch and the images
            agents = max(row.setting.network.size for row in plan.rows)
            entries = _ENTRIES_FOR_TORCH + agents * plan.setting.problem.dimension // 4
        memory = physical_memory()
        fitting = memory // (400 * 2**20 + 8 * _ARRAYS * entries) if memory else loky.cpu_count()
        jobs = min(loky.cpu_count(), fitting)
    return max(min(jobs, long_units(plan)), 1)


def require_disk(plan: Plan, folder: Path) -> None:
    """Refuse an audit whose guesses, gathered from blocks of trials, could never fit on disk."""
    scenario = plan.scenario
    split = any(len(blocks_of(scenario.trials, row.width)) > 1 for row in plan.rows)
    if not (split and "leakage" in scenario.checks):
        return
    needed = 16 * scenario.trials * scenario.iterations * plan.setting.problem.dimension
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free + sum(f.stat().st_size for f in folder.glob("*.zip"))
    if needed > free:
        raise InputError(
            f"the guesses of {scenario.trials:,} trials of {scenario.iterations:,} iterations need "
            f"at least {needed / 1e9:,.1f} GB in {existing}, and {free / 1e9:,.1f} GB is free. Ask "
            "for fewer trials, or choose another --out"
        )
