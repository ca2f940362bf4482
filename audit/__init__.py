"""Audits the privacy of decentralized optimization.

Names are imported on first use, so that the command line starts without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from audit.api import assert_not_refuted, compare, run, sensitivity, verify
    from audit.estimators.information import mutual_information
    from audit.logs.auditing import trace
    from audit.logs.recorder import Recorder
    from audit.tuning.choosing import tune

__all__ = [
    "Recorder",
    "assert_not_refuted",
    "compare",
    "mutual_information",
    "run",
    "sensitivity",
    "trace",
    "tune",
    "verify",
]

_ELSEWHERE = {
    "mutual_information": "audit.estimators.information",
    "Recorder": "audit.logs.recorder",
    "trace": "audit.logs.auditing",
    "tune": "audit.tuning.choosing",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'audit' has no attribute {name!r}")
    return getattr(import_module(_ELSEWHERE.get(name, "audit.api")), name)


def __dir__() -> list[str]:
    return __all__
