"""Findings that differ only by mechanism become one, and the few that decide are picked out."""

import re
from collections.abc import Callable, Iterable, Sequence

from reports.results import Finding, Report

_NUMBER = re.compile(
    r"(?<![\w.])(?<!agent )(?<!agents )(?<!\d and )(?<!\d,)(?<!\d, )"
    r"((?>-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?%?))(?! and \d)"
)
"""A figure. A number that may name an agent is none: "agents 2 and 3 / 8" could not be read."""
_SENTENCE_END = re.compile(r"(?<=[\w)%]\.) (?=[A-Z])")
_ASIDE = re.compile(r" \([^()]*\)")
_GRAVITY = ("refuted", "undecided", "result", "leak", "warning")
_MOST_FIGURES, _MOST_NAMES, _MOST_KEY = 4, 12, 5


def merged(report: Report, findings: Iterable[Finding], ranges: bool = False) -> list[Finding]:
    """Where a few rows differ only in their figures, those stand side by side, as in 10 / 1.

    With `ranges`, those of many rows become one too, as in 1 to 10.
    """
    alike: dict[tuple[object, ...], list[Finding]] = {}
    rows = {result.label for result in report.results}
    for finding in findings:
        key = finding.level, *_NUMBER.split(finding.text)[::2], finding.mechanism not in rows
        alike.setdefault(key, []).append(finding)
    found = []
    for own in alike.values():
        groups: dict[str, list[Finding]] = {}
        fits = len(own) <= _MOST_FIGURES or (ranges and own[0].mechanism in rows)
        together = fits and len({each.mechanism for each in own}) == len(own)
        for each in own:
            groups.setdefault("" if together else each.text, []).append(each)
        found += [_one(group, len(rows)) for group in groups.values()]
    return found


def _one(group: list[Finding], rows: int) -> Finding:
    join = " / ".join if len(group) <= _MOST_FIGURES else _range
    text = _joined([finding.text for finding in group], join)
    labels = list(dict.fromkeys(finding.mechanism for finding in group))
    label = _joined(labels, " / ".join) if len(labels) <= _MOST_FIGURES else " / ".join(labels)
    if len(labels) == rows > _MOST_FIGURES:
        label = "Every row"
    elif len(labels) > _MOST_NAMES:
        label = f"{len(labels)} of the {rows} rows"
    return Finding(level=group[0].level, mechanism=label, text=text)


def _joined(texts: list[str], join: Callable[[Sequence[str]], str]) -> str:
    parts = [_NUMBER.split(text) for text in texts]
    if any(own[::2] != parts[0][::2] for own in parts):
        return " / ".join(texts)
    columns = zip(*parts, strict=True)
    return "".join(own[0] if len(set(own)) == 1 else join(own) for own in columns)


def _range(figures: Sequence[str]) -> str:
    def value(figure: str) -> float:
        return float(figure.replace(",", "").rstrip("%")) / (100 if "%" in figure else 1)

    return f"{min(figures, key=value)} to {max(figures, key=value)}"


def grouped(report: Report, findings: Iterable[Finding]) -> list[tuple[str, list[Finding]]]:
    """Merged findings, under the rows that they are about."""
    groups: dict[str, list[Finding]] = {}
    for finding in merged(report, findings):
        groups.setdefault(finding.mechanism, []).append(finding)
    return list(groups.items())


def key_findings(report: Report) -> tuple[list[Finding], int]:
    """The gravest findings that are more than notes, and how many more such there are.

    With several mechanisms, each keeps only its first two sentences, and a leak loses its asides.
    Of equal gravity, a finding about other rows goes before a second one about the same.
    """
    grave = [finding for finding in report.findings if finding.level in _GRAVITY]
    if len(report.results) > 1:
        grave = [finding.model_copy(update={"text": _lead(finding)}) for finding in grave]
    found = merged(report, grave, ranges=True)
    about = [(finding.level, finding.mechanism) for finding in found]
    ranks = [(_GRAVITY.index(own[0]), about[:n].count(own), n) for n, own in enumerate(about)]
    ordered = [found[n] for *_, n in sorted(ranks)]
    warning = [finding for finding in ordered[_MOST_KEY:] if finding.level == "warning"][:1]
    shown = ordered[:_MOST_KEY] + warning
    return shown, len(ordered) - len(shown)


def _lead(finding: Finding) -> str:
    text = _ASIDE.sub("", finding.text) if finding.level == "leak" else finding.text
    return " ".join(_SENTENCE_END.split(text)[:2])
