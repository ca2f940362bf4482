"""What a verdict is called, what it holds for, and what a proof assumes."""

from reports.results import Epsilon, Report, Result, Sensitivity
from reports.wording import plural, span

_NOT_TRACED = {
    "program": "only the inputs that were given have been tried",
    "script": "only the inputs that were given have been tried",
    "log": "a log is only a sample",
}
ASSUMED = (
    "The proof assumes real numbers, ideal noise, and code whose only inputs are its parameters "
    "and its run."
)
ASSUMED_OF_CODE = (
    "The proof assumes real numbers, ideal noise, and code whose only input is its argument."
)


def verdict_name(verdict: str, proved: bool) -> str:
    """As a reader is shown it."""
    if verdict == "consistent":
        return "Proved" if proved else "Tested, not proved"
    return verdict.replace("-", " ").capitalize()


def why_unproved(report: Report, check: Epsilon | Sensitivity) -> str:
    """To follow the word because."""
    return check.unproved or _NOT_TRACED.get(report.source, "no upper bound was computed")


def holds_for(result: Result, check: Epsilon | Sensitivity) -> list[str]:
    """The network, dimension, records, length of run and curvature of a verdict."""
    if (scope := result.scope) is None:
        return []
    if isinstance(check, Epsilon):
        everywhere = check.proved and bool(check.proof and check.proof.any_curvature)
    else:
        everywhere = check.proved and check.any_curvature
    return [
        scope.network,
        f"{scope.dimension:,} {plural('dimension', scope.dimension)}",
        f"{scope.records:,} {plural('record', scope.records)} for each agent",
        f"{scope.iterations:,} {plural('iteration', scope.iterations)}",
        "any curvature" if everywhere else f"curvatures {span(scope.curvature)}",
    ]
