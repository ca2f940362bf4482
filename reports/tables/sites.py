"""The table of a program's noise: where each draw is added, its shift and its scale."""

from reports.results import Cut, Report
from reports.tables.content import Cell, Table, plain
from reports.wording import number, plural

_HEADINGS = ["File", "Line", "Noise", "Calls", "Shift", "Scale", "Cost"]
_CAPTION = (
    "The shift is how far the other input moves the values that one call's noise is added to, "
    "given all that was noisy before: in L2 under Gaussian noise, and else in L1. Each row shows "
    "its line's worst call, on the worst trace. The cost is shift over scale for all the line's "
    "calls together, with the record in every batch."
)


def cut_of(report: Report) -> Cut | None:
    """That of the program, if it has any site."""
    cuts = (result.epsilon.cut for result in report.results if result.epsilon)
    return next((cut for cut in cuts if cut and cut.sites), None)


def site_table(report: Report) -> Table:
    """A row for each line and law."""
    cut = cut_of(report)
    rows = [
        [
            plain("file", site.file),
            Cell(str(site.line), [], {"line": site.line}),
            Cell(site.law.title(), [], {"law": site.law}),
            Cell(
                f"{site.calls:,}",
                [f"{site.values:,} {plural('value', site.values)}"],
                {"calls": site.calls, "values": site.values},
            ),
            Cell(number(site.shift, 5), [], {"shift": site.shift}),
            Cell(number(site.scale, 5), [], {"scale": site.scale}),
            Cell(number(site.cost, 5), [], {"cost": site.cost}),
        ]
        for site in (cut.sites if cut else ())
    ]
    return Table("sites", "Where the noise is added", _CAPTION, _HEADINGS, rows)
