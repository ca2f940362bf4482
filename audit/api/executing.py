"""From a call's arguments to a scenario's keys, and from a plan to its report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from audit.api.keywords import FilePath
from audit.planning.plan import Plan
from mechanisms.errors import InputError
from reports.output import require_writable
from reports.results import Report


def scenario_keys(arguments: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """The arguments that were given, but for `others` and those on how the audit is run."""
    skipped = {"settings", "out", "jobs", "scheduler", *others}
    named = {key: value for key, value in arguments.items() if key not in skipped}
    given = named | arguments.get("settings", {})
    return {key: value for key, value in given.items() if value is not None}


def execute_plan(
    plan: Plan,
    out: FilePath | None,
    jobs: int | None,
    scheduler: str | None,
    command: str | None = None,
) -> Report:
    """Check how it is to be run, and run it."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, got {jobs}")
    folder = None if out is None else Path(out)
    if folder:
        require_writable(folder)
    from audit.pipeline.running import execute  # slow to load, so mistakes are named first

    return execute(plan, out=folder, jobs=jobs, scheduler=scheduler, command=command)


def require_pass(report: Report, allow_undecided: bool) -> Report:
    """The report of one claim, or an `AssertionError` with its findings."""
    __tracebackhide__ = True
    result = report.results[0]
    unsettled = result.diverged or (
        (result.undecided or report.lacks_proof) and not allow_undecided
    )
    if result.refuted or unsettled or not result.claims_something:
        raise AssertionError("\n".join(f"{f.mechanism}: {f.text}" for f in report.findings))
    return report
