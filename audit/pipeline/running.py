"""From a plan to a report, and to its files."""

import shlex
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from audit.checks.check import Check, Measurements
from audit.checks.registry import CHECKS, require_possible
from audit.io.reads import begin_audit
from audit.pipeline.assembly import assemble_report, assemble_result
from audit.pipeline.drawing import drawing_pool, map_on
from audit.pipeline.resources import drawing_workers, local_workers, require_disk, takes_every_core
from audit.planning.experiment import Experiment
from audit.planning.plan import Plan
from audit.planning.saving import counterexample, moved, unsaved
from audit.runtime.cluster import ClusterWorkers, connected
from audit.runtime.exits import without_exit
from audit.runtime.fingerprint import fingerprint
from audit.runtime.scheduling import Progress, ProgressCounter, run_jobs
from audit.runtime.store import WORK_FOLDER, UnitStore, clear, discard_if_stale, finished_units
from audit.runtime.units import Job, Stages
from audit.runtime.workers import LocalWorkers, Workers
from audit.scenarios.files import scenario_text
from audit.scenarios.scenario import Scenario
from audit.tuning.preparing import PREPARATION, prepared
from mechanisms.errors import InputError
from reports.folder import locked
from reports.output import write_report
from reports.results import Report, Result
from reports.wording import printable

SAVED_SCENARIO = "resolved-scenario.toml"
_MOST_DRAWING = 4
_REUSED = (
    "{} of the {} units of work were reused from a run that was cut off. Its settings, its code "
    "and the files that the code read are unchanged."
)
_StartWorkers: TypeAlias = Callable[[Sequence[Experiment]], Workers]


@without_exit()
def execute(
    plan: Plan,
    *,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None = None,
    command: str | None = None,
    progress: Progress | None = None,
    show: Callable[[Report], None] = lambda report: None,
) -> Report:
    """Run the audit. Finished units are kept in `out` until its report is written.

    `show` gets the report as soon as it is known, before any figure is drawn.
    """
    begin_audit()
    for experiment in plan.experiments:
        require_possible(experiment)
    with ExitStack() as stack:
        start_workers: _StartWorkers = partial(_start_locally, jobs=jobs)
        if scheduler is not None:
            start_workers = partial(
                ClusterWorkers, client=stack.enter_context(connected(scheduler))
            )
        if out:
            stack.enter_context(locked(out))
            folder = out / WORK_FOLDER / fingerprint(plan.inputs())
            discard_if_stale(folder)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="privaudit-")))
        require_disk(plan.experiments, folder)
        count = min(drawing_workers(plan.experiments, jobs), _MOST_DRAWING) if out else 0
        shared = scheduler is None and takes_every_core(plan.experiments, jobs, count)
        pool = stack.enter_context(drawing_pool(count))
        if shared:  # more processes would only take time and memory from these
            start_workers = partial(LocalWorkers, count=count, pool=pool)
        try:
            counter = ProgressCounter(progress)
            results, texts = _results(plan, partial(_measure, folder, counter, start_workers), out)
            if counter.reused:
                reused = _REUSED.format(counter.reused, counter.known)
                plan = replace(plan, notes=[*plan.notes, reused])
            command = command or shlex.join(["privaudit", "run", SAVED_SCENARIO])
            report = assemble_report(plan, results, command)
            show(report)
            if out:
                write_report(
                    report, out, beside=texts, mapper=partial(map_on, pool) if pool else map
                )
                clear(folder)
        except BaseException as error:
            if out and not isinstance(error, InputError) and (kept := finished_units(folder)):
                error.add_note(
                    f"Finished units are kept in {out / WORK_FOLDER} ({kept} so far). Run the "
                    "same command to go on."
                )
            raise
    return report


def _start_locally(experiments: Sequence[Experiment], jobs: int | None) -> Workers:
    count = local_workers(experiments, jobs)
    return Workers(experiments) if count == 1 else LocalWorkers(experiments, count)


def _measure(
    folder: Path,
    counter: ProgressCounter,
    start_workers: _StartWorkers,
    experiments: Sequence[Experiment],
    checks: Sequence[Check],
) -> list[list[Measurements]]:
    """For each experiment, what each check that applies to it found. The widest start first."""
    widest = sorted(enumerate(experiments), key=lambda item: -item[1].source.width)
    jobs: list[tuple[Job, Measurements]] = []
    for check in checks:
        for place, experiment in widest:
            if check.applies(experiment):
                part = Measurements()
                stages = partial(_stages, check, experiment, part)
                jobs.append((Job(place, experiment.result.label, stages), part))
    run_jobs([job for job, _ in jobs], folder, counter, partial(start_workers, experiments))
    found: list[list[Measurements]] = [[] for _ in experiments]
    for job, part in jobs:
        if job.diverged:
            part.fields["diverged"] = job.diverged
        found[job.place].append(part)
    return found


def _stages(check: Check, experiment: Experiment, part: Measurements, store: UnitStore) -> Stages:
    return check.procedure(experiment, store, part)


def _results(
    plan: Plan,
    measure: Callable[[Sequence[Experiment], Sequence[Check]], list[list[Measurements]]],
    out: Path | None,
) -> tuple[list[Result], dict[str, str]]:
    """Each experiment's result. With a folder, the scenario and counterexamples to save there."""
    experiments = [
        prepared(experiment, **parts[0].fields) if parts else experiment
        for experiment, parts in zip(
            plan.experiments, measure(plan.experiments, [PREPARATION]), strict=True
        )
    ]
    results, saved, writers = [], plan.resolved, dict[str, Callable[[Path], str]]()
    if saved:
        writers[SAVED_SCENARIO] = partial(_text, saved, plan.folder)
    for place, parts in enumerate(measure(experiments, CHECKS)):
        result = assemble_result(experiments[place], parts)
        own = [part.counterexample for part in parts if part.counterexample]
        for part in parts:
            if saved and part.worst_pair:
                worst = part.worst_pair, part.worst_observer
                scenario = counterexample(*plan.origin(place), experiments[place], *worst)
                own.append(partial(_text, scenario, plan.folder))
        if out and own and result.epsilon and result.epsilon.verdict == "refuted":
            writers[name := f"counterexample-{place + 1}.toml"] = own[0]
            details = result.epsilon.replay_details.model_copy(update={"counterexample": name})
            epsilon = result.epsilon.model_copy(update={"replay_details": details})
            result = result.model_copy(update={"epsilon": epsilon})
        results.append(result)
    return results, {name: write(out) for name, write in writers.items()} if out else {}


def _text(scenario: Scenario, source: Path, out: Path) -> str:
    warnings = "".join(f"# {printable(note)}\n" for note in unsaved(scenario))
    return warnings + scenario_text(moved(scenario, source, out))
