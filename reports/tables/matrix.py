"""Mechanisms against threat models, with their claims, accuracy and cost."""

import math
from collections.abc import Callable
from dataclasses import replace

from reports.findings.proofs import verdict_name
from reports.results import Epsilon, ObservedLoss, Report, Result
from reports.tables.content import Cell, Table, fit_in_words, fit_values, plain
from reports.tables.leakage import LeakCells
from reports.tables.verdicts import verdict_of
from reports.wording import accuracy, against, at_most, duration, listed, number, plural


def matrix_table(report: Report) -> Table:
    """Its cells are M-NMI where leakage was measured, and otherwise the measured ε."""
    results, leakage = report.results, any(result.leakage for result in report.results)
    leaks = LeakCells(report)
    cells = [_leaks(leaks, row) if leakage else _losses(own) for row, own in enumerate(results)]
    columns = list(dict.fromkeys(name for own in cells for name in own))
    more: dict[str, Callable[[Result], Cell]] = {}
    if any(result.claims_something for result in results):
        more["Claims"] = _claims
    if any(result.accuracy or result.diverged for result in results):
        more["Accuracy"] = _accuracy
    if any(result.cost or result.ideal_primitive for result in results):
        more["Cost"] = _cost
    rows = [
        [plain("mechanism", result.label), *(own.get(name, Cell("–")) for name in columns)]
        + [cell(result) for cell in more.values()]
        for result, own in zip(results, cells, strict=True)
    ]
    caption = "Each cell is the privacy loss ε that was measured against that observer."
    if leakage:
        caption = (
            f"Each cell is the share of agent {report.network.target}'s {report.leading_secret} "
            "that the strongest attack learns (M-NMI), from 0 for none to 1 for all. "
            f"{leaks.caption()}"
        )
    if any(result.convergence for result in results):
        caption += " The residual is the squared distance from the optimum."
    if "Cost" in more:
        caption += " Cost is for one iteration."
    headings = [name[0].upper() + name[1:] for name in columns]
    return Table("matrix", "Who learns what", caption, ["Mechanism", *headings, *more], rows)


def _leaks(leaks: LeakCells, row: int) -> dict[str, Cell]:
    """A spreadsheet has each M-NMI under the adversary's name, and the rest after it."""
    cells = {}
    for name, column in leaks.columns.items():
        if row in column:
            cell, threat = leaks.cell(name, row, f"{name}: "), column[row].threat
            values = {name: cell.values.pop(f"{name}: m_nmi"), **cell.values}
            cells[name] = replace(cell, values=values)
            if name != threat.label and threat.members:
                members = f"{plural('agent', len(threat.members))} {listed(threat.members, 3)}"
                cell.details.append(members)
    return cells


def _losses(result: Result) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    losses: list[Epsilon | ObservedLoss] = (
        [check, *check.others] if (check := result.epsilon) else []
    )
    for loss in losses:
        shade = None if loss.replay is None else math.tanh(min(loss.replay, 100) / 4)
        details = ["may be more"] if loss.doubts and loss.replay is not None else []
        if loss.upper is not None:
            details = [f"at most {at_most(loss.upper)}"]
        text = ("ε = " if loss.replay is not None else "") + number(loss.replay, 4)
        cell = Cell(text, details, {loss.observer: loss.replay}, shade=shade)
        cells.setdefault(loss.observer, cell)
    return cells


def _claims(result: Result) -> Cell:
    check, bound = result.epsilon, result.sensitivity
    parts, alarming = [], result.refuted or result.undecided
    values = {"verdict": check.verdict if check else None}
    if check and check.claimed is not None:
        figures = f"{against(check.replay, check.claimed)}, claimed {number(check.claimed, 6)}"
        parts.append(f"ε {verdict_name(check.verdict, check.proved).lower()}: {figures}")
    if bound and bound.bound:
        parts.append(f"Δ(k) {verdict_name(verdict_of(bound), bound.proved).lower()}")
    return Cell(parts[0] if parts else "none", parts[1:], {**values}, alarming)


def _accuracy(result: Result) -> Cell:
    if found := result.classification:
        return Cell(accuracy(found.test), ["on test images"], {"test_accuracy": found.test})
    if result.convergence is None:
        return Cell("diverged" if result.diverged else "–", values={"residual": None})
    residual = result.convergence.residual
    words = [*fit_in_words(result), f"residual {number(residual, 2)}"]
    return Cell(words[0], words[1:], {"residual": residual, **fit_values(result)})


def _cost(result: Result) -> Cell:
    if (cost := result.cost) is None:
        return Cell("–", ["ideal primitive"] if result.ideal_primitive else [])
    values = {"seconds_per_iteration": cost.seconds, "bytes_per_iteration": cost.bytes}
    return Cell(duration(cost.seconds), [f"{cost.bytes:,.0f} bytes"], {**values})
