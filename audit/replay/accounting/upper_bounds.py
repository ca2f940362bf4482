"""What the search saw signs of, and found no pair for. A figure here refutes nothing, but a claim
below it cannot pass."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from audit.loss.tolerances import DOUBLE, STEADY, TIE
from audit.replay.batches import Probe
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed, strength_of
from mechanisms.arrays import Array, Mask
from mechanisms.randomness import stream
from reports.results import Doubt

ANEW = "the offset could be chosen anew for each gradient"


def _unreached(search: Search, best: Replayed) -> Iterator[tuple[float, str]]:
    """Norms of all the shifts that an adjacent problem might give, each with the condition."""
    squared, schedule, response = search.squared, search.schedule, search.response
    bends = bool(response and response.onsets)
    if schedule:
        yield schedule.strength, ANEW
    if search.weakest and not (schedule and schedule.complete):
        turned = search.weakest.turning * best.strength(squared)
        yield turned, "the offset could move to the weakest coordinate of each iteration"
    # With memory, one iteration's worst offset can rule out another's, and the schedule is better.
    if bends or not (schedule and schedule.memory):
        by_agent: dict[str, list[Array]] = defaultdict(list)
        for found in search.replayed:
            by_agent[found.pair.agent].append(found.spent(squared))
        envelopes = [np.max(columns, axis=0) for columns in by_agent.values()]
        worst = max(envelopes, key=lambda envelope: float(envelope.sum()))
        yield strength_of(worst, squared), "each iteration met the pair that is worst for it"
        if bends and search.replayer.adjacency.bounded:
            recurring = _recurring(search, best, worst)
            yield strength_of(recurring, squared), "a jump fell in every iteration"


def _recurring(search: Search, best: Replayed, envelope: Array) -> Array:
    """One pair crosses a grid on the state only now and then, and another at other times."""
    assert search.response is not None
    probe, ledger = search.response.ledger, best.ledger
    certain, sent = probe.certain[:-1, ~probe.lost], probe.sent[:-1, ~probe.lost]
    movable = certain.any(axis=1)
    columns = [ledger.unresolved[:-1, best.trial]]
    for planned in search.schedule.ledgers if search.schedule else ():
        as_good = planned.strengths(search.squared) >= (1 - STEADY) * best.strength(search.squared)
        columns += list(planned.unresolved[:-1, as_good].T)
    if any(moved[movable].all() for moved in columns):
        return envelope
    movable &= _movable_by(search, best.pair.agent)
    if any(moved[movable].all() for moved in columns):
        return envelope
    per_distance = certain.sum(axis=1) / np.maximum(sent.sum(axis=1), 1e-300)
    losses = ledger.sent[:, best.trial].max() * per_distance
    # Where no pair moved at all, the least that any change did is the size of a step of the grid.
    least = np.where(certain > 0, certain, np.inf).min(axis=1)
    losses = np.where(movable & (envelope[:-1] == 0), np.maximum(losses, least), losses)
    return np.asarray(np.maximum(envelope[:-1], losses ** (1 + search.squared)))


def _movable_by(search: Search, agent: str) -> Mask:
    """The iterations that this agent's cost can move at all. It may take part in only some."""
    assert search.response is not None
    setting, sizes = search.setting, np.repeat(search.response.sizes, 2)[:, None, None]
    shape = (2, len(sizes), setting.network.size, setting.problem.dimension)
    gradient, change = sizes * stream(search.seed, "movable").normal(size=shape)
    change *= 2 * (np.arange(shape[2]) == setting.network.position(agent))[:, None]
    ledger = search.replayer.explore(Probe(setting, gradient, change), search.iterations)
    return np.asarray(ledger.certain[:-1, ~ledger.lost].any(axis=1))


def unmasked(search: Search) -> str | None:
    """A message that some change of cost moves beyond any noise, even a change far past δ.

    Every such change is a chain of adjacent ones, and one of those must move it too.
    """
    ledgers = dict.fromkeys(found.ledger for found in search.replayed)
    for ledger in [*ledgers, *([search.response.ledger] if search.response else [])]:
        for trial in np.flatnonzero(~ledger.lost):
            mismatches = ledger.mismatches[trial]
            if mismatch := mismatches.get("bare") or mismatches.get("rescaled"):
                return mismatch.message
    return None


def open_ends(
    search: Search,
    best: Replayed,
    epsilon: float,
    at: Callable[[float], float],
    blurred: Callable[[float], float],
    *others: Doubt,
) -> list[Doubt]:
    """The doubts that reach above `epsilon`. A loss that seems to have no bound stands for all.

    `at` gives the ε of shifts that have some norm, and `blurred` that of the best pair's shifts if
    rounding had hidden so much more of their sum.
    """
    if _grows_with_size(search, best):
        return [Doubt(cause="unbounded", figure=math.inf)]
    strength, condition = max(_unreached(search, best), default=(0.0, ""))
    hidden, where = _hidden_by_rounding(search, best)
    doubts = [
        *others,
        Doubt(cause="unreached", detail=condition, figure=at(strength)),
        Doubt(cause="rounding", detail=where, figure=blurred(hidden)),
    ]
    return [doubt for doubt in doubts if (doubt.figure or 0.0) > epsilon * (1 + TIE)]


def _grows_with_size(search: Search, best: Replayed) -> bool:
    """Whether the worst pair is one of the largest tried, and far worse than all the small ones."""
    if search.response is None:
        return False
    largest = search.response.sizes.max() / search.setting.delta
    size = search.size_of(best.pair)
    smaller = [r for r in search.replayed if search.size_of(r.pair) <= size / 1000]
    reference = max((found.strength(search.squared) for found in smaller), default=math.inf)
    return size >= largest / 100 and best.strength(search.squared) > 10 * reference


def _hidden_by_rounding(search: Search, best: Replayed) -> tuple[float, str]:
    """How much loss rounding could hide or add, as a sum of shifts, and where.

    Double precision is the simulator's own, so the pair that it blurs least decides. Anything
    coarser is the mechanism's, and is judged at the sizes of the problem's own costs.
    """
    for found in (*search.given[:1], best):
        if found.ledger.blurred and not any(other.unbounded for other in search.replayed):
            return math.inf, f"message {found.ledger.blurred!r}, which has no noise"
    moving = [r for r in search.replayed if r.ledger.last_bit[:, r.trial].any()]
    errors = [float(r.ledger.last_bit[:, r.trial].sum()) for r in moving]
    hidden = min(errors, default=0.0)
    if max(found.ledger.roundoff for found in search.replayed) > DOUBLE:
        plain = [
            not (r.pair.base.centred or r.pair.perturbed or r.pair.base.gradient) for r in moving
        ]
        hidden = float(np.median(np.compress(plain, errors))) if any(plain) else hidden
    if not moving:
        return hidden, "what it sends"
    longest = max(moving, key=lambda r: (r.ledger.resolved[:, r.trial].sum(), r.strength(False)))
    ledger, trial = longest.ledger, longest.trial
    spent = (ledger.pure + ledger.impure)[:, trial]
    if spent.any():  # the allowance comes off a figure at a dp_delta
        hidden += (
            search.squared * best.strength(False) * (1 - longest.strength(False) / spent.sum())
        )
    bounded = search.leads.proved or search.meets_ceiling
    if (start := ledger.unresolved_from(trial)) and ledger.still_growing(trial) and not bounded:
        # It was still spending when rounding took over, so take it to go on at that rate.
        hidden += float(spent[max(start - 4, 0) : start].max()) * (search.iterations + 1 - start)
    return float(hidden), "what it sends"
