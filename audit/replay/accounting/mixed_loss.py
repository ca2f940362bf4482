"""The largest ε of a search whose noise is a mix, so that its own figures only rank the pairs."""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from audit.loss.bound import Bound
from audit.loss.evaluating import USUAL_DP_DELTA, loss_of
from audit.loss.measured import measured, unbounded
from audit.loss.tolerances import STEADY, SUMMED, TIE
from audit.replay.accounting.approximate_loss import variation
from audit.replay.accounting.pair_loss import PairLoss, why_unbounded
from audit.replay.accounting.upper_bounds import ANEW, open_ends
from audit.replay.ledger import Ledger
from audit.replay.noise.model import NoiseModel
from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import widest_pair
from audit.replay.search.replayed import Replayed
from audit.replay.search.schedules import periodic_signs
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.draws.laws import LAWS
from reports.results import Doubt
from reports.wording import listed

_MOST_FINALISTS = 8
_SLOW = "several messages share draws that are not all Gaussian, which makes each pair slow"
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_WORK = 16, 1000, 4_000_000
"""Each pair costs a linear programme, whose work is taken to be the number of entries in B."""


def mixed_loss(search: Search, model: NoiseModel, dp_delta: float) -> PairLoss:
    """Only a pair whose shift is the same on every trace has a figure. The others are doubts."""
    finalists = search.finalists(search.squared)
    top, varying = search.confirmed(finalists[0]), 0.0
    if why := why_unbounded(search, top.ledger):
        if not dp_delta or top.pair.change.kind == "offset":
            return PairLoss(top, unbounded(why), False)
        varying = math.inf
    along_axes, complete = _along_axes(search, model, top.pair)
    pairs = [found.pair for found in finalists[: 1 if model.is_slow else _MOST_FINALISTS]]
    pairs += along_axes
    ledger = search.run(pairs, kept=slice(None))
    bounds, found, bound = list(_for_each(model, ledger, dp_delta)), top, Bound()
    for place in sorted(range(len(pairs)), key=lambda n: -float(f"{bounds[n].lower:.6g}")):
        found = Replayed(pairs[place], search.run([pairs[place]], kept=slice(1)), 0)
        if variation(search, found, dp_delta or USUAL_DP_DELTA)[0] <= STEADY:
            bound = bounds[place]
            break
        varying = max(varying, bounds[place].upper)
    if (lower := bound.lower) == math.inf:
        return PairLoss(found, unbounded(_why_infinite(model, found.ledger)), False)
    for each in bounds:
        bound |= each.from_above()

    def at(factor: float) -> float:
        if not 1 + STEADY <= factor < math.inf:
            return math.inf if factor == math.inf else lower
        if not dp_delta:
            return factor * bounds[0].upper
        return loss_of(model.event(ledger.shifts).times(factor), dp_delta).upper

    scheduled = max((each.upper for each in _scheduled(search, model, dp_delta)), default=0.0)
    doubts = open_ends(
        search,
        top,
        lower,
        lambda strength: at(strength / (top.strength(search.squared) or math.inf)),
        lambda hidden: at(1 + hidden / (top.strength(False) or 1.0)),
        Doubt(cause="varying", figure=varying),
        Doubt(cause="unreached", detail=ANEW, figure=scheduled),
    )
    if not complete:
        doubts.append(Doubt(cause="partial-search", detail=_SLOW))
    why = "the least change of the Laplace draws that hides the worst pair"
    if dp_delta:
        why = f"the shifts of the worst pair, composed at dp_delta = {dp_delta:g}"
    return PairLoss(found, measured(bound.doubted(*doubts), why, TIE), False)


def _along_axes(search: Search, model: NoiseModel, best: Pair) -> tuple[list[Pair], bool]:
    """A constant offset for each target and axis, on the best pair's costs; and if that is all.

    A coordinate that has more noise can still hide less, if that noise is of another kind.
    """
    if not search.adapted or model.is_slow:
        return [], not search.adapted
    setting, targets = search.setting, np.flatnonzero(search.replayer.targets)
    most = min(max(_MOST_WORK // (model.matrix.nnz + 1), _FEWEST_PAIRS), _MOST_PAIRS)
    every = product(targets, range(setting.problem.dimension))
    pairs = [
        Pair(agent=setting.network.labels[agent], direction=[0.0] * axis + [1.0], base=best.base)
        if search.replayer.adjacency.bounded
        else widest_pair(search.replayer, int(agent), np.eye(1, setting.problem.dimension, axis)[0])
        for agent, axis in islice(every, most + 1)
    ]
    return pairs[:most], len(pairs) <= most


def _for_each(model: NoiseModel, ledger: Ledger, dp_delta: float) -> Iterator[Bound]:
    """The loss of each trial. Many have the same shift, or its opposite."""
    known: dict[bytes, Bound] = {}
    for trial in range(len(ledger.lost)):
        shift = (event := model.event(ledger.shifts, trial)).shift
        peak = shift[np.argmax(np.abs(shift))] if len(shift) else 0.0
        shape = np.append(shift / (peak or 1.0), np.log(abs(peak) or 1.0)).round(7) + 0.0
        key = shape.tobytes() + (shift != 0).tobytes()
        if key not in known:
            known[key] = loss_of(event, dp_delta)
        yield known[key]


def _scheduled(search: Search, model: NoiseModel, dp_delta: float) -> list[Bound]:
    """The losses of periodic schedules, which the search may have ranked wrongly."""
    if model.is_slow or not ((schedule := search.schedule) and schedule.memory):
        return []
    replayer, points = search.replayer, schedule.points
    signs = periodic_signs(points.max() + 1, search.seed)[points]
    direction = replayer.direction_of(schedule.pair)

    def offsets(taken: int) -> Array:
        return np.asarray(signs[min(taken, len(signs) - 1), :, None] * direction)

    trials = signs.shape[1]
    lockstep = replayer.lockstep(replayer.batch([schedule.pair], trials, schedule=offsets))
    ledger = Ledger(
        lockstep.compare(search.iterations), trials, search.iterations, kept=slice(None)
    )
    return list(_for_each(model, ledger, dp_delta))


def _why_infinite(model: NoiseModel, ledger: Ledger) -> str:
    draws = np.abs(model.least_draws(model.event(ledger.shifts).shift[:, None])[:, 0])
    needed = draws > SUMMED * draws.max()
    impure = [LAWS[name] for name in np.unique(model.laws[needed]) if not LAWS[name].pure]
    law = max(impure, key=lambda each: each.bounded, default=LAWS["gaussian"])
    lines = model.script.per_column(lambda draw: draw.line)[needed & (model.laws == law.name)]
    where = listed(list(dict.fromkeys(lines.tolist())), 3)
    if law.bounded:
        return (
            f"the {law.name} noise from {where} is bounded, so a message near its edge can come "
            "from only one of the two problems"
        )
    return (
        f"part of the change is hidden only by the {law.name.title()} noise from {where}, which "
        "gives no pure ε: claim a dp_delta"
    )
