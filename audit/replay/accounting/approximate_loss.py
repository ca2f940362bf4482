"""The largest ε at a dp_delta among the finalists of a search."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import islice
from operator import or_

import numpy as np

from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.measured import measured
from audit.loss.tolerances import SOLVED, STEADY
from audit.replay.accounting.pair_loss import PairLoss, why_unbounded
from audit.replay.accounting.tilting import depth_of, sampled_epsilon, tilted_comparisons
from audit.replay.accounting.upper_bounds import open_ends
from audit.replay.ledger import Ledger
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed, strength_of
from mechanisms.errors import DivergedError
from mechanisms.randomness import derive_seed
from reports.results import Doubt

_TRACES, _MOST_FINALISTS, _MOST_SAMPLED = 48, 8, 2


def variation(
    search: Search, found: Replayed, dp_delta: float, length: int | None = None
) -> tuple[float, float]:
    """By what share its shifts differ on sampled traces from the steered one, and their reach.

    The traces go from typical ones to those far out in the tail that `dp_delta` is about. With a
    `length`, only that many iterations are compared.
    """
    if search.diagnostics.mixes_trials or found.unbounded:
        return math.inf, found.strength(True)
    depths = np.linspace(-0.5, 1.3, _TRACES).clip(0) * depth_of(dp_delta)
    seed = derive_seed(search.seed, "steady")
    comparisons = tilted_comparisons(search.replayer, found, depths, seed, np.zeros(_TRACES))
    sampled = Ledger(islice(comparisons, length), _TRACES, search.iterations)
    reach = strength_of(np.maximum(sampled.signal.max(axis=1), found.spent(True)), True)
    if any(sampled.mismatches) or sampled.diverged:
        return math.inf, math.inf if any(sampled.mismatches) else reach
    ours, theirs = (ledger.pure + ledger.impure for ledger in (found.ledger, sampled))
    differences = np.abs(theirs - ours[:, :1])[:length].sum(axis=0)
    return float(differences.max() / (ours[:, 0].sum() or 1.0)), reach


def _confirmed_finalists(
    search: Search, dp_delta: float
) -> Iterator[tuple[Replayed, float, float]]:
    """Each finalist that could beat those before it, with its `variation`."""
    by_sum = search.finalists(squared=False)[0]  # a few Laplace shifts add up, and not in squares
    ranked = search.finalists(squared=True)
    if all(by_sum is not found for found in ranked):
        ranked.append(by_sum)
    steady: list[Replayed] = []
    for finalist in ranked:
        if finalist.unbounded or not any(_covers(other, finalist) for other in steady):
            found = search.confirmed(finalist)
            share, reach = variation(search, found, dp_delta)
            if share <= STEADY:
                steady.append(found)
            yield found, share, reach


def _covers(found: Replayed, other: Replayed) -> bool:
    norms = (True,) if found.ledger.laws <= {"gaussian"} else (True, False)
    return all(other.strength(each) <= (1 + STEADY) * found.strength(each) for each in norms)


def loss_at(search: Search, dp_delta: float) -> PairLoss:
    """The largest ε at `dp_delta`. Pairs whose shifts vary are sampled, if that could beat it."""
    confirmed = list(islice(_confirmed_finalists(search, dp_delta), _MOST_FINALISTS))
    why = f"the shifts of the worst pair, composed at dp_delta = {dp_delta:g}"
    exact = [
        PairLoss(
            found,
            measured(loss_of(found.ledger.event().times(1 - share), dp_delta), why, SOLVED),
            True,
        )
        for found, share, _ in confirmed
        if share <= STEADY
    ]
    varying = {found: reach for found, share, reach in confirmed if share > STEADY}
    losses = list(exact)
    # Perturbed messages are far from any that are sampled, so those pairs come last.
    for found in sorted(varying, key=lambda r: (not r.unbounded, r.pair.perturbed)):
        best = max((each.loss.epsilon or 0.0 for each in losses), default=0.0)
        worth = len(losses) < len(exact) + _MOST_SAMPLED and best < math.inf
        if worth and not found.unbounded:
            worth = loss_of(found.ledger.event(), dp_delta).lower > 1.02 * best
        losses.append(_sampled(search, found, dp_delta, worth))
    worst = max(losses, key=lambda each: (each.loss.epsilon, each.steady))
    epsilon, exact = (
        worst.loss.epsilon or 0.0,
        [each for each in exact if each.found.strength(True)],
    )

    # Larger norms are turned into ε by scaling up the shifts of the pair with the largest.
    reference = max((each.found for each in exact or losses), key=lambda r: r.strength(True))
    norm, reach = reference.strength(True), max(varying.values(), default=0.0)
    if any(other.unbounded for other in search.replayed):
        reach = math.inf

    def at(strength: float) -> float:
        if not (norm > 0 and 0 < strength < math.inf):
            return math.inf if strength else 0.0
        if exact and strength < norm * (1 + STEADY):
            return epsilon
        return loss_of(reference.ledger.event().times(strength / norm), dp_delta).lower

    doubts = open_ends(
        search,
        reference,
        epsilon,
        lambda strength: at(strength) if strength > reach * (1 + STEADY) else 0.0,
        lambda hidden: at(norm * (1 + hidden / reference.strength(False)) if norm else hidden),
        Doubt(cause="varying", figure=at(reach)),
    )
    bound = reduce(or_, [each.loss.bound for each in losses]).doubted(*doubts)
    return worst._replace(loss=replace(worst.loss, bound=bound))


def _sampled(search: Search, found: Replayed, dp_delta: float, worth_it: bool) -> PairLoss:
    try:
        lower = sampled_epsilon(search.replayer, found, dp_delta) if worth_it else 0.0
    except DivergedError:
        lower = 0.0
    why = (
        f"the loss varies from trace to trace, so this is a lower bound at dp_delta = "
        f"{dp_delta:g} from sampled traces"
    )
    if cause := why_unbounded(search, found.ledger):
        why = cause if lower == math.inf else f"{why} ({cause})"
    return PairLoss(found, measured(Bound(lower, lower), why, SOLVED), False)
