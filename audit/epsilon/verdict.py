"""Claimed, replay and attack, and what follows from the three."""

from typing import Literal

from audit.epsilon.attack import attack_epsilon
from audit.epsilon.worst_trace import judge_by_replay
from audit.replay.search import Search
from audit.scenarios.pair import Pair
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Claim
from reports.results import Epsilon


def check_epsilon(
    search: Search, claim: Claim, trials: int, confidence: float
) -> tuple[Epsilon, Pair]:
    """The verdict, and the pair that had the worst trace.

    Raises:
        DivergedError: The replays diverged before they could refute the claim.
        InputError: Neither replay nor an attack could test the claim.
    """
    worst = judge_by_replay(search, claim.dp_delta)
    notes: list[str] = []
    outcome = failed = None
    if search.conduct.mixes_trials:
        notes.append("No attack was run, because its bound needs independent trials.")
    elif not (worst.exact or any(r.ledger.anything_open for r in search.replayed)):
        notes.append("No attack on ε was run, because an eavesdropper can read no message.")
    else:
        try:
            outcome = attack_epsilon(search, worst.exact, trials, confidence, claim.dp_delta)
        except DivergedError as error:
            failed = error
            notes.append(f"No attack was run, because its sampled runs diverged: {error}.")

    refuted_by: list[Literal["replay", "attack"]] = []
    if claim.epsilon is not None:
        if (worst.details.certain or 0.0) > claim.epsilon:
            refuted_by.append("replay")
        if outcome is not None and outcome.bound > claim.epsilon:
            if outcome.largest_loss is not None and outcome.largest_loss <= claim.epsilon + 1e-6:
                notes.append(
                    "The attack's bound passed the claim by chance: no trace that it sampled has "
                    "an exact loss above the claim."
                )
            else:
                refuted_by.append("attack")
    diverged = next((r.ledger.diverged for r in search.replayed if r.ledger.diverged), None)
    if diverged and not refuted_by:
        raise DivergedError(f"in a replay, {diverged}")
    if claim.epsilon is not None and worst.epsilon is None and search.conduct.mixes_trials:
        raise InputError(
            f"{type(search.mechanism).__name__}'s claim cannot be checked. Replay cannot judge it: "
            f"{worst.details.explanation}. {notes[0]} Draw noise for every trial, with "
            "size=x.shape, and reduce along the last axis only"
        )
    if claim.epsilon is not None and worst.epsilon is None and failed:
        raise failed
    verdict: Literal["refuted", "consistent", "no-claim"] = (
        "refuted" if refuted_by else "consistent"
    )
    result = Epsilon(
        claimed=claim.epsilon,
        replay=worst.epsilon,
        attack=None if outcome is None else outcome.bound,
        verdict="no-claim" if claim.epsilon is None else verdict,
        dp_delta=claim.dp_delta,
        refuted_by=refuted_by,
        replay_details=worst.details,
        attack_details=None if outcome is None else outcome.details,
        curve=worst.curve,
        notes=notes,
    )
    return result, worst.pair
