"""What qualifies the figure of one mechanism against one adversary, in every format alike."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

from reports.findings.leaks import EXACT, leaked
from reports.results import Leakage, Report, Result, Threat

SOLVES = "can solve for the data"
_LOW = 0.5
"""Under this, a figure would read as protection."""


@dataclass(frozen=True)
class Standing:
    """One cell of the privacy table.

    Attributes:
        entry: The strongest attack on the report's leading secret.
        worst: That, or the other secret's if more of that leaks.
        is_withheld: The rank test solves for the data and no attack came near, so the figure
            would only flatter.
    """

    result: Result
    threat: Threat
    entry: Leakage | None
    worst: Leakage | None
    flags: list[str]
    is_withheld: bool

    @property
    def is_ranked(self) -> bool:
        """Whether it has a figure to set against others."""
        return self.entry is not None and self.entry.m_nmi is not None and not self.is_withheld


def standing_of(report: Report, result: Result, threat: Threat) -> Standing:
    """Its flags are short phrases, which a table shows under the figure."""
    entry, found = result.leak(threat.label, report.leading_secret), leaked(result, threat)
    worst = max([entry, *found], key=lambda each: each.m_nmi or 0.0) if entry else None
    is_exact = worst is not None and (worst.m_nmi or 0.0) >= EXACT
    solves = bool(threat.solvable and report.network.target in threat.solvable.agents)
    flags = [SOLVES] if solves and not is_exact else []
    if flags and threat.solvable and threat.solvable.needs_curvature:
        flags.append("if it knows the curvature")
    figure = entry.m_nmi if entry else None
    is_withheld = bool(flags) and figure is not None and figure < _LOW
    if entry and figure is not None and not is_withheld:
        flags += _of_figure(entry, threat, bool(found))
    if entry and not is_exact:
        flags += [f"{attack} skipped" for attack in entry.skipped]
    return Standing(result, threat, entry, worst, flags, is_withheld)


def _of_figure(entry: Leakage, threat: Threat, leaks: bool) -> Iterator[str]:
    if not leaks:
        yield "no leak of data found" if entry.detected else "within chance"
    if entry.detected and not leaks and threat.hears == "nothing of the cost":
        yield "from the public point alone"
    yield from marks_of(entry)


def marks_of(entry: Leakage) -> Iterator[str]:
    """The flags of one attack's figure."""
    if entry.detected and entry.about:
        yield f"M-NMI of {entry.about}"
    if entry.solutions > 1:
        yield f"one of {entry.solutions} solutions"
    if entry.key_bits:
        yield "from ciphertexts"


def columns_of(report: Report) -> dict[str, dict[int, Standing]]:
    """For each adversary, its cells by their rows. Rows whose coalitions correspond share one."""
    counts = [Counter(threat.kind for threat in result.threats) for result in report.results]
    single = all(count == 1 for own in counts for count in own.values())
    corresponds = single or any(result.sweep for result in report.results)
    places: dict[object, dict[int, Standing]] = {}
    for row, result in enumerate(report.results):
        seen = Counter[str]()
        for threat in result.threats:
            seen[threat.kind] += 1
            key = (threat.kind, seen[threat.kind]) if corresponds else threat.label
            places.setdefault(key, {})[row] = standing_of(report, result, threat)
    columns: dict[str, dict[int, Standing]] = {}
    for cells in places.values():
        first, *others = (cell.threat for cell in cells.values())
        name = first.label if all(other.label == first.label for other in others) else first.kind
        columns[f"{name} {len(columns) + 1}" if name in columns else name] = cells
    return columns


def are_tied(first: Standing, second: Standing, confidence: float) -> bool:
    """Whether both are within chance, or they differ by less than their errors allow."""
    if not (first.entry and second.entry and first.is_ranked and second.is_ranked):
        return False
    if not (first.entry.detected or second.entry.detected):
        return True
    (ours, our_error), (theirs, their_error) = (
        own.exposure(confidence) for own in (first.entry, second.entry)
    )
    quantile = NormalDist().inv_cdf((1 + confidence) / 2)
    return abs(ours - theirs) <= quantile * math.hypot(our_error, their_error)


def tied_with(cell: Standing, column: dict[int, Standing], confidence: float) -> list[str]:
    """The labels of the other rows that it cannot be told from."""
    others = (other for other in column.values() if other is not cell)
    return [other.result.label for other in others if are_tied(cell, other, confidence)]


def tie_letters(column: dict[int, Standing], confidence: float) -> dict[int, list[str]]:
    """By row. Two rows share a letter if, and only if, they are tied."""
    rows = [row for row, cell in column.items() if cell.is_ranked]
    rows.sort(key=lambda row: (entry := column[row].entry) is not None and (entry.m_nmi or 0.0))
    ties = {a: {b for b in rows if are_tied(column[a], column[b], confidence)} for a in rows}
    groups: list[set[int]] = []
    for place, first in enumerate(rows):
        for second in rows[place + 1 :]:
            if second in ties[first] and not any({first, second} <= group for group in groups):
                groups.append(group := {first, second})
                for row in rows:
                    if group <= ties[row]:
                        group.add(row)
    letters = [chr(ord("a") + n % 26) + "′" * (n // 26) for n in range(len(groups))]
    return {row: [x for x, own in zip(letters, groups, strict=True) if row in own] for row in rows}


def with_flags(report: Report) -> Report:
    """The report with each cell's flags and ties stored on its figure, for readers of the JSON."""
    marked: dict[int, Leakage] = {}
    for column in columns_of(report).values():
        for cell in column.values():
            if cell.entry:
                ties = tied_with(cell, column, report.confidence)
                changes = {"flags": cell.flags, "tied_with": ties}
                marked[id(cell.entry)] = cell.entry.model_copy(update=changes)
    results = [
        result.model_copy(update={"leakage": [marked.get(id(e), e) for e in result.leakage]})
        if result.leakage
        else result
        for result in report.results
    ]
    return report.model_copy(update={"results": results})
