"""Findings about people."""

from functools import partial

from reports.findings.levels import Found
from reports.results import AttributeGuess, Membership, Report, Result, Utility
from reports.wording import accuracy, number, percent, plural


def person_in_words(found: Membership) -> str:
    """Without an identifier, unless values may be shown."""
    name = "" if found.person is None else f" ({found.person})"
    spread = f" among {found.agents} agents" if found.agents > 1 else ""
    return (
        f"the most exposed person{name}, who has {found.rows:,} {plural('row', found.rows)}{spread}"
    )


def of_membership(report: Report, result: Result) -> Found:
    """One sentence for each adversary, and one more if that refutes the claim."""
    for found in result.membership or ():
        if found.score == "own rows":
            yield (
                "leak",
                f"The {found.threat} holds a row of every person, so it knows who took part.",
            )
            continue
        low, high = found.interval
        figure = f"an AUC of {found.auc:.3f} ({low:.3f} to {high:.3f})"
        if not found.detected:
            text = f"could not tell whether {person_in_words(found)}, took part: it had {figure}"
            yield "note", f"The {found.threat} {text}, where guessing has 0.5."
            continue
        text = (
            f"The {found.threat} can tell whether {person_in_words(found)}, took part, with "
            f"{figure}. At 1% of false alarms it finds them "
            f"{percent(found.detections[0].true_positive_rate)} of the time."
        )
        if found.claimed is not None and not found.covered and (found.epsilon or 0) > found.claimed:
            text += (
                f" That shows an ε of at least {number(found.epsilon)}. The claimed "
                f"{number(found.claimed)} is about another change or observer, and does not "
                "protect them."
            )
        yield "leak", text
        if found.refutes and result.refuted:
            shown = f"at least {number(found.epsilon)}, above the claimed {number(found.claimed)}"
            yield "refuted", f"The membership attack of the {found.threat} shows an ε of {shown}."


def guess_in_words(found: AttributeGuess) -> str:
    """To follow the adversary's name."""
    errors = f"from {percent(found.error_without)} to {percent(found.error_with)}"
    if found.detected:
        return (
            f"guesses a person's {found.column} better with the messages: its error falls {errors} "
            "of the usual spread among persons"
        )
    return (
        f"gained nothing measurable on a person's {found.column}: its error went {errors} of "
        "the usual spread"
    )


def of_attributes(report: Report, result: Result) -> Found:
    """One sentence for each adversary."""
    for found in result.attributes or ():
        yield "leak" if found.detected else "note", f"The {found.threat} {guess_in_words(found)}."


def of_persons(report: Report, result: Result) -> Found:
    """How far apart the persons' losses lie."""
    known = [own for own in result.persons or () if own.replay is not None]
    if len(known) > 1:
        least, most = (end(known, key=lambda own: own.replay or 0.0) for end in (min, max))
        yield (
            "note",
            (
                f"The verdict is for the person who costs most. Measured ε runs from "
                f"{number(least.replay)}, for {least.records:,} "
                f"{plural('record', least.records)}, to "
                f"{number(most.replay)}, for {most.records:,}."
            ),
        )


def measure_in_words(utility: Utility, figure: float) -> str:
    """An R² or an accuracy."""
    return (accuracy if utility.measure == "accuracy" else partial(number, digits=3))(figure)


def of_utility(report: Report, result: Result) -> Found:
    """A mechanism that learned nothing is private for no purpose."""
    if (utility := result.utility) is None:
        return
    shown = partial(measure_in_words, utility)
    reached = f"its {utility.measure} on unseen {utility.held_out} is {shown(utility.reached)}"
    if not utility.beats_guessing(utility.reached):
        text = (
            f"It learned nothing: {reached}, where a blind guess has {shown(utility.blind)}. Its "
            "privacy is then for no purpose."
        )
        if not utility.beats_guessing(utility.without_privacy):
            text += (
                f" Training with no privacy has only {shown(utility.without_privacy)}, so this "
                "model may not suit the task."
            )
        yield "warning", text
    elif utility.reached < utility.alone:
        alone = f"An agent who trains alone, and sends nothing, has {shown(utility.alone)}"
        yield "note", f"Working together does not pay: {reached}. {alone}."
