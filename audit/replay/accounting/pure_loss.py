"""The largest pure ε among the finalists of a search."""

import math
from dataclasses import replace

import numpy as np

from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.measured import measured, unbounded
from audit.loss.tolerances import DOUBLE, SOLVED, STEADY, SUMMED, TIE
from audit.replay.accounting.pair_loss import PairLoss, where_sent, why_unbounded
from audit.replay.accounting.tilting import loss_far_out
from audit.replay.accounting.upper_bounds import open_ends
from audit.replay.ledger import Mismatch
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed
from mechanisms.draws.laws import LAWS

_MOST_CONFIRMED = 6


def pure_loss(search: Search, claimed: float | None) -> PairLoss:
    """The loss of the worst trace. Pairs are confirmed until no other could do better."""
    impure = max(search.replayed, key=lambda r: float(r.ledger.impure[:, r.trial].sum()))
    losses: list[PairLoss] = []
    if impure.ledger.impure[:, impure.trial].any() and not any(
        r.unbounded for r in search.replayed
    ):
        losses.append(_loss_of(search, impure))
    for finalist in search.finalists(squared=False)[:_MOST_CONFIRMED]:
        best = max((each.loss.bound.lower for each in losses), default=-1.0)
        if best < math.inf and (
            finalist.unbounded or finalist.strength(False) > best * (1 + 10 * TIE)
        ):
            losses.append(_loss_of(search, finalist))
    if search.leads.bends and not (search.leads.proved or search.meets_ceiling):
        losses += _far_out(search, max(each.loss.bound.lower for each in losses))
    found, loss, _ = worst = max(losses, key=lambda each: each.loss.bound.lower)
    epsilon = loss.epsilon or 0.0
    if claimed is not None and claimed < loss.bound.lower and found.pair.base.gradient:
        # A counterexample on the problem's own costs is the more telling, if it is as good.
        plain = max(search.given, key=lambda r: r.severity(False))
        as_good = plain.ledger.pure[:, plain.trial].sum() >= epsilon * (1 - TIE)
        if plain.unbounded or as_good or plain.ledger.impure.any():
            other = _loss_of(search, plain)
            if other.loss.bound.lower > claimed and (other.loss.epsilon or 0) >= epsilon * (
                1 - TIE
            ):
                worst = other
    bound = worst.loss.bound
    for each in losses:
        bound |= each.loss.bound.from_above()
    if epsilon < math.inf:
        doubts = open_ends(search, found, epsilon, float, lambda hidden: epsilon + hidden)
        bound = bound.doubted(*doubts)
    return PairLoss(worst.found, replace(worst.loss, bound=bound))


def _far_out(search: Search, best: float) -> list[PairLoss]:
    """A step that bends may act on the noise itself, which the steered trace leaves at zero."""
    plain = [r for r in search.replayed if search.size_of(r.pair) <= 1 and not r.pair.perturbed]
    kinds: dict[bool, Replayed] = {}
    for found in sorted(plain, key=lambda r: r.severity(False), reverse=True):
        kinds.setdefault(found.pair.is_linear, found)
    losses = []
    for found in map(search.confirmed, kinds.values()) if best < math.inf else ():
        far = loss_far_out(search.replayer, found)
        if far > best * (1 + STEADY) and found.ledger.roundoff == DOUBLE:
            loss = measured(
                Bound(far, far), "the exact loss of a trace whose noise is far out", SOLVED
            )
            if far > 1e99:  # which stands for a trace that only one problem can give
                loss = unbounded("where the noise lies far out, a message without noise shows that")
            losses.append(PairLoss(found, loss, False))
    return losses


def _loss_of(search: Search, finalist: Replayed) -> PairLoss:
    """The loss of one steered trace, and how it arises."""
    found = search.confirmed(finalist)
    if why := why_unbounded(search, found.ledger):
        return PairLoss(found, unbounded(why))
    for shifts in found.ledger.shifts:
        if not LAWS[shifts.law].pure and shifts.certain.any():
            agent = int(shifts.senders[np.argmax(shifts.certain)])
            where = where_sent(search, Mismatch(shifts.iteration, shifts.form[0], agent))
            why = f"{where} has {shifts.law.title()} noise, which gives no pure ε: claim a dp_delta"
            return PairLoss(found, unbounded(why))
    event, why = found.ledger.event(), "the exact loss of the worst trace found"
    bound = loss_of(event)
    # Only Laplace noise has its full loss on the steered trace itself.
    far = bound.lower if event.are_all("laplace") else loss_far_out(search.replayer, found)
    if far < bound.lower * (1 - SOLVED):
        return PairLoss(found, measured(Bound(far, bound.upper), why, SOLVED))
    loss = measured(bound, why, SUMMED)
    return PairLoss(found, replace(loss, epsilon=float(found.ledger.pure[:, 0].sum())))
