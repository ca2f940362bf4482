"""Findings on a neural network that is trained on images."""

from reports.findings.levels import Found, said
from reports.results import Finding, RealChange, Report, Result
from reports.wording import accuracy, listed, noise_level, number

_WHAT = {"one image": "one image", "all images": "all of an agent's images"}


def image_headline(report: Report) -> list[str]:
    """The sentences that a report on images leads with."""
    results, sentences = report.results, []

    def among(which: list[Result]) -> str:
        if len(which) == 1:
            return which[0].label
        return "every row" if len(which) == len(results) else f"{len(which)} of {len(results)} rows"

    if nominal := [result for result in results if result.nominal]:
        sentences.append(
            f"Real images move a gradient by more than δ, so ε is nominal for {among(nominal)}."
        )
    if seen := [r for r in results if r.inversion and r.inversion.detected(report.confidence)]:
        sentences.append(f"An eavesdropper identifies training images under {among(seen)}.")
    covered = [
        (r.classification.test, r.label) for r in results if r.classification and not r.nominal
    ]
    if nominal and covered:
        sentences.append(
            f"Where δ does hold, the test accuracy is {accuracy(max(covered)[0])} at best."
        )
    return sentences


def image_rankings(report: Report) -> list[Finding]:
    """Within each group, the rows from the most to the least accurate."""
    groups: dict[str, list[tuple[float, str]]] = {}
    for result in report.results:
        if result.classification:
            own = groups.setdefault(result.group or "All rows", [])
            own.append((result.classification.test, result.family or result.label))
    return [
        Finding(
            level="result",
            mechanism=group,
            text="From the best test accuracy: "
            + listed([f"{name} ({accuracy(test)})" for test, name in sorted(rows, reverse=True)])
            + ".",
        )
        for group, rows in groups.items()
    ]


def of_images(report: Report, result: Result) -> Found:
    """Whether it learned, what its ε is worth, and what can be recovered."""
    found, images = result.classification, report.images
    if found and images and found.test < 1 / images.classes + 0.05:
        yield said(
            "warning",
            f"It did not learn: its test accuracy is {accuracy(found.test)}, and guessing gives "
            f"{accuracy(1 / images.classes)}.",
        )
    yield from _budget(result)
    yield from _recovery(report, result)


def _budget(result: Result) -> Found:
    changes, conditions = result.real_changes, result.conditions
    if not (changes and conditions):
        return
    moved = listed([f"{number(c.difference)} ({_WHAT[c.change]})" for c in changes])
    if result.nominal:
        claim = result.claimed_epsilon
        yield said(
            "warning",
            (f"Its ε = {number(claim)} is nominal. " if claim else "")
            + f"δ is {number(conditions.delta)}, but replacing real images moved a gradient by "
            f"{moved}. {_spent(changes)}",
        )
    else:
        why = "Clipping makes δ true" if conditions.clipped else "δ covers the changes tried"
        text = f"{why}: real images moved a gradient by {moved}. {_spent(changes)}"
        spent, claim = max(c.implied or 0.0 for c in changes), result.claimed_epsilon
        if claim and spent > claim * (1 + 1e-6):
            yield "warning", f"{text} That is above its claim of {number(claim)}: verify it."
        else:
            yield "note", text
    if any(change.still_growing for change in changes):
        yield said(
            "warning",
            "The implied ε covers only the iterations that were run, and is still growing at the "
            "last of them, so a longer run spends more.",
        )


def _spent(changes: list[RealChange]) -> str:
    if reason := next((change.reason for change in changes if change.reason), None):
        return f"The ε that this implies is unknown: {reason}."
    implied = ", and of ".join(number(change.implied) for change in changes)
    observed = max(change.observed or 0.0 for change in changes)
    return (
        f"Over this run those changes imply an ε of {implied}. The messages that were really sent "
        f"show ε ≥ {number(observed)}."
    )


def _recovery(report: Report, result: Result) -> Found:
    if (found := result.inversion) is None:
        return
    tried = f"{found.identified} of {len(found.images)} training images"
    figures = f"PSNR {number(found.psnr)} dB, against {number(found.blind)} dB without the messages"
    if not found.images:
        yield said(
            "warning",
            "No image was attacked, because no open message of the first iterations carries a "
            "gradient in a form that the attack reads. That is no evidence of privacy.",
        )
    elif found.detected(report.confidence):
        yield said(
            "leak",
            f"At a batch of {found.batch}, an eavesdropper's reconstructions pick out {tried} from "
            f"line-ups of {found.line_up:,} ({figures}).",
        )
    else:
        levels = [i for i in result.inversions or () if i.detected(report.confidence)]
        less = f" It succeeds with {noise_level(levels[-1].noise_factor, None)}." if levels else ""
        own = " It cannot undo the mechanism's own randomness." if not found.modelled else ""
        yield said(
            "note" if found.modelled else "warning",
            f"Gradient inversion identified {tried} ({figures}).{less}{own} One attack's failure "
            "is no evidence of privacy.",
        )
