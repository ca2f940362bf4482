"""Measured Δ(k) against the claimed bound."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from audit.loss.tolerances import NEARLY, SOLVED, STEADY, SUMMED
from audit.proof.distances import Distances
from audit.replay.batches import curvature_of
from audit.replay.ledger import Ledger
from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import is_adjacent
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Mask
from mechanisms.errors import InputError, blame
from mechanisms.mechanism import Claim
from reports.results import ChosenPair, Sensitivity
from reports.wording import against

_Measure: TypeAlias = Literal["state", "state and sent", "sent"]
"""What Δ(k) is a distance between: the states yielded at k; those, or all that iteration k + 1
sends, whichever is larger; or what iteration k sends, where a step gets its noise before mixing."""
_TINY = 1e-300
"""Below this a float has lost its digits, so a claimed bound has too."""
_CONTRADICTION = (
    "a measured Δ(k) lies above the upper bound. That is a fault in privaudit, unless the "
    "mechanism runs otherwise when it is traced"
)
_BEFORE_NOISE = (
    "Its states are computed from noisy messages alone, so no cost moves them once those are held "
    "equal. Δ(k) is therefore the distance between what iteration k sends, before its noise."
)


def check_sensitivity(
    search: Search, claim: Claim, chosen: Sequence[Pair], traced: Distances
) -> Sensitivity:
    """Compare the largest distance at each iteration with the claim.

    A violation needs the distance to pass the bound by more than rounding can account for.
    """
    iterations, setting = search.iterations, search.setting
    variables = max((found.ledger.variables for found in search.replayed), key=len)
    measure = _measure_of(search, len(variables))
    columns = [_distances(found.ledger, measure, found.trial) for found in search.replayed]
    distances, slacks = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    # Pick by what is certain: the largest raw distance would be the one that rounded worst.
    picks, rows = np.argmax(distances - slacks, axis=1), np.arange(iterations)
    measured, slack = distances[rows, picks], slacks[rows, picks]

    bound = None if claim.sensitivity is None else _bounds(search, claim.sensitivity)
    largest = measured if bound is None else np.maximum(measured, bound)
    own = slacks[:, : len(search.given)]
    # A state that came out equal can hide a difference too, so it keeps the last resolution.
    finest = np.where(own.any(axis=1), np.where(own > 0, own, np.inf).min(axis=1), 0.0)
    unresolved = largest <= finest[np.maximum.accumulate(rows * (finest > 0))]
    holds = ratio = first_violation = None
    worst = int(np.argmax(measured))
    if bound is not None:
        violations = np.flatnonzero(measured - slack > bound * (1 + 1e-9))
        holds, first_violation = not len(violations), next(iter(violations + 1), None)
        with np.errstate(all="ignore"):
            worst = int(np.argmax(np.where(measured > slack, (measured - slack) / bound, 0)))
            ratio = float(measured[worst] / bound[worst]) if measured[worst] else 0.0

    reason, notes = _obstacle(search), _notes(search, measure, measured + slack)
    upper, unproved = _upper(traced, measure)
    if upper is not None and (measured - slack > upper * (1 + SOLVED)).any():
        upper, holds, first_violation = None, None, None
        reason = unproved = _CONTRADICTION
    proved = False
    if holds and bound is not None:
        above = [1] if upper is None else np.flatnonzero(upper > bound * (1 + SUMMED) + _TINY) + 1
        reason = reason or _vacuous(search, measure, bound, bool((measured > slack).any()))
        if len(above):
            reason = reason or _missed(search, measure, bound)
        proved, unproved = not (len(above) or reason), unproved or reason
        if len(above) and upper is not None:
            k = int(above[0])
            unproved = f"its upper bound on Δ({k}) is {against(upper[k - 1], bound[k - 1])}"
        if len(above) and (blame := traced.blame) and blame.kind == "jump":
            reason = (
                reason
                or f"the bound does not pay for {blame.operation} at {blame.line}, which jumps"
            )
    if search.diagnostics.unseeded or (reason and holds):
        holds, first_violation = None, None
    smoothness = curvature_of(setting, search.seed)[1]
    predicted = None
    if math.isfinite(smoothness):
        predicted = search.replayer.mechanism.predict_sensitivity(
            setting.delta, setting.network, smoothness, iterations
        )
    return Sensitivity(
        measured=measured.tolist(),
        bound=None if bound is None else bound.tolist(),
        holds=holds,
        predicted=None if predicted is None else list(predicted),
        below_resolution=(np.flatnonzero(unresolved) + 1).tolist(),
        worst_pair=search.replayer.adjacency.describe(search.replayed[picks[worst]].pair),
        worst_iteration=worst + 1,
        worst_ratio=ratio,
        first_violation=None if first_violation is None else int(first_violation),
        variables=variables,
        pairs_tried=len(search.replayed),
        chosen_pairs=[_chosen(search, pair, measure) for pair in chosen if pair.changes_data],
        reason=reason,
        notes=notes,
        upper=None if upper is None else upper.tolist(),
        proved=proved,
        unproved=unproved,
        any_curvature=upper is not None and not traced.uses_curvature,
    )


def bounds_meet(check: Sensitivity) -> bool:
    """Whether no other pair could raise a measured Δ(k)."""
    return check.upper is not None and bool(np.allclose(check.measured, check.upper, STEADY, _TINY))


def _upper(traced: Distances, measure: _Measure) -> tuple[Array | None, str | None]:
    """The bound on each Δ(k), or why there is none."""
    if traced.obstacle:
        return None, traced.obstacle
    state, sent = np.array(traced.state), np.array(traced.sent)
    upper = {"state": state, "sent": sent[:-1], "state and sent": np.maximum(state, sent[1:])}[
        measure
    ]
    if np.isfinite(upper).all():
        return upper, None
    step = f", after {traced.blame.operation} at {traced.blame.line}" if traced.blame else ""
    return None, f"nothing bounds Δ({np.argmin(np.isfinite(upper)) + 1}){step}"


def _measure_of(search: Search, variables: int) -> _Measure:
    if variables > 1:
        return "state and sent"
    if _moves_a_state(search):
        return "state"
    return "sent" if _sends_first(search) else "state and sent"


def _moves_a_state(search: Search) -> bool:
    ledgers = {found.ledger for found in search.replayed}
    return any((each.state > each.state_slack)[:, ~each.lost].any() for each in ledgers)


def _sends_first(search: Search) -> bool:
    """Whether a cost moves a message before any state is yielded."""
    return any((r.ledger.sent > r.ledger.sent_slack)[0, r.trial] for r in search.replayed)


def _distances(ledger: Ledger, measure: _Measure, trials: int | Mask) -> tuple[Array, Array]:
    """Δ(k) and its slack."""
    if measure == "sent":
        return ledger.sent[:-1, trials], ledger.sent_slack[:-1, trials]
    state, slack = ledger.state[:-1, trials], ledger.state_slack[:-1, trials]
    sent, sent_slack = ledger.sent[1:, trials], ledger.sent_slack[1:, trials]
    larger = (measure == "state and sent") & (sent > state)
    return np.where(larger, sent, state), np.where(larger, np.maximum(sent_slack, slack), slack)


def _vacuous(search: Search, measure: _Measure, bound: Array, moved: bool) -> str | None:
    """Why a bound that holds, even by proof, would not say what its author means."""
    ledgers = {found.ledger for found in search.replayed}
    if not search.diagnostics.uses_cost:
        return "it never uses an agent's cost, so no pair could have moved it"
    if not moved and (bound.any() or any(ledger.unresolved.any() for ledger in ledgers)):
        return "no pair moved a state or a message by more than rounding could"
    misleading = measure == "state" or not _moves_a_state(search)
    sent = [(ledger.sent - ledger.sent_slack)[:-1, ~ledger.lost] for ledger in ledgers]
    limit = bound[:, None] * (1 + NEARLY)
    if misleading and _sends_first(search) and any((part > limit).any() for part in sent):
        return (
            "it sends a step before it yields it, and what iteration k sends passes the bound for "
            "k. Claim the bound for what the noise must cover"
        )
    return None


def _missed(search: Search, measure: _Measure, bound: Array) -> str | None:
    """How a violation could have escaped the pairs that were tried."""
    if search.diagnostics.mixes_trials:
        return "its trials affect each other, so only a few pairs could be replayed"
    if search.failure:
        return f"part of the search could not be run: {search.failure}"
    for ledger in search.schedule.ledgers if search.schedule else ():
        distances, slacks = _distances(ledger, measure, ~ledger.lost)
        if (distances - slacks > bound[:, None] * (1 + NEARLY)).any():
            return (
                "an offset that is chosen anew for each gradient passes the bound, though no pair "
                "of costs was found that does this"
            )
    return None


def _bounds(search: Search, claimed: Callable[[int], float]) -> Array:
    try:
        bounds = np.array([float(claimed(k)) for k in range(1, search.iterations + 1)])
    except Exception as error:
        raise blame(error, search.replayer.mechanism) from error
    if not (bounds >= 0).all():
        k = int(np.argmin(bounds >= 0)) + 1
        raise InputError(
            f"the claimed sensitivity must be 0 or more, but Δ({k}) is {bounds[k - 1]}"
        )
    return bounds


def _obstacle(search: Search) -> str | None:
    """Why the replays cannot show that a bound holds."""
    if search.diagnostics.unseeded:
        return "it draws outside run.rng and np.random, so two runs differ even on one problem"
    if search.fork:
        return f"some problems part at iteration {search.fork.iteration}: {search.fork.message}"
    for found in search.replayed:
        if fork := found.ledger.mismatches[found.trial].get("fork"):
            return f"the two runs part at iteration {fork.iteration}: {fork.message}"
        if found.ledger.diverged:
            return f"a replay diverged: {found.ledger.diverged}"
    return None


def _notes(search: Search, measure: _Measure, most: Array) -> list[str]:
    notes = []
    columns = [r.ledger.sent[:, r.trial] - r.ledger.sent_slack[:, r.trial] for r in search.replayed]
    sent = np.max(columns, axis=0)
    if measure == "sent":
        return [_BEFORE_NOISE] if (sent > 0).any() else []
    if sent[0] > 0:
        notes.append(
            f"The first iteration's messages already differ by {sent[0]:.3g}, before any state "
            "that Δ(k) describes."
        )
    if measure == "state" and (sent[1:] > most * (1 + 1e-9)).any():
        notes.append(
            f"What it sends is more sensitive than the state that it yields: up to "
            f"{sent.max():.3g} in L1. Noise must be calibrated to what is sent."
        )
    return notes


def _chosen(search: Search, pair: Pair, measure: _Measure) -> ChosenPair:
    distance = search.replayer.batch([pair]).distance()
    ledger = search.run([pair])
    largest = float(_distances(ledger, measure, 0)[0].max())
    return ChosenPair(
        description=search.replayer.adjacency.describe(pair),
        adjacent=is_adjacent(distance, search.setting.delta),
        distance=distance,
        largest=math.inf if ledger.diverged else largest,
    )
