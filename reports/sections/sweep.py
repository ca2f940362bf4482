"""The section on a sweep."""

from collections.abc import Iterator
from functools import partial

from reports.figures.sketch import Sketch
from reports.results import Report
from reports.sections.section import Section
from reports.tables.sweep import sweep_table, varied_in
from reports.wording import percent


def _figures(report: Report) -> Iterator[Sketch]:
    from reports.figures import sweep  # matplotlib is slow to load

    varied = varied_in(report)
    caption = (
        f"What the strongest attack learns of the {report.leading_secret}, with "
        f"{percent(report.confidence)} intervals. A cross at 1 is a cell that says solvable."
    )
    paint = partial(sweep.leakage, report=report)
    yield Sketch("sweep-leakage", f"Leakage by {varied}", caption, paint, height=4.0)
    if any(result.convergence for result in report.results):
        caption = "The mean residual at the last iteration. Lower is better, and it stops at 1e-12."
        paint = partial(sweep.accuracy, report=report)
        yield Sketch("sweep-accuracy", f"Accuracy by {varied}", caption, paint, height=4.0)


SWEEP = Section(
    lambda report: any(result.sweep for result in report.results), sweep_table, figures=_figures
)
