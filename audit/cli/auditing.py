"""What the auditing commands do, and `export`."""

import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from audit.cli.progress import progress_display
from audit.cli.settings import program_settings, settings_of
from audit.cli.streams import json_output
from audit.cli.terminal import (
    exit_status,
    noted_interrupt,
    show_report,
    show_verdict,
)
from audit.planning.commands import plan_kind, plan_scenario
from audit.planning.plan import Plan
from audit.planning.programs import plan_program
from audit.planning.scripts import plan_comparison
from reports.output import require_writable
from reports.results import Report
from reports.wording import printable


def audit(kind: str, options: Mapping[str, Any]) -> int:
    """Plan, run and show an audit. Return the exit status."""
    out = None if options["no_report"] else options["out"]
    if out:
        require_writable(out)
    with json_output(options["json"]) as print_json, noted_interrupt(), ExitStack() as running:
        plan, progress = _plan(kind, options), running.enter_context(progress_display())
        from audit.pipeline.running import execute  # slow to load, so mistakes are named first

        def show(report: Report) -> None:
            running.close()
            show_report(report, out)
            print_json(report.model_dump_json)

        report = execute(
            plan,
            out=out,
            jobs=options["jobs"],
            scheduler=options.get("scheduler"),
            command=shlex.join(["privaudit", *sys.argv[1:]]),
            progress=progress,
            show=show,
        )
        show_verdict(report, out)
    return exit_status(report, options)


def _plan(kind: str, options: Mapping[str, Any]) -> Plan:
    if kind == "program":
        return plan_program(program_settings(options))
    if kind == "script":
        return plan_comparison(program_settings(options))
    settings = settings_of(options, only_named=kind == "verify")
    if kind == "trace":
        from audit.planning.logs import plan_log  # pyarrow is slow to load

        return plan_log(settings)
    if kind == "run":
        return plan_scenario(options["subject"], settings)
    if kind == "compare":
        strict = options["strict"] or options["require_proof"]
        checks = ["leakage", "sensitivity", "epsilon", "cost"] if strict else None
        return plan_kind(kind, options["subject"], {"checks": checks, **settings})
    return plan_kind(kind, [options["subject"]], settings)


def export_simulation(options: Mapping[str, Any]) -> None:
    """Write the log, and say how to audit it."""
    from audit.sources.logs.exporting import export_log  # pyarrow is slow to load

    plan = plan_kind("compare", [options["subject"]], {**settings_of(options), "checks": []})
    require_writable(options["out"])
    suffix = "parquet" if options["parquet"] else "csv"
    written = export_log(plan.experiments[0].simulation, options["out"], suffix)
    messages, secrets, _, network = map(str, written)
    command = ["privaudit", "trace", messages, "--secrets", secrets, "--network", network]
    names = ", ".join(path.name for path in written)
    print(printable(f"Wrote {names}. Next: {shlex.join(command)}"))
