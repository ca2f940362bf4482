"""The summary on one page, for a reader who knows no differential privacy."""

from collections.abc import Iterator
from dataclasses import dataclass

from reports.findings.flags import standing_of
from reports.findings.leaks import is_exposed, leaked
from reports.findings.people import guess_in_words, measure_in_words, person_in_words
from reports.findings.terms import change_in_words
from reports.results import Membership, Report, Result, Threat
from reports.wording import listed, number, percent, plural

MOST_ROWS = 3
"""With more mechanisms than this, the page holds those that fare worst."""
_MOST_SENTENCES = 4


@dataclass(frozen=True)
class Account:
    """What a reader should know of one mechanism."""

    label: str
    learned: list[str]
    promise: str | None
    usefulness: str | None
    advice: list[str]


def what_was_tested(report: Report) -> str:
    """The parties, the data and the length of the run."""
    subjects = listed([result.label for result in report.results], 4)
    if report.of_code:
        inputs = "inputs that differ a little" if report.results[0].epsilon else "made-up inputs"
        return f"We tested the program {subjects}, by calling it on {inputs}."
    parties = f"{len(report.network.agents):,} parties"
    if report.source == "log":
        return f"We examined a record of the messages that {parties} exchanged."
    data = "images" if report.images else "made-up measurements"
    if summary := report.data:
        whose = f" about {summary.persons:,} people" if summary.persons else ""
        data = f"{sum(summary.rows):,} rows of {summary.file or 'a table'}{whose}"
    return (
        f"We simulated {subjects}, in which {parties} learn from {data} by exchanging messages "
        f"for {report.iterations:,} rounds. We then asked what those messages give away."
    )


def how_sure(report: Report) -> str:
    """What a finding means, and what its absence does not."""
    return (
        "A leak that we report was shown by an attack or a calculation. Where an attack found "
        "nothing, a cleverer one still might: only a proved promise rules that out. Estimates "
        f"come from {report.trials:,} {plural('trial', report.trials)}, and are stated with "
        f"{percent(report.confidence)} confidence. We assumed that every party follows the rules."
    )


def accounts_of(report: Report) -> list[Account]:
    """The gravest first."""
    results = sorted(report.results, key=lambda r: (not r.refuted, not _leaks(r), -_largest_auc(r)))
    return [
        Account(
            result.label,
            list(_learned(report, result))[:_MOST_SENTENCES],
            _promise(report, result),
            _usefulness(result),
            list(_advice(report, result))[:2],
        )
        for result in results[:MOST_ROWS]
    ]


def _largest_auc(result: Result) -> float:
    return max((own.auc for own in result.membership or ()), default=0.0)


def _leaks(result: Result) -> bool:
    people = any(own.detected for own in [*(result.membership or ()), *(result.attributes or ())])
    return people or any(leaked(result, threat) for threat in result.threats)


def _who(label: str) -> str:
    """An adversary's label, in everyday words."""
    if label.startswith("eavesdropper"):
        return f"Someone who listens to the network{label.removeprefix('eavesdropper')}"
    several = label.startswith("coalition of agents")
    names = label.removeprefix("coalition of agents" if several else "coalition of agent")
    return f"The group of parties{names}" if several else f"Party{names}"


def _learned(report: Report, result: Result) -> Iterator[str]:
    if result.diverged:
        yield "The training broke down, so nothing was measured. That does not make it private."
        return
    yield from map(_of_membership, sorted(result.membership or (), key=lambda own: -own.auc)[:2])
    if guesses := result.attributes:
        best = min(guesses, key=lambda own: (not own.detected, own.error_with))
        yield f"{_who(best.threat)} {guess_in_words(best)}."
    threats = sorted(
        result.threats, key=lambda t: (not is_exposed(result, t), not leaked(result, t))
    )
    for threat in threats if result.leakage else ():
        yield f"{_who(threat.label)} {_of_data(report, result, threat)}."
    if (inversion := result.inversion) and inversion.images:
        count = f"{inversion.identified} of {len(inversion.images)}"
        yield f"Someone who listens in picked out {count} training images from a line-up."


