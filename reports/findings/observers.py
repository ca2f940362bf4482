"""Findings on ε by observer."""

from reports.findings.doubts import why
from reports.findings.levels import Found
from reports.results import EpsilonMap, Report, Result
from reports.wording import coalition_label, number


def of_map(report: Report, result: Result) -> Found:
    """The worst pair, and how far the map can be trusted."""
    if (found := result.epsilon_map) is None:
        return
    if found.worst:
        yield from _of_worst(found)
    unknown = sum(row.count(None) - 1 for row in found.epsilon)
    for doubt in found.doubts:
        missing = f"{unknown:,} entries of the ε map have no figure, and others may be too low"
        yield "warning", f"{missing if unknown else 'The ε map may be too low'}. {why(doubt)}"


def _of_worst(found: EpsilonMap) -> Found:
    worst, largest = found.worst, found.largest or 0.0
    assert worst is not None
    at = f" at dp_delta = {number(found.dp_delta)}" if found.dp_delta else ""
    losses = [loss for row in found.epsilon for loss in row if loss is not None]
    tied = sum(loss >= largest * (1 - 1e-4) for loss in losses)
    also = f" {tied:,} of the {len(losses):,} pairs reach that figure." if tied > 1 else ""
    yield (
        "note",
        f"Among single agents, agent {worst.members[0]} learns most, of agent {worst.target}: "
        f"ε = {number(largest, 4)}{at}.{also}",
    )
    if (worst.replay or 0.0) > largest * 1.005:
        yield (
            "warning",
            f"The ε map is for a constant offset, which is not this mechanism's worst. The full "
            f"search finds {number(worst.replay, 4)} for that pair, so the others may be low too.",
        )
    for doubt in worst.doubts:
        if doubt.cause not in {other.cause for other in found.doubts}:
            yield "warning", f"The ε map may be too low. {why(doubt)}"


def of_coalitions(report: Report, result: Result) -> Found:
    """The largest coalition that was searched for."""
    if not result.coalition_losses:
        return
    size, found = len(result.coalition_losses), result.coalition_losses[-1]
    if found.members:
        search = f"All {found.tried:,} were tried."
        if not found.exhaustive:
            search = (
                f"The search was not complete: {found.tried:,} were tried, and a worse may exist."
            )
        yield (
            "note",
            f"Of the coalitions of {size}, the {coalition_label(found.members)} learns most, of "
            f"agent {found.target}: ε = {number(found.replay, 4)}. {search}",
        )
    for doubt in found.doubts:
        yield "warning", f"A coalition of {size} may learn more than was measured. {why(doubt)}"
