"""Every section, in the order of their tables."""

from reports.figures.sketch import Sketch
from reports.results import Report
from reports.sections import claims, images, leakage, observers, people, performance, sweep
from reports.sections.section import Section
from reports.tables.content import Table
from reports.tables.matrix import matrix_table
from reports.tables.verdicts import verdict_table

SECTIONS: tuple[Section, ...] = (
    sweep.SWEEP,
    performance.STOPPING,
    leakage.PRIVACY,
    claims.COMPARISON,
    claims.CLAIMS,
    people.MEMBERSHIP,
    people.ATTRIBUTES,
    people.PERSONS,
    claims.PROOFS,
    claims.SITES,
    observers.OBSERVERS,
    observers.MAP,
    observers.COALITIONS,
    images.LEARNING,
    images.INVERSION,
    leakage.RECONSTRUCTION,
    leakage.COALITIONS,
    people.UTILITY,
    performance.THEORY,
)


def tables_of(report: Report) -> list[Table]:
    """The summary tables. The first is the report's main one."""
    return [section.table(report) for section in SECTIONS if section.shown(report)]


def figures_of(report: Report) -> dict[str, list[Sketch]]:
    """The figures that go under each table, by the words "under" and its name."""
    shown = [section for section in SECTIONS if section.shown(report)]
    return {f"under {s.table(report).name}": list(s.figures(report)) for s in shown}


def answer_of(report: Report) -> Table:
    """The table that a reader sees first: a matrix for a comparison, and verdicts for a claim."""
    results = report.results
    judged = any(result.epsilon or result.sensitivity for result in results)
    if sweep.SWEEP.shown(report):
        return sweep.SWEEP.table(report)
    if people.MEMBERSHIP.shown(report) and not judged:
        return people.MEMBERSHIP.table(report)
    if any(result.leakage for result in results):
        return matrix_table(report)
    if performance.STOPPING.shown(report) or any(result.inversions for result in results):
        return tables_of(report)[0]
    if claims.COMPARISON.shown(report) and any(result.epsilon for result in results):
        return matrix_table(report)
    return verdict_table(report) if judged and not _compares(report) else tables_of(report)[0]


def _compares(report: Report) -> bool:
    return claims.COMPARISON.shown(report) or (
        report.images is not None and len(report.results) > 1
    )
