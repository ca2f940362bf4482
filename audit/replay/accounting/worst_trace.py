"""The ε that replay shows, where it is spent, and what could lie above it."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from audit.loss.bound import Bound
from audit.loss.curves import DP_DELTAS, curves_of
from audit.loss.events import Shifts
from audit.loss.measured import Loss, unbounded
from audit.loss.tolerances import STEADY
from audit.replay.accounting.approximate_loss import loss_at, variation
from audit.replay.accounting.coverage import obstacle_to, uncovered
from audit.replay.accounting.giveaway import most_telling
from audit.replay.accounting.mixed_loss import mixed_loss
from audit.replay.accounting.pair_loss import PairLoss
from audit.replay.accounting.pure_loss import pure_loss
from audit.replay.ledger import Ledger, horizon
from audit.replay.search.adaptive import Search
from audit.scenarios.pair import Pair
from mechanisms.draws.laws import LAWS
from reports.findings.doubts import clause
from reports.results import Doubt, Spending

_UNCLIPPED = (
    "the loss grows with the gradient that is changed, up to the largest size tried, so no "
    "clipping bounds it"
)


@dataclass(frozen=True, kw_only=True)
class WorstTrace(Loss):
    """A mechanism's loss, with the pair that has it. It is `exact` if every density is known."""

    pair: Pair
    exact: bool

    def without_curves(self) -> "WorstTrace":
        """For a figure that the shifts of one pair do not describe."""
        return replace(self, curve=None, trade_off=None, shifts=(), gaussian=False, exact=False)

    def without_figure(self, doubt: Doubt) -> "WorstTrace":
        """For a run that replay turns out not to cover."""
        bound = Bound(doubts=(doubt,)) | self.bound.from_above()
        unknown = replace(self.without_curves(), epsilon=None, bound=bound)
        return unknown.described(explanation=clause(doubt), spending=[], cumulative=[])


def judge_by_replay(
    search: Search, dp_delta: float, claimed: float | None = None, with_curve: bool = True
) -> WorstTrace:
    """The largest loss among the search's pairs: as pure ε, or at `dp_delta` if that is not 0."""
    model = search.replayer.noise
    mixed = model is not None and not model.is_declarable
    if obstacle := obstacle_to(search):
        worst = PairLoss(search.confirmed(search.finalists(search.squared)[0]), obstacle, False)
    elif mixed and model:
        worst = mixed_loss(search, model, dp_delta)
    elif dp_delta and not search.diagnostics.covert:
        worst = loss_at(search, dp_delta)
    else:
        worst = pure_loss(search, claimed)
    grows = any(doubt.cause == "unbounded" for doubt in worst.loss.bound.doubts)
    if grows and not search.replayer.adjacency.bounded:
        worst = PairLoss(worst.found, unbounded(_UNCLIPPED), False)
    found, ledger, exact = worst.found, worst.found.ledger, not (obstacle or mixed)
    summed = exact and ledger.pure.any() and not (ledger.impure.any() or found.unbounded)
    loss = worst.loss.doubted(*uncovered(search, worst.loss)).described(
        pair=search.replayer.adjacency.describe(found.pair),
        pairs_tried=len(search.replayed),
        still_growing=ledger.still_growing(0),
        unresolved_from=ledger.unresolved_from(0),
        spending=[] if obstacle else _spending(search, ledger),
        cumulative=np.cumsum(ledger.pure[:-1, 0]).tolist() if summed else [],
        giveaway=None if found.unbounded else most_telling(search.replayer, ledger),
    )
    shifts = _steady_shifts(search, worst) if with_curve else []
    gaussian = exact and all(each.ledger.laws <= {"gaussian"} for each in search.replayed)
    curves = curves_of(shifts) if shifts else (None, None)
    return WorstTrace(
        loss.bound,
        loss.epsilon,
        loss.details,
        shifts,
        gaussian,
        *curves,
        pair=found.pair,
        exact=exact,
    )


def _steady_shifts(search: Search, worst: PairLoss) -> list[Shifts]:
    """They give ε at each dp_delta, but only if every trace has the same ones.

    The pair with the largest pure loss need not have the largest at a dp_delta above 0.
    """
    if worst.steady is False or search.diagnostics.covert or not worst.found.ledger.signal.any():
        return []
    pairs, rival = [worst.found], search.finalists(squared=True)[0]
    if rival.strength(True) > (1 + STEADY) * worst.found.strength(True):
        pairs.append(search.confirmed(rival))
    for found in pairs[1:] if worst.steady else pairs:
        if variation(search, found, DP_DELTAS[4], horizon(found.spent(True)))[0] > STEADY:
            return []
    return [found.ledger.event() for found in pairs]


def _spending(search: Search, ledger: Ledger) -> list[Spending]:
    """Shares of the loss by agent and message. An unbounded loss takes it all."""
    labels = search.setting.network.labels
    for cause in ("bare", "rescaled"):
        if mismatch := ledger.mismatches[0].get(cause):
            agent, k = labels[mismatch.agent], mismatch.iteration
            return [Spending(agent=agent, message=mismatch.message, share=1, first=k, last=k)]
    groups: dict[tuple[int, str], list[tuple[int, float]]] = defaultdict(list)
    for shifts in ledger.shifts:
        spent = np.abs(shifts.ratios) ** (1 if LAWS[shifts.law].pure else 2)
        for sender in set(shifts.senders.tolist()):
            own = float(spent[shifts.senders == sender].sum())
            groups[sender, shifts.form[0]].append((shifts.iteration, own))
    whole, found = sum(own for parts in groups.values() for _, own in parts), []
    for (sender, message), parts in groups.items():
        total = np.cumsum([own for _, own in parts])
        first, last = np.searchsorted(total, [0.05 * total[-1], 0.95 * total[-1]])
        found.append(
            Spending(
                agent=labels[sender],
                message=message,
                share=float(total[-1] / whole) if whole else 0.0,
                first=parts[first][0],
                last=parts[last][0],
            )
        )
    return sorted(found, key=lambda spending: -spending.share)[:10]
