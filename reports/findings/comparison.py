"""Findings on tuning, calibration, and which mechanism does best."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from reports.findings.levels import Found, said
from reports.results import Finding, Report, Result
from reports.wording import listed, number


def of_preparation(result: Result) -> Found:
    """What was done to the mechanism before it was audited."""
    if (calibration := result.calibration) and calibration.factor is None:
        yield said(
            "warning",
            f"Its noise could not be scaled to ε = {number(calibration.epsilon)}: "
            f"{calibration.reason}. It ran as given, so it is not at the others' budget.",
        )
    elif calibration and calibration.proved:
        yield said(
            "note",
            "Its noise was scaled until its upper bound was the ε asked for, which replaces any "
            "claim. That is proved, over this many iterations.",
        )
    elif calibration:
        yield said(
            "note",
            "Its noise was scaled until it replayed to the ε asked for, which replaces any claim. "
            "That is measured on the pairs tried and over this many iterations, and is no proof.",
        )
    if result.tuning:
        yield said(
            "note",
            f"It was tuned for accuracy with {result.tuning.evaluations} evaluations, on other "
            "trials than these. Tuning on private data spends privacy.",
        )
    stopping = result.convergence.stopping if result.convergence else None
    if stopping and (never := stopping.iterations.count(None)):
        yield said(
            "warning",
            f"{never} of {len(stopping.iterations)} runs never got their residual under "
            f"{number(stopping.below)}.",
        )


def rankings(report: Report) -> list[Finding]:
    """Within each group, or each calibrated budget, the mechanisms from most to least accurate."""
    groups: dict[str, list[tuple[float, str, float]]] = {}
    for result in report.results:
        at_budget = result.calibration and result.calibration.factor and result.calibration.epsilon
        kind = "proved" if result.calibration and result.calibration.proved else "replayed"
        group = result.group or (f"At a {kind} ε of {number(at_budget)}" if at_budget else None)
        if group and result.convergence:
            name = result.family or result.label
            replay = result.epsilon.replay if result.epsilon and not at_budget else None
            spent = "" if replay is None else f", at ε = {number(replay)}"
            residual = result.convergence.residual
            error = (result.convergence.deviation or 0.0) / math.sqrt(report.trials)
            text = f"{name} ({number(residual, 2)}{spent}"
            groups.setdefault(group, []).append((residual, text, error))
    return [
        Finding(
            level="result",
            mechanism=group,
            text=f"From the smallest residual: {listed(list(_in_order(report, rows)), 20)}.",
        )
        for group, rows in groups.items()
        if len(rows) > 1
    ]


def _in_order(report: Report, rows: list[tuple[float, str, float]]) -> Iterator[str]:
    """Each row has its residual, the start of its text, and its standard error."""
    quantile, before = NormalDist().inv_cdf((1 + report.confidence) / 2), (-math.inf, 0.0)
    for residual, text, error in sorted(rows):
        is_tied = residual - before[0] <= quantile * math.hypot(error, before[1])
        yield f"{text}{', tied with the one before' if is_tied else ''})"
        before = residual, error
