"""The cell for one mechanism against one adversary, which several tables share."""

from reports.findings.flags import SOLVES, Standing, columns_of, tie_letters, tied_with
from reports.findings.leaks import leaked
from reports.results import Leakage, Report
from reports.tables.content import Cell, Value, m_nmi_text
from reports.wording import number, percent, plural


class LeakCells:
    """Makes a report's cells, and the sentences of a caption that explain their marks.

    Attributes:
        columns: For each adversary, its standings by their rows.
    """

    def __init__(self, report: Report) -> None:
        self._report, self.columns = report, columns_of(report)
        self._letters = {
            name: tie_letters(column, report.confidence) for name, column in self.columns.items()
        }

    def cell(self, name: str, row: int, prefix: str) -> Cell:
        """Its values for a spreadsheet have names that start with `prefix`."""
        standing = self.columns[name][row]
        result, entry, worst = standing.result, standing.entry, standing.worst
        ties = tied_with(standing, self.columns[name], self._report.confidence)
        values = {prefix + key: value for key, value in _values(standing, ties).items()}
        details = list(standing.flags)
        if standing.is_withheld:
            return Cell("solvable", details, values, shade=1.0)
        if entry is None or entry.m_nmi is None:
            text = m_nmi_text(result, entry) if entry else "–"
            text = "hears nothing" if standing.threat.hears == "nothing" else text
        else:
            text = m_nmi_text(result, entry)
            details = self._figures(entry) + details
        if worst and worst is not entry:
            details.append(f"{worst.secret}: {m_nmi_text(result, worst)}")
        if letters := self._letters[name].get(row):
            details.append(f"{plural('tie', len(letters))} {', '.join(letters)}")
        return Cell(text, details, values, shade=_shade(standing))

    def _figures(self, entry: Leakage) -> list[str]:
        found = []
        if entry.detected:
            found = [_bits_in_words(entry), _error_in_words(entry.error)]
        if entry.trials != self._report.trials:
            found.append(f"N = {entry.trials:,}")
        return found

    def caption(self) -> str:
        """Only the marks that appear are explained."""
        report = self._report
        cells = [cell for column in self.columns.values() for cell in column.values()]
        flags = {flag for cell in cells for flag in cell.flags}
        sentences = [
            f"M-NMI depends on the number of trials, N = {report.trials:,}, so compare reports by "
            f"their bits, which have {percent(report.confidence)} intervals. The attack's error is "
            "a share of that of a blind guess."
        ]
        if any(any(own.values()) for own in self._letters.values()):
            sentences.append(
                "Figures in one column that share a letter are tied: they differ by less than "
                "their error."
            )
        if any(cell.is_withheld for cell in cells):
            sentences.append(
                "A cell that says solvable has no figure: exact arithmetic finds the data there, "
                "and no attack came near."
            )
        if any(flag.endswith(" skipped") for flag in flags):
            sentences.append("Where an attack was skipped, the leak may be larger.")
        return " ".join(sentences)


def _bits_in_words(entry: Leakage) -> str:
    """With their interval, or as a lower bound where the estimator is saturated."""
    unit = "bits in all" if entry.bound in ("coordinates", "covariance") else "bits"
    low, high = entry.bits_interval or (None, None)
    if entry.at_least or low is None or high is None:
        return f"{'≥ ' if entry.at_least else ''}{number(entry.bits, 3)} {unit}"
    return f"{entry.bits:.2f} {unit}, {max(low, 0.0):.2f} to {high:.2f}"


def _error_in_words(error: float | None) -> str:
    if error is None:
        return "error unknown"
    return "no error" if error < 1e-6 else f"error {percent(error)}"


def _values(standing: Standing, ties: list[str]) -> dict[str, Value]:
    entry, flags = standing.entry, standing.flags
    if standing.threat.hears == "nothing":
        flags = ["hears nothing", *flags]
    if entry is None:
        return {"m_nmi": None, "flags": "; ".join(flags)}
    if entry.at_least:
        flags = ["at least", *flags]
    low, high = entry.interval or (None, None)
    fewest, most = entry.bits_interval or (None, None)
    return {
        "m_nmi": entry.m_nmi,
        "flags": "; ".join(flags),
        "m_nmi_low": low,
        "m_nmi_high": high,
        "bits": entry.bits,
        "bits_low": fewest,
        "bits_high": most,
        "relative_error": entry.error,
        "trials": entry.trials,
        "tied_with": "; ".join(ties),
    }


def _shade(standing: Standing) -> float | None:
    if SOLVES in standing.flags:
        return 1.0
    if standing.worst is None or standing.worst.m_nmi is None:
        return None
    return min(standing.worst.m_nmi, 1.0) if leaked(standing.result, standing.threat) else 0.0
