"""The difference between two reports."""

from dataclasses import dataclass

from reports.changes.change import Change
from reports.changes.estimates import estimates_of
from reports.changes.matching import matched_rows
from reports.changes.verdicts import changed_verdicts, verdicts_of
from reports.folder import ReportError
from reports.results import Report
from reports.tables.content import Cell, Table, plain
from reports.wording import listed, percent, plural

CONFIDENCE = 0.99
"""A gate runs on every commit, so it must raise a false alarm less often than a report does."""
_ORDER = ("worse", "better", "changed")


@dataclass(frozen=True)
class Difference:
    """What changed by more than chance allows.

    Attributes:
        notes: What else differs, and may explain a change.
    """

    changes: list[Change]
    notes: list[str]
    confidence: float

    @property
    def worse(self) -> bool:
        """Whether privacy got worse in any way."""
        return any(change.direction == "worse" for change in self.changes)

    @property
    def headline(self) -> str:
        """The answer in a sentence."""
        if count := sum(change.direction == "worse" for change in self.changes):
            return f"The new report is worse, in {count} {plural('respect', count)}."
        if self.changes:
            return "The new report's privacy is no worse."
        return "Nothing changed by more than chance allows."

    def table(self) -> Table:
        """A row for each change."""
        rows = [
            [
                Cell(change.direction, alarming=change.direction == "worse"),
                *(plain(key, getattr(change, key)) for key in ("mechanism", "what", "old", "new")),
            ]
            for change in self.changes
        ]
        caption = (
            f"Chance alone makes some estimate look worse in at most "
            f"{percent(1 - self.confidence)} of comparisons. Accuracy does not count."
        )
        return Table("diff", "What changed", caption, ["", "Mechanism", "What", "Old", "New"], rows)


def diff(old: Report, new: Report, *, confidence: float = CONFIDENCE) -> Difference:
    """Compare two reports of one scenario, which may come from different releases.

    Args:
        old, new: From an audit, or from `read_report`.
        confidence: Holds over all the estimates together.

    Raises:
        ReportError: The reports ask different questions. The message names each difference.
    """
    if not 0.5 <= confidence < 1:
        raise ReportError(f"confidence must be from 0.5 up to, but not, 1; got {confidence:g}")
    pairs = matched_rows(old, new)
    changes = [change for pair in pairs for change in changed_verdicts(*pair)]
    whole = [pair for pair in pairs if not any(result.diverged for result in pair)]
    estimates = [figure for pair in whole for figure in estimates_of((old, new), *pair)]
    risk = (1 - confidence) / max(len(estimates), 1)
    changes += filter(None, (figure.change(risk) for figure in estimates))
    added = [result for result in new.results if all(result is not own for _, own in pairs)]
    changes += [
        Change("worse", result.label, what, "not checked", verdict)
        for result in added
        for what, verdict in verdicts_of(result).items()
        if verdict == "Refuted"
    ]
    changes.sort(key=lambda change: _ORDER.index(change.direction))
    notes = [
        f"{after.label}: {key} was {before.parameters[key]}, and is now {value}."
        for before, after in pairs
        for key, value in after.parameters.items()
        if before.parameters.get(key, value) != value
    ]
    if added:
        notes.append(f"The old report has no row for {listed([own.label for own in added])}.")
    if old.trials != new.trials and any(result.leakage for result in new.results):
        notes.append(
            f"There were {old.trials:,} trials, and are now {new.trials:,}. Attacks that learn "
            "from the trials, or that are exact in some, show more bits on more."
        )
    return Difference(changes, notes, confidence)
