"""The table of the rank test."""

from reports.results import Report, Solvable
from reports.tables.content import Cell, Table, Value, plain
from reports.wording import listed


def reconstruction_table(report: Report) -> Table:
    """One row for each mechanism that was tested, and each adversary."""
    rows = [
        [plain("mechanism", result.label), plain("adversary", threat.label), *_cells(found)]
        for result in report.results
        for threat in result.threats
        if (found := threat.solvable)
    ]
    caption = (
        "Whose data follows from an adversary's equations in exact arithmetic, by their rank. "
        "Noise counts as unknown, however small it is. Fixed-point rounding is ignored, and "
        "equations that are not linear may leave a few solutions. An agent that is not listed can "
        "still leak, in part or in the limit."
    )
    headings = ["Mechanism", "Adversary", "Can solve for", "By iteration", "Must know"]
    return Table("reconstruction", "What can be solved for exactly", caption, headings, rows)


def _cells(found: Solvable) -> list[Cell]:
    names, last = list(found.agents), max(found.agents.values(), default=None)
    counts: dict[str, Value] = {"solved": len(names), "honest": found.honest}
    counts["agents"] = ", ".join(names)
    examined = [f"{found.iterations:,} examined"] if len(names) < found.honest else []
    return [
        Cell(
            f"{len(names)} of {found.honest}",
            [listed(names, 6)] if names else [],
            counts,
            bool(names),
        ),
        Cell(str(last or "–"), examined, {"by_iteration": last, "examined": found.iterations}),
        plain("must_know", "the costs' curvature" if found.needs_curvature else "–"),
    ]
