"""The check of a program's claim."""

from typing import cast

from audit.checks.check import Check, Measurements
from audit.loss.measured import unknown
from audit.loss.verdict import decide
from audit.planning.experiment import Experiment
from audit.runtime.store import UnitStore
from audit.runtime.units import Stages
from audit.runtime.watchdog import OverdueError
from audit.sources.program import Program
from reports.results import Doubt


def _procedure(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
    """It has no units, since the function may be one that cannot be sent to another process."""
    from audit.checks.epsilon.from_calls import READER, judge_program  # only these need all that
    from audit.checks.epsilon.from_scripts import judge_script
    from audit.scripts.marked import MarkedProgram

    yield from ()
    try:
        if isinstance(program := cast(Program, experiment.source), MarkedProgram):
            judge_script(experiment, program, found)
        else:
            judge_program(experiment, program, found)
    except OverdueError as error:
        limit = f"{program.spec.seconds:g} s, when a call was still running at {error.line}"
        verdict = decide(
            experiment.claimed, unknown(Doubt(cause="budget", detail=limit)), None, None
        )
        observer = program.observers[0].label if isinstance(program, MarkedProgram) else READER
        found.fields["epsilon"] = verdict.model_copy(update={"observer": observer})


CHECK = Check(_procedure, names={"epsilon"}, needs={"function"})
