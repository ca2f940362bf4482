"""Leakage and accuracy along a sweep."""

from dataclasses import replace

from reports.results import Report
from reports.tables.content import Cell, Table, plain
from reports.tables.matrix import matrix_table


def sweep_table(report: Report) -> Table:
    """The matrix of mechanisms and adversaries, with a column for what is varied."""
    matrix, varied = matrix_table(report), varied_in(report)
    rows = []
    for result, (_, *cells) in zip(report.results, matrix.rows, strict=True):
        text, at = (result.sweep.text, result.sweep.value) if result.sweep else ("any", None)
        value = Cell(text, values={"varied": varied, "value": at})
        rows.append([plain("mechanism", result.family or result.label), value, *cells])
    headings = [matrix.headings[0], varied, *matrix.headings[1:]]
    title = f"Leakage and accuracy by {varied}"
    return replace(matrix, name="sweep", title=title, headings=headings, rows=rows)


def varied_in(report: Report) -> str:
    """The name of what its sweep varies."""
    return next(result.sweep.varied for result in report.results if result.sweep)
