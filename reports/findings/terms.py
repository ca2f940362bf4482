"""The adjacency, the observer and the length of a run, in words."""

from reports.results import Report, Terms
from reports.wording import listed, number, plural

ADJACENCY_WORDS = {
    "gradient-l1": "one agent's gradient changes by at most δ in L1",
    "gradient-l2": "one agent's gradient changes by at most δ in L2",
    "start-l1": "one agent's start changes by at most δ in L1",
    "start-l2": "one agent's start changes by at most δ in L2",
    "add-remove-record": "one record is added or removed",
    "replace-record": "one record is replaced by any other",
    "add-remove-agent": "all of one agent's data is added or removed",
    "replace-agent": "all of one agent's data is replaced by any other",
    "add-remove-person": "all of one person's rows are added or removed",
    "replace-person": "all of one person's rows are replaced by any others",
}


def change_in_words(report: Report, adjacency: str) -> str:
    """What differs between adjacent problems."""
    words = ADJACENCY_WORDS.get(adjacency, adjacency)
    deltas = {result.conditions.delta for result in report.results if result.conditions}
    one = report.delta and deltas <= {report.delta}
    return words.replace("δ", f"δ = {number(report.delta)}") if one else words


def terms_sentence(report: Report) -> str:
    """One sentence for the whole report. Rows whose terms differ are named."""
    if report.source == "log":
        return (
            f"The observer reads {report.iterations:,} iterations of the log, and the adjacent "
            "problems are whichever two were logged."
        )
    if report.source == "script" and not any(result.epsilon for result in report.results):
        return "Each adversary has the marked messages that it can read, and its members' data."
    if report.of_code:
        bound, norm = report.scenario.get("bound"), str(report.scenario.get("norm")).upper()
        which = "the pairs that were given"
        if isinstance(bound, float):
            which = f"the one that was given, and any within {number(bound, 6)} of it in {norm}"
        sees = "all that one call returns"
        if report.source == "script":
            sees = "the marked messages that it can read, and its members' draws"
        return f"The observer sees {sees}. The adjacent inputs are {which}."
    usual = Terms(adjacency="gradient-l1", against="an eavesdropper", iterations=report.iterations)
    groups: dict[str, list[str]] = {}
    for result in report.results:
        terms = result.terms or usual
        words = (
            f"against {terms.against}, over {terms.iterations:,} "
            f"{plural('iteration', terms.iterations)}, when "
            f"{change_in_words(report, terms.adjacency)} ({terms.adjacency})"
        )
        groups.setdefault(words, []).append(result.label)
    parts = [
        (f"for {listed(rows, 4)} " if len(groups) > 1 else "") + words
        for words, rows in groups.items()
    ]
    return f"Privacy loss is defined {'; and '.join(parts)}."
