"""The ε that replay shows, and where it is spent."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from audit.epsilon.accounting import epsilons_at
from audit.epsilon.bounds import epsilon_from_losses
from audit.epsilon.likelihood import batches, sampled_comparisons, sampled_losses
from audit.replay.ledger import Breach, Ledger, Shift
from audit.replay.search import Replayed, Search
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from reports.results import Replay, Series, Spending

_DP_DELTAS = [10.0**-power for power in range(10, 0, -1)]
_SAMPLED_TRACES = 2000


@dataclass(frozen=True)
class WorstTrace:
    """The replayed ε, or None if replay cannot judge; `exact` if every density is known."""

    epsilon: float | None
    pair: Pair
    details: Replay
    curve: Series | None
    exact: bool


def judge_by_replay(search: Search, dp_delta: float, with_curve: bool = True) -> WorstTrace:
    """Read the worst pair's ledger: as pure ε, or at `dp_delta` if that is above zero."""
    found = search.worst()
    ledger = found.ledger
    curve = epsilon = certain = None
    explanation = _obstacle(search, ledger)
    exact = explanation is None
    if explanation is None:
        # A curve describes a mechanism only if every trace has the same shifts.
        wanted = with_curve or dp_delta > 0
        steady = (
            wanted
            and not (ledger.breaches[0] or search.conduct.covert)
            and _same_on_every_trace(search, found)
        )
        figures = []
        if steady and ledger.shifts:
            laplace, gaussian = _shifts(ledger, False), _shifts(ledger, True)
            figures = epsilons_at([*_DP_DELTAS, dp_delta or 0.1], laplace, gaussian, dp_delta > 0)
            curve = Series(x=_DP_DELTAS, y=[*figures[:-1]])
        epsilon, certain, explanation = _pure(search, ledger)
        if dp_delta and figures:
            epsilon, certain = figures[-1], figures[-1] * (1 - 1e-6)
            explanation = f"the shifts of the worst pair, composed at dp_delta = {dp_delta:g}"
        elif dp_delta and epsilon and not search.conduct.covert:
            epsilon = certain = _sampled(search, found.pair, dp_delta)
            explanation = (
                f"the loss varies from trace to trace, so this is a lower bound at dp_delta = "
                f"{dp_delta:g} from sampled traces"
            ) + (f" ({explanation})" if ledger.breaches[0] else "")
    spent = (ledger.laplace + ledger.gaussian)[: search.iterations, 0]
    summed = exact and not (ledger.gaussian.any() or ledger.breaches[0])
    details = Replay(
        pair=found.pair.describe(),
        pairs_tried=len(search.replayed),
        explanation=explanation,
        certain=certain,
        still_growing=ledger.still_growing(0),
        unresolved_from=ledger.unresolved_from(0),
        spending=_spending(search, ledger) if exact else [],
        cumulative=np.cumsum(spent).tolist() if summed and spent.any() else [],
    )
    return WorstTrace(epsilon, found.pair, details, curve, exact)


def _obstacle(search: Search, ledger: Ledger) -> str | None:
    """Why the density of a trace is not known."""
    breaches = ledger.breaches[0]
    if search.conduct.unseeded:
        return "it draws randomness outside run.rng, whose density replay does not know"
    if search.conduct.random or (search.drew_randomness and breaches):
        why = "it draws randomness of its own, whose density replay does not know"
        if not breaches and ledger.laplace.any() and not ledger.gaussian.any():
            why += (
                f". To an eavesdropper who knew those draws, the loss is {ledger.laplace.sum():.4g}"
            )
        return why
    if hidden := breaches.get("hidden"):
        return f"message {hidden.message!r} differs, but an eavesdropper cannot read it"
    return None


def _pure(search: Search, ledger: Ledger) -> tuple[float, float, str]:
    """The loss of the worst trace, the part of it that is certain, and how it arises."""
    breaches = ledger.breaches[0]

    def where(breach: Breach | Shift) -> str:
        agent = search.setting.network.labels[breach.agent]
        return f"agent {agent}'s message {breach.message!r} at iteration {breach.iteration}"

    gaussian = next((s for s in ledger.shifts if s.gaussian and s.certain.any()), None)
    if search.conduct.covert:
        why = f"agent {search.conduct.covert}'s cost reaches other agents outside any message"
    elif fork := breaches.get("fork"):
        why = f"at iteration {fork.iteration}, {fork.message}"
    elif bare := breaches.get("bare"):
        why = f"{where(bare)} depends on its cost and has no noise"
    elif rescaled := breaches.get("rescaled"):
        why = f"the noise scale of {where(rescaled)} depends on its cost, and the tails show it"
    elif gaussian:
        why = f"{where(gaussian)} has Gaussian noise, which gives no pure ε: claim a dp_delta"
    else:
        loss, certain = float(ledger.laplace.sum()), float(ledger.certain.sum())
        return loss, certain * (1 - 1e-12), "the exact loss of the worst trace found"
    return math.inf, math.inf, why


def _shifts(ledger: Ledger, gaussian: bool) -> Array:
    parts = [shift.certain for shift in ledger.shifts if shift.gaussian == gaussian]
    return np.concatenate([np.zeros(1), *parts])


def _same_on_every_trace(search: Search, found: Replayed) -> bool:
    if search.conduct.mixes_trials:
        return False
    trials, iterations = 32, search.iterations
    comparisons = sampled_comparisons(
        search.subject, found.pair, trials, iterations, search.seed, False
    )
    sampled = Ledger(comparisons, trials, iterations)
    if any(sampled.breaches) or sampled.diverged:
        return False
    steered = found.ledger.signal
    return bool(np.abs(sampled.signal - steered).sum(axis=0).max() <= 1e-6 * steered.sum())


def _sampled(search: Search, pair: Pair, dp_delta: float) -> float | None:
    if search.conduct.mixes_trials:
        return None
    chosen = batches(search.subject, _SAMPLED_TRACES, "losses")
    losses = sampled_losses(search.subject, pair, chosen, search.iterations, False)
    bound = epsilon_from_losses(losses, dp_delta)
    return math.inf if bound > 1e99 else bound


def _spending(search: Search, ledger: Ledger) -> list[Spending]:
    """Shares of the loss by agent and message. An unbounded loss takes it all."""
    labels = search.setting.network.labels
    for cause in ("bare", "rescaled"):
        if breach := ledger.breaches[0].get(cause):
            agent, k = labels[breach.agent], breach.iteration
            return [Spending(agent=agent, message=breach.message, share=1, first=k, last=k)]
    groups: dict[tuple[int, str], list[Shift]] = defaultdict(list)
    for shift in ledger.shifts:
        groups[shift.agent, shift.message].append(shift)
    whole, found = (ledger.laplace + ledger.gaussian).sum(), []
    for (sender, message), shifts in groups.items():
        total = np.cumsum([(s.ratios**2 if s.gaussian else s.ratios).sum() for s in shifts])
        first, last = np.searchsorted(total, [0.05 * total[-1], 0.95 * total[-1]])
        found.append(
            Spending(
                agent=labels[sender],
                message=message,
                share=float(total[-1] / whole) if whole else 0.0,
                first=shifts[first].iteration,
                last=shifts[last].iteration,
            )
        )
    return sorted(found, key=lambda spending: -spending.share)[:10]
