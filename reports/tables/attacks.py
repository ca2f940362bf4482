"""Tables with one row for each attack, or for each worst coalition."""

from reports.findings.flags import marks_of
from reports.results import Leakage, Report, Result
from reports.tables.content import Cell, Table, m_nmi_text, plain
from reports.wording import number, share

_FIGURES = ["M-NMI", "Noise floor", "Bits", "Relative error"]


def attack_table(results: list[Result]) -> Table:
    """Every attack's figure, and what the optimum alone gives away."""
    rows = []
    for result in results:
        baselines = [entry for threat in result.threats for entry in threat.from_optimum]
        for entry in [*(result.leakage or ()), *baselines]:
            name = "the optimum alone" if entry in baselines else entry.attack
            best = ["strongest"] if entry.strongest and entry not in baselines else []
            rows.append(
                [
                    plain("mechanism", result.label),
                    plain("adversary", entry.threat),
                    plain("secret", entry.secret),
                    Cell(name, best, {"attack": name, "warnings": " ".join(entry.warnings)}),
                    *_figure_cells(result, entry, entry.noise_floor),
                    Cell(str(entry.iteration or "–"), [], {"iteration": entry.iteration}),
                ]
            )
    caption = (
        "Under each M-NMI is its interval. Relative error is 1 for guessing the mean and 0 for an "
        "exact one. 'The optimum alone' uses no message, only the exact optimum and the "
        "coalition's own data: no algorithm that finds the optimum exactly can hide that."
    )
    headings = ["Mechanism", "Adversary", "Secret", "Attack", *_FIGURES, "At iteration"]
    return Table("attacks", "Every attack", caption, headings, rows)


def coalition_table(report: Report) -> Table:
    """One row for each mechanism and size of coalition."""
    rows = [
        [
            plain("mechanism", result.label),
            plain("members", ", ".join(worst.members)),
            plain("search", f"{'all' if worst.exhaustive else 'greedy,'} {worst.tried}"),
            plain("attack", worst.leakage.attack),
            *_figure_cells(result, worst.leakage, worst.leakage.selection_floor),
        ]
        for result in report.results
        for worst in result.worst_coalitions or ()
    ]
    caption = (
        f"For each size, the coalition that learned most of agent {report.network.target}'s data, "
        "measured again on fresh trials of a shorter run."
    )
    headings = ["Mechanism", "Members", "Tried", "Attack", *_FIGURES]
    return Table("coalitions", "The worst coalitions", caption, headings, rows)


def _figure_cells(result: Result, entry: Leakage, floor: float | None) -> list[Cell]:
    low, high = entry.interval or (None, None)
    interval = [f"{share(low)} to {share(high)}"] if entry.interval else [entry.reason or ""]
    bits = None if entry.bits is None else max(entry.bits, 0.0)
    fewest, most = entry.bits_interval or (None, None)
    marks = list(marks_of(entry))
    flags = "; ".join(["at least", *marks] if entry.at_least else marks)
    return [
        Cell(m_nmi_text(result, entry), interval, {"m_nmi": entry.m_nmi, "low": low, "high": high}),
        Cell(share(floor), [], {"noise_floor": floor}),
        Cell(
            number(bits),
            [f"N = {entry.trials:,}", *marks],
            {"bits": entry.bits, "trials": entry.trials, "bits_low": fewest, "bits_high": most},
        ),
        Cell(number(entry.error, 2), [], {"relative_error": entry.error, "flags": flags}),
    ]
