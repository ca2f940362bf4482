"""What a table is made of, whatever its format."""

from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from reports.results import Leakage, Result
from reports.wording import accuracy, number, share

Value: TypeAlias = str | float | None


@dataclass(frozen=True)
class Cell:
    """`text` and `details` are for readers. `values` are for spreadsheets, one column each.

    Attributes:
        shade: How much it gives away, from 0 to 1.
    """

    text: str
    details: list[str] = field(default_factory=list)
    values: dict[str, Value] = field(default_factory=dict)
    alarming: bool = False
    shade: float | None = None


@dataclass(frozen=True)
class Table:
    """A table, with the name of its files."""

    name: str
    title: str
    caption: str
    headings: list[str]
    rows: list[list[Cell]]


def plain(column: str, text: str) -> Cell:
    """A cell of text alone."""
    return Cell(text, values={column: text})


def m_nmi_text(result: Result, entry: Leakage) -> str:
    """An M-NMI, or why there is none."""
    if entry.m_nmi is None:
        return "diverged" if result.diverged else "unknown"
    return (
        f"≥ {share(entry.m_nmi)}" if entry.at_least and entry.m_nmi < 0.995 else share(entry.m_nmi)
    )


def fit_in_words(result: Result) -> list[str]:
    """On a user's data, the task's own measure, and that of a model with no privacy."""
    if not (fit := result.utility or (result.convergence and result.convergence.fit)):
        return []
    words = accuracy if fit.measure == "accuracy" else partial(number, digits=3)
    where = f"on unseen {result.utility.held_out}" if result.utility else "on the training rows"
    return [
        f"{fit.measure} {words(fit.reached)}",
        where,
        f"{words(fit.without_privacy)} with no privacy",
    ]


def fit_values(result: Result) -> dict[str, Value]:
    """The same for a spreadsheet."""
    if not (fit := result.utility or (result.convergence and result.convergence.fit)):
        return {}
    name = fit.measure.replace("R²", "r_squared")
    return {name: fit.reached, f"{name}_without_privacy": fit.without_privacy}


def records_of(table: Table) -> tuple[list[str], list[dict[str, Value]]]:
    """Its columns and rows as a spreadsheet has them."""
    columns = [key for own in zip(*table.rows, strict=True) for cell in own for key in cell.values]
    records = [{k: v for cell in row for k, v in cell.values.items()} for row in table.rows]
    return list(dict.fromkeys(columns)), records
