"""From a plan to a report, and to its files."""

import shlex
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from audit.execution.assembly import assemble_report, assemble_result
from audit.execution.cluster import ClusterWorkers, connected
from audit.execution.driving import Progress, Tally, run_jobs
from audit.execution.fingerprint import fingerprint
from audit.execution.resources import local_workers, require_disk
from audit.execution.store import WORK_FOLDER, clear, finished_units
from audit.execution.workers import LocalWorkers, Workers, drawing_helpers
from audit.jobs.catalog import checks_of
from audit.jobs.preparing import preparations_of, prepared
from audit.scenarios.files import scenario_text
from audit.scenarios.plan import Plan
from audit.scenarios.saving import counterexample, moved, resolved
from audit.scenarios.scenario import Scenario
from mechanisms.errors import InputError
from reports.output import write_report
from reports.results import Report, Result

SAVED_SCENARIO = "resolved-scenario.toml"
_MOST_DRAWING = 4


def execute(
    plan: Plan,
    *,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None = None,
    command: str | None = None,
    notes: Sequence[str] = (),
    progress: Progress | None = None,
) -> Report:
    """Run the audit. Finished units are kept in `out` until its report is written."""
    with ExitStack() as stack:
        hire: Callable[[Plan], Workers] = partial(_hire_locally, jobs=jobs)
        if scheduler is not None:
            hire = partial(ClusterWorkers, client=stack.enter_context(connected(scheduler)))
        if out:
            folder = out / WORK_FOLDER / fingerprint(plan)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="privaudit-")))
        require_disk(plan, folder)
        try:
            results, scenarios = _results(plan, folder, Tally(progress), hire, saving=bool(out))
            command = command or shlex.join(["privaudit", "run", SAVED_SCENARIO])
            report = assemble_report(plan, results, command, notes)
            if out:
                texts = {n: scenario_text(moved(s, plan.folder, out)) for n, s in scenarios.items()}
                helpers = min(local_workers(plan, jobs), len(plan.rows), _MOST_DRAWING) - 1
                with drawing_helpers(helpers) as mapper:
                    write_report(report, out, beside=texts, mapper=mapper)
                clear(folder)
        except BaseException as error:
            if out and not isinstance(error, InputError) and (kept := finished_units(folder)):
                error.add_note(
                    f"Finished units are kept in {out / WORK_FOLDER} ({kept} so far). Run the "
                    "same command to go on."
                )
            raise
    return report


def _hire_locally(plan: Plan, jobs: int | None) -> Workers:
    count = local_workers(plan, jobs)
    return Workers(plan) if count == 1 else LocalWorkers(plan, count)


def _results(
    plan: Plan, folder: Path, tally: Tally, hire: Callable[[Plan], Workers], saving: bool
) -> tuple[list[Result], dict[str, Scenario]]:
    """Each row's result, and the scenarios to save beside them."""
    scenarios = {SAVED_SCENARIO: resolved(plan)}
    rows = list(plan.rows)
    for place, part in run_jobs(plan, preparations_of(plan), folder, tally, hire):
        rows[place] = prepared(rows[place], **part.fields)
    plan = replace(plan, rows=rows)

    parts, results = run_jobs(plan, checks_of(plan), folder, tally, hire), []
    for place, row in enumerate(plan.rows):
        own = [part for owner, part in parts if owner == place]
        result = assemble_result(plan, row, own)
        pair = next((part.worst_pair for part in own if part.worst_pair), None)
        if saving and pair and result.epsilon and result.epsilon.verdict == "refuted":
            name = f"counterexample-{place + 1}.toml"
            scenarios[name] = counterexample(plan, place, pair)
            details = result.epsilon.replay_details.model_copy(update={"counterexample": name})
            epsilon = result.epsilon.model_copy(update={"replay_details": details})
            result = result.model_copy(update={"epsilon": epsilon})
        results.append(result)
    return results, scenarios
