"""Verdicts and bounds, which are not estimates from samples."""

from collections.abc import Iterator

from reports.changes.change import Change, Direction
from reports.findings.programs import symbol_of
from reports.findings.proofs import verdict_name
from reports.results import Epsilon, Result
from reports.tables.verdicts import verdict_of
from reports.wording import listed, number

_BEST_FIRST = ("Proved", "Tested, not proved", "No claim", "Undecided", "Refuted")
_ROUNDING = 1e-6
_SEARCH = 0.05
"""The share by which a search's lower bound may move with the seed alone."""


def changed_verdicts(old: Result, new: Result) -> Iterator[Change]:
    """Claims, the bounds on them, and what the rank test solves for."""
    if bool(old.diverged) != bool(new.diverged):
        states = ["diverged" if own.diverged else "ran to the end" for own in (old, new)]
        yield Change("worse" if new.diverged else "better", new.label, "the run", *states[:2])
    before, after = verdicts_of(old), verdicts_of(new)
    for what, verdict in after.items():
        if what not in before:
            if verdict == "Refuted":
                yield Change("worse", new.label, what, "not checked", verdict)
        elif shift := _BEST_FIRST.index(verdict) - _BEST_FIRST.index(before[what]):
            yield Change(_direction(shift), new.label, what, before[what], verdict)
    if old.epsilon and new.epsilon:
        yield from _of_epsilon(new.label, old.epsilon, new.epsilon)
    if old.epsilon_map and new.epsilon_map:
        largest = old.epsilon_map.largest, new.epsilon_map.largest
        yield from _moved(new.label, "the largest ε of the map", *largest, _SEARCH)
    for ours, theirs in zip(old.coalition_losses or (), new.coalition_losses or (), strict=False):
        what = f"ε against the worst coalition of {len(ours.members)}"
        yield from _moved(new.label, what, ours.replay, theirs.replay, _SEARCH)
    yield from _of_rank_tests(old, new)


def verdicts_of(result: Result) -> dict[str, str]:
    """By claim, as a reader is shown them."""
    found = {}
    if check := result.epsilon:
        found[f"the claim on {symbol_of(check)}"] = verdict_name(check.verdict, check.proved)
    if bound := result.sensitivity:
        found["the claim on Δ(k)"] = verdict_name(verdict_of(bound), bound.proved)
    return found


def _direction(rise: float) -> Direction:
    return "worse" if rise > 0 else "better"


def _moved(
    mechanism: str, what: str, old: float | None, new: float | None, share: float
) -> Iterator[Change]:
    if old is not None and new is not None and max(old, new) > (1 + share) * min(old, new) + 1e-12:
        yield Change(_direction(new - old), mechanism, what, number(old, 6), number(new, 6))


def _of_epsilon(mechanism: str, old: Epsilon, new: Epsilon) -> Iterator[Change]:
    symbol, before, after = symbol_of(new), old.currency or old, new.currency or new
    yield from _moved(mechanism, f"claimed {symbol}", before.claimed, after.claimed, _ROUNDING)
    if old.dp_delta != new.dp_delta:
        shown = number(old.dp_delta), number(new.dp_delta)
        yield Change(_direction(new.dp_delta - old.dp_delta), mechanism, "dp_delta", *shown)
    yield from _moved(mechanism, f"upper bound on {symbol}", before.upper, after.upper, _ROUNDING)
    yield from _moved(mechanism, f"{symbol} at the noise", before.at_noise, after.at_noise, _SEARCH)
    yield from _moved(mechanism, f"measured {symbol}", before.replay, after.replay, _SEARCH)
    # An attack's bound holds at its confidence, so one above all that was known before is news.
    known = [own for own in (before.upper, before.at_noise, before.replay) if own is not None]
    if known and after.replay is None and (after.attack or 0.0) > max(known):
        shown = number(max(known)), f"at least {number(after.attack)}"
        yield Change("worse", mechanism, f"measured {symbol}", *shown)
    others = {(loss.observer, loss.target): loss.replay for loss in old.others}
    for loss in new.others:
        earlier = others.get((loss.observer, loss.target))
        yield from _moved(
            mechanism, f"ε against the {loss.observer}", earlier, loss.replay, _SEARCH
        )


def _of_rank_tests(old: Result, new: Result) -> Iterator[Change]:
    earlier = {threat.label: threat.solvable for threat in old.threats}
    for threat in new.threats:
        if (before := earlier.get(threat.label)) is None or (after := threat.solvable) is None:
            continue
        if before.agents.keys() != after.agents.keys():
            gained = len(after.agents.keys() - before.agents.keys())
            what = f"agents whose data the {threat.label} can solve for"
            shown = (listed(list(own.agents)) or "none" for own in (before, after))
            yield Change(_direction(gained), new.label, what, *shown)
