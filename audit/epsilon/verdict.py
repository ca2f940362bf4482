"""Claimed, replay and attack, and what follows from the three."""

from dataclasses import dataclass
from typing import Literal

from audit.epsilon.attack import EXACT_SCORE, Test, choose_test
from audit.epsilon.counting import Scores, count_errors
from audit.epsilon.worst_trace import WorstTrace, judge_by_replay
from audit.replay.conduct import Conduct
from audit.replay.search import Search
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Claim
from mechanisms.problems.neural.learning import Learning
from reports.results import Epsilon

_MIXED = "No attack was run, because its bound needs independent trials."


@dataclass(frozen=True)
class Case:
    """All that is known before the attack is sampled.

    Attributes:
        test: None if there is to be no attack, for the reason in `notes` or in `unsampled`.
        diverged, unsampled: How a replay diverged, and how the attack's sampled runs did.
    """

    worst: WorstTrace
    conduct: Conduct
    test: Test | None
    notes: list[str]
    diverged: str | None
    unsampled: str | None = None


def open_case(search: Search, claim: Claim, trials: int) -> Case:
    """Judge by replay, and choose the attack."""
    neural = isinstance(search.setting.problem, Learning)
    worst = judge_by_replay(search, claim.dp_delta, with_curve=not neural)
    notes, test, unsampled = [], None, None
    if neural and worst.epsilon is None and claim.epsilon is not None:
        raise InputError(
            f"this claim cannot be checked on a neural network. Replay cannot judge it: "
            f"{worst.details.explanation}. Verify it without images, where an attack can"
        )
    if neural:
        notes.append("No attack on ε was run, because each of its trials would train a network.")
    elif search.conduct.mixes_trials:
        notes.append(_MIXED)
    elif not (worst.exact or any(r.ledger.anything_open for r in search.replayed)):
        notes.append("No attack on ε was run, because an eavesdropper can read no message.")
    else:
        try:
            test = choose_test(search, worst.exact, trials, claim.dp_delta)
        except DivergedError as error:
            unsampled = str(error)
    diverged = next((r.ledger.diverged for r in search.replayed if r.ledger.diverged), None)
    return Case(worst, search.conduct, test, notes, diverged, unsampled)


def close_case(
    case: Case, scores: Scores | None, claim: Claim, confidence: float, name: str
) -> Epsilon:
    """The verdict on the mechanism called `name`.

    Raises:
        DivergedError: The replays diverged before they could refute the claim.
        InputError: Neither replay nor an attack could test the claim.
    """
    worst, test, notes, outcome = case.worst, case.test, list(case.notes), None
    if case.unsampled:
        notes.append(f"No attack was run, because its sampled runs diverged: {case.unsampled}.")
    elif test and scores:
        outcome = count_errors(
            scores,
            confidence,
            claim.dp_delta,
            pair=test.pair.describe(),
            score=test.score,
            iterations=test.iterations,
        )

    refuted_by: list[Literal["replay", "attack"]] = []
    if claim.epsilon is not None:
        if (worst.details.certain or 0.0) > claim.epsilon:
            refuted_by.append("replay")
        if outcome is not None and outcome.bound > claim.epsilon:
            if outcome.details.score == EXACT_SCORE and outcome.largest <= claim.epsilon + 1e-6:
                notes.append(
                    "The attack's bound passed the claim by chance: no trace that it sampled has "
                    "an exact loss above the claim."
                )
            else:
                refuted_by.append("attack")
    if case.diverged and not refuted_by:
        raise DivergedError(f"in a replay, {case.diverged}")
    if claim.epsilon is not None and worst.epsilon is None and case.conduct.mixes_trials:
        raise InputError(
            f"{name}'s claim cannot be checked. Replay cannot judge it: "
            f"{worst.details.explanation}. {_MIXED} Draw noise for every trial, with "
            "size=x.shape, and reduce along the last axis only"
        )
    if claim.epsilon is not None and worst.epsilon is None and case.unsampled:
        raise DivergedError(case.unsampled)
    verdict: Literal["refuted", "consistent", "no-claim"] = (
        "refuted" if refuted_by else "consistent"
    )
    return Epsilon(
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
