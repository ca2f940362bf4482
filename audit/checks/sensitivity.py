"""Measured Δ(k) against the claimed bound."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from audit.replay.pairs import Contest, is_adjacent
from audit.replay.search import Replayed, Search
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.errors import InputError, blame
from mechanisms.mechanism import Claim
from reports.results import ChosenPair, Sensitivity


def check_sensitivity(search: Search, claim: Claim, chosen: Sequence[Pair]) -> Sensitivity:
    """Compare the largest distance at each iteration with the claim.

    A violation needs the distance to pass the bound by more than rounding can account for.
    """
    iterations, setting = search.iterations, search.setting
    variables = max((found.ledger.variables for found in search.replayed), key=len)
    several = len(variables) > 1
    columns = [_distances(found, several) for found in search.replayed]
    distances, slacks = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    # Pick by what is certain: the largest raw distance would be the one that rounded worst.
    picks, rows = np.argmax(distances - slacks, axis=1), np.arange(iterations)
    measured, slack = distances[rows, picks], slacks[rows, picks]

    bound = None if claim.sensitivity is None else _bounds(search, claim.sensitivity)
    unresolved = (measured if bound is None else np.maximum(measured, bound)) <= slack
    holds = ratio = first_violation = None
    worst = int(np.argmax(measured))
    if bound is not None:
        violations = np.flatnonzero(measured - slack > bound * (1 + 1e-12))
        holds, first_violation = not len(violations), next(iter(violations + 1), None)
        with np.errstate(all="ignore"):
            worst = int(np.argmax(np.where(measured > slack, (measured - slack) / bound, 0)))
            ratio = float(measured[worst] / bound[worst]) if measured[worst] else 0.0

    reason, notes = _obstacle(search), _notes(search, several, measured + slack)
    if search.conduct.unseeded or (reason and holds):
        holds, first_violation = None, None
    smoothness = Contest(setting, [search.replayed[0].pair], search.seed).smoothness
    predicted = None
    if math.isfinite(smoothness):
        predicted = search.mechanism.predict_sensitivity(
            setting.delta, setting.network, smoothness, iterations
        )
    return Sensitivity(
        measured=measured.tolist(),
        bound=None if bound is None else bound.tolist(),
        holds=holds,
        predicted=None if predicted is None else list(predicted),
        below_resolution=(np.flatnonzero(unresolved) + 1).tolist(),
        worst_pair=search.replayed[picks[worst]].pair.describe(),
        worst_iteration=worst + 1,
        worst_ratio=ratio,
        first_violation=None if first_violation is None else int(first_violation),
        variables=variables,
        pairs_tried=len(search.replayed),
        chosen_pairs=[_chosen(search, pair, several) for pair in chosen if pair.changes_data],
        reason=reason,
        notes=notes,
    )


def _distances(found: Replayed, several: bool) -> tuple[Array, Array]:
    """Δ(k) and its slack. With several variables, it covers all that iteration k + 1 sends."""
    ledger, trial = found.ledger, found.trial
    state, slack = ledger.state[:-1, trial], ledger.state_slack[:-1, trial]
    sent, sent_slack = ledger.sent[1:, trial], ledger.sent_slack[1:, trial]
    larger = several & (sent > state)
    return np.where(larger, sent, state), np.where(larger, np.maximum(sent_slack, slack), slack)


def _bounds(search: Search, claimed: Callable[[int], float]) -> Array:
    try:
        bounds = np.array([float(claimed(k)) for k in range(1, search.iterations + 1)])
    except Exception as error:
        raise blame(error, search.mechanism) from error
    if not (bounds >= 0).all():
        k = int(np.argmin(bounds >= 0)) + 1
        raise InputError(
            f"the claimed sensitivity must be 0 or more, but Δ({k}) is {bounds[k - 1]}"
        )
    return bounds


def _obstacle(search: Search) -> str | None:
    """Why the replays cannot show that a bound holds."""
    if search.conduct.unseeded:
        return "it draws randomness outside run.rng, so two runs differ even on one problem"
    for found in search.replayed:
        if fork := found.ledger.breaches[found.trial].get("fork"):
            return f"the two runs part at iteration {fork.iteration}: {fork.message}"
        if found.ledger.diverged:
            return f"a replay diverged: {found.ledger.diverged}"
    return None


def _notes(search: Search, several: bool, most: Array) -> list[str]:
    notes = []
    ledgers = {found.ledger for found in search.replayed}
    sent = np.max([(ledger.sent - ledger.sent_slack).max(axis=1) for ledger in ledgers], axis=0)
    if sent[0] > 0:
        notes.append(
            f"The first iteration's messages already differ by {sent[0]:.3g}, before any state "
            "that Δ(k) describes."
        )
    if not several and (sent[1:] > most * (1 + 1e-9)).any():
        notes.append(
            f"What it sends is more sensitive than the state that it yields: up to "
            f"{sent.max():.3g} in L1. Noise must be calibrated to what is sent."
        )
    return notes


def _chosen(search: Search, pair: Pair, several: bool) -> ChosenPair:
    distance = Contest(search.setting, [pair], search.seed).distance()
    ledger = search.run([pair])
    largest = float(_distances(Replayed(pair, ledger, 0), several)[0].max())
    return ChosenPair(
        description=pair.describe(),
        adjacent=is_adjacent(distance, search.setting.delta),
        distance=distance,
        largest=math.inf if ledger.diverged else largest,
    )
