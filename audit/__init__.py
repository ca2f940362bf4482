"""Audits the privacy of decentralized optimization.

Names are imported on first use, so that the command line starts without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from audit.hiding import require_own_packages

require_own_packages()

if TYPE_CHECKING:
    from audit.api.logs import trace
    from audit.api.one_run import one_run
    from audit.api.programs import assert_program_not_refuted, compare_program, verify_program
    from audit.api.simulations import assert_not_refuted, compare, run, sensitivity, verify
    from audit.api.tuning import tune
    from audit.estimators.information import mutual_information
    from audit.marks import acting_as, end_round, send
    from audit.sources.logs.recorder import Recorder

__all__ = [
    "Recorder",
    "acting_as",
    "assert_not_refuted",
    "assert_program_not_refuted",
    "compare",
    "compare_program",
    "end_round",
    "mutual_information",
    "one_run",
    "run",
    "send",
    "sensitivity",
    "trace",
    "tune",
    "verify",
    "verify_program",
]

_ELSEWHERE = {
    **dict.fromkeys(["acting_as", "end_round", "send"], "audit.marks"),
    "compare_program": "audit.api.programs",
    "assert_program_not_refuted": "audit.api.programs",
    "mutual_information": "audit.estimators.information",
    "one_run": "audit.api.one_run",
    "Recorder": "audit.sources.logs.recorder",
    "trace": "audit.api.logs",
    "tune": "audit.api.tuning",
    "verify_program": "audit.api.programs",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'audit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_ELSEWHERE.get(name, "audit.api.simulations")), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
