"""The sections on what adversaries learn."""

from reports.findings.leaks import against_paper, of_leaks
from reports.findings.levels import Found
from reports.results import Report, Result
from reports.sections.section import Section
from reports.tables.attacks import coalition_table
from reports.tables.privacy import privacy_table
from reports.tables.reconstruction import reconstruction_table


def _has_privacy_table(report: Report) -> bool:
    """It also holds accuracy and cost, and so serves a report that has no other table."""
    claims = any(
        result.sensitivity or result.epsilon or result.membership for result in report.results
    )
    return any(result.leakage for result in report.results) or not (claims or report.images)


def _solves_for_someone(report: Report) -> bool:
    return any(t.solvable and t.solvable.agents for r in report.results for t in r.threats)


def _findings(report: Report, result: Result) -> Found:
    yield from of_leaks(report, result)
    yield from against_paper(result)


PRIVACY = Section(_has_privacy_table, privacy_table, _findings)
RECONSTRUCTION = Section(_solves_for_someone, reconstruction_table)
COALITIONS = Section(
    lambda report: any(r.worst_coalitions for r in report.results), coalition_table
)
