"""The report as one self-contained HTML page, and its first screen for a notebook."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from reports import wording
from reports.figures.sketch import Picture
from reports.findings.merging import grouped, key_findings
from reports.findings.reading import what_was_read
from reports.findings.terms import terms_sentence
from reports.plain_words import accounts_of, how_sure, what_was_tested
from reports.results import Report
from reports.sections.registry import answer_of, tables_of
from reports.summary import headline
from reports.tables.attacks import attack_table
from reports.tables.verdicts import verdict_table


def page(report: Report, figures: Mapping[str, Sequence[Picture]]) -> bytes:
    """Figures are embedded as images, so that nothing in one can act on the page."""
    threats = {threat.label: threat for result in report.results for threat in result.threats}
    answer, tables = answer_of(report), tables_of(report)
    if any(result.claims_something for result in report.results):
        tables = [verdict_table(report) if own.name == "claims" else own for own in tables]
    html = _render(
        "report.html",
        report,
        groups=grouped(report, report.findings),
        tables=[table for table in tables if table != answer],
        attack_tables=[(r, attack_table([r])) for r in report.results if r.leakage],
        figures=figures,
        threats=threats.values(),
    )
    return html.encode(errors="replace")


def summary_page(report: Report) -> bytes:
    """One page in plain words."""
    accounts, changes = accounts_of(report), dict[str, list[str]]()
    for account in accounts:
        for advice in account.advice:
            changes.setdefault(advice, []).append(account.label)
    words = {"tested": what_was_tested(report), "sure": how_sure(report), "changes": changes}
    html = template("summary.html").render(report=report, accounts=accounts, **words)
    return html.encode(errors="replace")


def first_screen(report: Report) -> str:
    """A fragment whose styles reach nothing outside it."""
    return _render("notebook.html", report)


@cache
def template(name: str) -> Template:
    """One of the package's templates, compiled."""
    environment = Environment(
        loader=PackageLoader("reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "number": wording.number,
        "percent": wording.percent,
        "share": wording.share,
        "listed": wording.listed,
    }
    return environment.get_template(name)


def _render(name: str, report: Report, **more: Any) -> str:
    return template(name).render(
        report=report,
        headline=headline(report),
        terms=terms_sentence(report),
        read=what_was_read(report),
        answer=answer_of(report),
        key=key_findings(report),
        **more,
    )