def _of_membership(found: Membership) -> str:
    who = _who(found.threat)
    if found.score == "own rows":
        return f"{who} holds some of every person's rows, and so knows who took part."
    if not found.detected:
        return f"{who} could not tell whether {person_in_words(found)}, took part."
    return (
        f"{who}, knowing everyone else's rows, can tell that {person_in_words(found)}, took part. "
        f"Shown one run with that person and one without, it picks the right one "
        f"{percent(round(found.auc, 2))} of the time, where a coin gets 50%."
    )


def _of_data(report: Report, result: Result, threat: Threat) -> str:
    data, standing = f"party {report.network.target}'s data", standing_of(report, result, threat)
    if standing.is_withheld:
        return f"could in principle work out a summary of {data}"
    if found := leaked(result, threat):
        share = "all but exactly" if (found[0].error or 0) < 0.05 else "in part"
        return f"can work out a summary of {data} {share}"
    if standing.entry and standing.entry.m_nmi is None and threat.hears != "nothing":
        return "could not be tested"
    unasked = (
        ", which says nothing of single people" if report.data and not result.membership else ""
    )
    return f"learned nothing that we could detect about {data} as a whole{unasked}"


def _promise(report: Report, result: Result) -> str | None:
    check = result.epsilon
    tested = [found for found in result.membership or () if found.refutes]
    if check is None or check.claimed is None:
        return "Its promise of privacy is false, as that attack shows." if tested else None
    change = (
        change_in_words(report, result.terms.adjacency) if result.terms else "its input changes"
    )
    if result.terms and "δ" in change:
        change = "one party's data changes very slightly"
    promise = (
        f"It promises that its messages look much the same when {change}. The number for that is "
        f"ε = {number(check.claimed)}, and smaller is safer."
    )
    adjacency = result.terms.adjacency if result.terms else ""
    if report.data and not adjacency.endswith(("-person", "-agent")):
        promise += " It says little of a whole person."
    if result.refuted:
        shown = f": we measured {number(check.replay)}" if "replay" in check.refuted_by else ""
        return f"{promise} A promise that it makes is false{shown}."
    if check.verdict == "undecided":
        return f"{promise} We could neither confirm nor refute that."
    return f"{promise} " + (
        "The promise is proved."
        if check.proved
        else "The promise passed our tests, and is not proved."
    )


def _usefulness(result: Result) -> str | None:
    if (own := result.utility) is None:
        return None
    if not own.beats_guessing(own.reached):
        return (
            f"For {own.held_out} that it has not seen, its model is no better than a blind guess."
        )
    reached, best, alone = (
        measure_in_words(own, v) for v in (own.reached, own.without_privacy, own.alone)
    )
    measure = "accuracy" if own.measure == "accuracy" else "score, from 0 for guessing to 1,"
    return (
        f"For {own.held_out} that it has not seen, its {measure} is {reached}. With no privacy "
        f"that is {best}, and for a party that works alone it is {alone}."
    )


def _advice(report: Report, result: Result) -> Iterator[str]:
    per_person = bool(result.terms and result.terms.adjacency.endswith("-person"))
    is_found = any(own.detected and own.rows > 1 for own in result.membership or ())
    limits_persons = result.parameters.get("per_person") is True
    if result.diverged:
        yield "Use smaller steps, and audit it again."
    if (is_found or (per_person and result.refuted)) and not limits_persons:
        yield (
            "Limit each person's whole contribution, and not each row's, and state the promise for "
            "persons. In dp-sgd that is the option per_person."
        )
    elif result.refuted:
        yield "Do not rely on the promise until its cause is mended. The full report names it."
    elif _leaks(result):
        yield "If that is more than you can accept, add more noise, and check that it still learns."
    if result.utility and not result.utility.beats_guessing(result.utility.reached):
        yield "Do not use it as it stands: people bear its risk, and gain nothing."
    if report.data and not report.data.persons:
        yield "If one person can have several rows, name their column, and audit it again."
    elif report.data and not result.membership:
        yield "Run the check of membership, which asks whether a person can be found."
