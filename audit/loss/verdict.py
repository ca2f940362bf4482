"""The one judge: from a claim, a bound and any attacks, to the verdict.

A μ is a bound on the whole curve of ε, and a ρ on every Rényi divergence. Both are decided by the
furthest tail, in which a sampled record is in every batch, so sampling lowers neither.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from audit.loss.evaluating import USUAL_DP_DELTA, implied_by, loss_of
from audit.loss.events import Shifts
from audit.loss.measured import Loss
from audit.loss.tolerances import NEARLY, SOLVED, SUMMED
from mechanisms.claim import Claim
from reports.findings.doubts import clause
from reports.results import (
    Currency,
    Distinguishing,
    Doubt,
    Epsilon,
    LowBits,
    Proof,
    Refuter,
    Verdict,
)
from reports.wording import against, number

_BEYOND_A_PROOF = (
    "short-run",
    "some-coalitions",
    "some-persons",
    "rounding",
    "unused-cost",
    "nothing-sent",
    "unmarked",
)
"""A proof is for real numbers and for the runs that were traced. These say that the claim is for
more than that, that the secret which it names plays no part, or that a message is not marked."""
_CAUSES_OF_FAULTS = ("unbounded", "other-records", "bypass", "raw-noise", "shared-stream")
_BY_CHANCE = (
    "The attack's bound passed the claim by chance: no trace that it sampled has an exact loss "
    "above the claim."
)


@dataclass(frozen=True)
class Budget:
    """With a `currency`, `epsilon` is that of the Gaussian mechanism which just meets the claim."""

    epsilon: float | None
    dp_delta: float
    currency: Currency | None = None

    @classmethod
    def of(cls, claim: Claim) -> Self:
        """A claimed ε, μ or ρ."""
        if not (given := claim.mu or claim.rho):
            return cls(claim.epsilon, claim.dp_delta)
        currency = Currency(name="mu" if claim.mu else "rho", claimed=given, replay=None)
        shifts = Shifts({"gaussian": np.array([given if claim.mu else math.sqrt(2 * given)])})
        return cls(loss_of(shifts, USUAL_DP_DELTA).lower, USUAL_DP_DELTA, currency)

    @property
    def level(self) -> float:
        """What is claimed, in its own currency. It is infinite if nothing is."""
        return self.currency.claimed if self.currency else self.implied

    @property
    def implied(self) -> float:
        """The largest ε at `dp_delta` that any mechanism within the claim can have."""
        if self.currency is None or self.currency.name == "mu":
            return math.inf if self.epsilon is None else self.epsilon
        rho = self.currency.claimed
        return rho + 2 * math.sqrt(-rho * math.log(self.dp_delta))


@dataclass(frozen=True)
class Attacked:
    """What sampled traces showed.

    Attributes:
        by_chance: Exact losses show that `bound` can be above the claim only by chance.
        estimate: The ε if the loss is that of a Gaussian mechanism. It is no bound.
        figure: A lower bound on a claimed μ or ρ, from that claim's own trade-off curve.
    """

    bound: float
    details: Distinguishing
    by_chance: bool = False
    estimate: float | None = None
    low_bits: LowBits | None = None
    figure: float | None = None


@dataclass(frozen=True)
class Ceiling:
    """What a traced run showed. Its `figure` is in the claim's currency.

    Attributes:
        obstacle: Why there is no bound.
        doubt: A jump, or a path with no bound. It counts against a claim that is not proved.
    """

    epsilon: float | None = None
    figure: float | None = None
    obstacle: str | None = None
    doubt: Doubt | None = None
    proof: Proof | None = None

    def settles(self, doubts: Sequence[Doubt], level: float) -> list[Doubt]:
        """Those that are left, where the loss is known to be near this level or below it."""
        if self.epsilon is None or self.epsilon > level * (1 + NEARLY):
            return list(doubts)
        return self.leaves(doubts)

    def leaves(self, doubts: Sequence[Doubt]) -> list[Doubt]:
        """Those that no proof answers. One with rows has seen the secret reach a message."""
        answered = ["nothing-sent"] if self.proof and self.proof.rows else []
        return [d for d in doubts if d.cause in _BEYOND_A_PROOF and d.cause not in answered]


def decide(
    claim: Budget,
    loss: Loss,
    attack: Attacked | None = None,
    ceiling: Ceiling | None = None,
    *,
    floating_point: bool = False,
) -> Epsilon:
    """Counterexamples refute, and a `ceiling` within the claim proves."""
    tested = _by_test(claim, loss, attack, floating_point)
    return tested if ceiling is None else _with_ceiling(tested, claim, loss, ceiling)


def _with_ceiling(tested: Epsilon, claim: Budget, loss: Loss, ceiling: Ceiling) -> Epsilon:
    own, upper, verdict = tested.currency or tested, ceiling.epsilon, tested.verdict
    lowers = [loss.bound.lower, *([tested.attack or 0.0] if "attack" in tested.refuted_by else [])]
    pairs = [(max(lowers), upper), (own.replay if tested.currency else None, ceiling.figure)]
    for lower, most in pairs:
        if lower is not None and most is not None and lower > most * (1 + SOLVED):
            doubt = Doubt(cause="contradiction", detail=f"{number(lower, 6)} and {number(most, 6)}")
            verdict = "no-claim" if own.claimed is None else "undecided"
            fields = {"verdict": verdict, "refuted_by": [], "doubts": [doubt]}
            return tested.model_copy(update=fields | {"unproved": clause(doubt)})
    doubts, unproved, proved = tested.doubts, ceiling.obstacle, False
    if own.claimed is None:
        doubts = ceiling.settles(doubts, loss.epsilon or 0.0)
    elif verdict != "refuted":
        if ceiling.figure is not None and ceiling.figure <= own.claimed * (1 + SUMMED):
            doubts = ceiling.leaves(loss.bound.open_above(claim.implied))
            proved, unproved = not doubts, clause(doubts[0]) if doubts else None
        else:
            doubts = [*doubts, ceiling.doubt] if ceiling.doubt else doubts
            unproved = unproved or f"its upper bound is {against(ceiling.figure, own.claimed)}"
        verdict = "undecided" if doubts else "consistent"
    return tested.model_copy(
        update={
            "verdict": verdict,
            "doubts": doubts,
            "upper": upper,
            "proved": proved,
            "unproved": unproved,
            "proof": ceiling.proof,
            "currency": tested.currency
            and tested.currency.model_copy(update={"upper": ceiling.figure}),
        }
    )


def _by_test(claim: Budget, loss: Loss, attack: Attacked | None, floating_point: bool) -> Epsilon:
    """The last bits of the values can refute a claim only if it is about `floating_point`."""
    currency, allowed, uncovered = _in_currency(claim, loss)
    notes, refuted_by = list(loss.notes), list[Refuter]()
    above = loss.bound.lower > claim.implied
    above = above or bool(currency and (currency.replay or 0.0) > currency.claimed)
    if above:
        refuted_by.append("replay")
    if currency and attack:
        currency = currency.model_copy(update={"attack": attack.figure})
    if attack and (attack.bound > claim.implied or (attack.figure or 0.0) > claim.level):
        if attack.by_chance:
            notes.append(_BY_CHANCE)
        else:
            refuted_by.append("attack")
    low_bits = None
    if attack and attack.low_bits and attack.low_bits.bound > max(loss.epsilon or 0, attack.bound):
        low_bits = attack.low_bits
        if floating_point and low_bits.bound > claim.implied:
            refuted_by.append("floating-point")
    doubts = loss.bound.open_above(allowed) or uncovered
    verdict: Verdict = "refuted" if refuted_by else "undecided" if doubts else "consistent"
    if refuted_by:  # these still tell its author what to mend
        doubts = [doubt for doubt in doubts if doubt.cause in _CAUSES_OF_FAULTS]
    certain = None if loss.epsilon is None else loss.bound.lower
    return Epsilon(
        claimed=claim.epsilon,
        replay=loss.epsilon,
        attack=attack.bound if attack else None,
        verdict="no-claim" if claim.epsilon is None else verdict,
        dp_delta=claim.dp_delta,
        refuted_by=refuted_by,
        replay_details=loss.described(certain=certain).details,
        attack_details=attack.details if attack else None,
        curve=loss.curve,
        trade_off=loss.trade_off,
        currency=currency,
        estimate=attack.estimate if attack and loss.epsilon is None else None,
        floating_point=low_bits,
        doubts=doubts,
        notes=notes,
    )


def _in_currency(claim: Budget, loss: Loss) -> tuple[Currency | None, float, list[Doubt]]:
    """The claim with its replayed figure; the ε that a doubt must pass to matter; and any doubt."""
    if (currency := claim.currency) is None or claim.epsilon is None:
        return None, claim.epsilon or loss.epsilon or 0.0, []
    bounds = [loss_of(shifts, currency=currency.name) for shifts in loss.shifts]
    replay = implied_by(loss.bound.lower, claim.dp_delta, currency.name)
    replay = max([replay, *(bound.lower * (1 - SUMMED) for bound in bounds)])
    known, allowed = loss.epsilon is not None or bool(bounds), claim.epsilon
    if bounds and not loss.gaussian and loss.epsilon and replay < math.inf:
        allowed = loss.epsilon * (currency.claimed / replay) ** (
            1 if currency.name == "mu" else 0.5
        )
    covered = loss.epsilon == 0 or (loss.gaussian and loss.bound.lower <= claim.epsilon)
    if bounds:
        covered = not any(bound.open_above(currency.claimed) for bound in bounds)
    covered = covered or loss.within
    doubts = [] if covered else [Doubt(cause="currency", detail=currency.name)]
    return currency.model_copy(update={"replay": replay if known else None}), allowed, doubts
