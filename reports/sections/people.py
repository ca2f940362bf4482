"""The sections about people."""

import math
from collections.abc import Iterator
from functools import partial

from reports.figures.sketch import Sketch
from reports.findings.people import of_attributes, of_membership, of_persons, of_utility
from reports.results import Report
from reports.sections.section import Section
from reports.tables.people import attribute_table, membership_table, person_table, utility_table


def _rocs(report: Report) -> Iterator[Sketch]:
    from reports.figures.people import roc  # matplotlib is slow to load

    caption = "The higher a curve, the more often the person is found at that rate of false alarms."
    for n, result in enumerate(report.results, 1):
        if attacks := [found for found in result.membership or () if found.roc]:
            title, paint = f"{result.label}: membership", partial(roc, attacks=attacks)
            yield Sketch(f"membership-{n}", title, caption, paint, height=4.0)


def _spreads(report: Report) -> Iterator[Sketch]:
    from reports.figures.people import spread  # matplotlib is slow to load

    caption = "A larger dot stands for more persons. Losses that are infinite are left out."
    for n, result in enumerate(report.results, 1):
        if any(own.replay is not None and own.replay < math.inf for own in result.persons or ()):
            title = f"{result.label}: ε for each person"
            yield Sketch(f"persons-{n}", title, caption, partial(spread, result=result))


MEMBERSHIP = Section(
    lambda report: any(result.membership for result in report.results),
    membership_table,
    of_membership,
    _rocs,
    leads=True,
)
ATTRIBUTES = Section(
    lambda report: any(r.attributes for r in report.results), attribute_table, of_attributes
)
PERSONS = Section(
    lambda report: any(r.persons for r in report.results), person_table, of_persons, _spreads
)
UTILITY = Section(lambda report: any(r.utility for r in report.results), utility_table, of_utility)
