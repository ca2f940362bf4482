"""Tables that set mechanisms side by side on accuracy, traffic and time."""

import math
import statistics

from reports.results import Report, Result
from reports.tables.content import Cell, Table, fit_in_words, fit_values, plain
from reports.wording import at_most, duration, number


def comparison_table(report: Report) -> Table:
    """Accuracy beside the measured budget, the traffic and the sensitivity."""
    caption = (
        "Replayed ε is measured on the pairs tried, over this many iterations, and is no proof. "
        "Numbers sent and noise draws are for one agent in one iteration, and count a broadcast "
        "once. Only declared noise is counted."
    )
    headings = [
        "Mechanism",
        "Residual",
        "Replayed ε",
        "Numbers sent",
        "Noise draws",
        "Δ(1)",
        "Last Δ(k)",
    ]
    rows = [
        [plain("mechanism", r.label), _residual(r), _budget(r), *_traffic(r)]
        for r in report.results
    ]
    return Table("comparison", "Accuracy and what it costs", caption, headings, rows)


def _residual(result: Result) -> Cell:
    if (accuracy := result.convergence) is None:
        return Cell("diverged", values={"residual": None})
    values = {"residual": accuracy.residual, "deviation": accuracy.deviation}
    details = [f"s.d. {number(accuracy.deviation, 2)}", *fit_in_words(result)]
    return Cell(number(accuracy.residual, 2), details, {**values, **fit_values(result)})


def _budget(result: Result) -> Cell:
    replay = result.epsilon.replay if result.epsilon else None
    factor = result.calibration.factor if result.calibration else None
    details = [] if factor is None else [f"noise × {number(factor)}"]
    if result.epsilon and replay and result.epsilon.replay_details.still_growing:
        details.append("still growing")
    if (upper := result.epsilon.upper if result.epsilon else None) is not None:
        details.append(f"proved at most {at_most(upper)}")
    return Cell(
        number(replay, 4), details, {"replay": replay, "noise_factor": factor, "upper": upper}
    )


def _traffic(result: Result) -> list[Cell]:
    cost, measured = result.cost, result.sensitivity.measured if result.sensitivity else None
    figures = {
        "numbers_sent": cost.numbers_sent if cost else None,
        "noise_draws": cost.noise_draws if cost else None,
        "first_sensitivity": measured[0] if measured else None,
        "last_sensitivity": measured[-1] if measured else None,
    }
    cells = [Cell("–" if v is None else number(v), values={key: v}) for key, v in figures.items()]
    if (
        result.sensitivity
        and len(result.sensitivity.measured) in result.sensitivity.below_resolution
    ):
        cells[-1] = Cell("unresolved", values={"last_sensitivity": None})
    return cells


def stopping_table(report: Report) -> Table:
    """Medians over all runs, in which one that never gets there counts as infinite."""
    rows, below = [], 0.0
    for result in report.results:
        if not (result.convergence and (stopping := result.convergence.stopping)):
            rows.append([plain("mechanism", result.label), Cell("diverged"), *[Cell("–")] * 3])
            continue
        below, runs = stopping.below, len(stopping.iterations)
        never = stopping.iterations.count(None)
        median = statistics.median(k or math.inf for k in stopping.iterations)
        cells = [
            plain("mechanism", result.label),
            Cell(f"{never} of {runs}", values={"never": never, "runs": runs}),
            Cell(number(median, 6), values={"median_iterations": median}),
        ]
        seconds, size = (
            (median * result.cost.seconds, median * result.cost.bytes)
            if result.cost
            else (None, None)
        )
        known = seconds is not None and size is not None and math.isfinite(median)
        cells += [
            Cell(duration(seconds or 0) if known else "–", values={"median_seconds": seconds}),
            Cell(
                f"{number((size or 0) / 1e6)} MB" if known else "–", values={"median_bytes": size}
            ),
        ]
        rows.append(cells)
    caption = (
        f"Each run stops when its residual is first under {number(below)}. One that does not "
        f"within {report.iterations:,} iterations counts as infinite in the medians. Time and "
        "traffic are the iterations times the measured cost of one."
    )
    headings = [
        "Mechanism",
        "Never get there",
        "Median iterations",
        "Median time",
        "Median traffic",
    ]
    return Table("stopping", "The cost of reaching the target", caption, headings, rows)


def theory_table(report: Report) -> Table:
    """Each accuracy bound beside the error that it bounds."""
    rows = []
    for result in report.results:
        if result.convergence and (theory := result.convergence.theory):
            figures = theory.model_dump(exclude={"applies"})
            cells = [Cell(number(value, 2), values={key: value}) for key, value in figures.items()]
            condition = plain("condition", "met" if theory.applies else "not met")
            rows.append([plain("mechanism", result.label), condition, *cells])
    caption = (
        "The bound is on the squared error of the agents' average. Its constants are unspecified: "
        "for c₁ and c₂ we put the largest mean error and disagreement seen in the run, which are "
        "the least that its proof allows. μ and L are the extremes over all agents and trials."
    )
    headings = ["Mechanism", "Condition", "Bound", "Measured", "μ", "L", "c₁", "c₂"]
    return Table("theory", "The accuracy bound", caption, headings, rows)
