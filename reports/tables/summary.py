"""Which tables a report leads with."""

from reports.results import Report
from reports.tables.attacks import coalition_table
from reports.tables.claims import claims_table
from reports.tables.content import Table
from reports.tables.privacy import privacy_table


def tables_of(report: Report) -> list[Table]:
    """The summary tables. The first is the report's main one."""
    results = report.results
    claims = any(result.sensitivity or result.epsilon for result in results)
    tables = [privacy_table(report)] if not claims or any(r.leakage for r in results) else []
    tables += [claims_table(report)] if claims else []
    return tables + ([coalition_table(report)] if any(r.worst_coalitions for r in results) else [])
