"""From a plan to a report, and to its files."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from audit.execution.assembly import assemble_report, assemble_result
from audit.execution.preparing import preparations_of, prepared
from audit.execution.units import units_of
from audit.execution.workers import run_units
from audit.scenarios.files import scenario_text
from audit.scenarios.plan import Plan
from audit.scenarios.saving import counterexample, moved, resolved
from reports.output import write_report
from reports.results import Report

SAVED_SCENARIO = "resolved-scenario.toml"


def execute(
    plan: Plan,
    *,
    out: Path | None,
    jobs: int | None,
    command: str | None = None,
    notes: Sequence[str] = (),
    progress: Callable[[str, int, int], None] | None = None,
) -> Report:
    """Run the audit. `progress` gets the last unit's title, the number done and the total."""
    tell = progress or (lambda title, done, total: None)
    asked, preparations, rows = plan, preparations_of(plan), list(plan.rows)
    tell("", 0, len(preparations) or len(units_of(plan)))
    for done, (index, outcome) in enumerate(run_units(preparations, jobs), 1):
        place = preparations[index].place
        rows[place] = prepared(rows[place], *outcome)
        tell(preparations[index].title, done, len(preparations) + len(units_of(plan)))
    plan = replace(plan, rows=rows)

    units, parts = units_of(plan), {}
    for index, part in run_units(units, jobs):
        parts[units[index].place, units[index].job] = part
        tell(units[index].title, len(preparations) + len(parts), len(preparations) + len(units))

    results, scenarios = [], {SAVED_SCENARIO: resolved(asked)}
    for place, row in enumerate(plan.rows):
        own = [parts[place, unit.job] for unit in units if unit.place == place]
        result = assemble_result(plan, row, own)
        pair = next((part.worst_pair for part in own if part.worst_pair), None)
        if out and pair and result.epsilon and result.epsilon.verdict == "refuted":
            name = f"counterexample-{place + 1}.toml"
            scenarios[name] = counterexample(plan, place, pair)
            details = result.epsilon.replay_details.model_copy(update={"counterexample": name})
            epsilon = result.epsilon.model_copy(update={"replay_details": details})
            result = result.model_copy(update={"epsilon": epsilon})
        results.append(result)

    command = command or shlex.join(["privaudit", "run", SAVED_SCENARIO])
    report = assemble_report(asked, results, command, notes)
    if out:
        texts = {name: scenario_text(moved(s, plan.folder, out)) for name, s in scenarios.items()}
        write_report(report, out, beside=texts)
    return report
