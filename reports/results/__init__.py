"""The results of an audit as typed data. This is the format of report.json."""

from reports.results.base import Series
from reports.results.claims import (
    ChosenPair,
    Distinguishing,
    Epsilon,
    Replay,
    Sensitivity,
    Spending,
)
from reports.results.images import (
    ChangeKind,
    Classification,
    Conditions,
    ImageSummary,
    Inversion,
    RealChange,
    Recovered,
)
from reports.results.leakage import (
    AdversaryKind,
    Leakage,
    LeakMap,
    SecretKind,
    Threat,
    WorstCoalition,
)
from reports.results.performance import Accuracy, Calibration, Cost, Stopping, Theory, Tuning
from reports.results.report import FORMAT, DataSummary, Finding, Graph, Published, Report, Result

__all__ = [
    "FORMAT",
    "Accuracy",
    "AdversaryKind",
    "Calibration",
    "ChangeKind",
    "ChosenPair",
    "Classification",
    "Conditions",
    "Cost",
    "DataSummary",
    "Distinguishing",
    "Epsilon",
    "Finding",
    "Graph",
    "ImageSummary",
    "Inversion",
    "LeakMap",
    "Leakage",
    "Published",
    "RealChange",
    "Recovered",
    "Replay",
    "Report",
    "Result",
    "SecretKind",
    "Sensitivity",
    "Series",
    "Spending",
    "Stopping",
    "Theory",
    "Threat",
    "Tuning",
    "WorstCoalition",
]
