"""The largest ε of a search whose noise is a mix, so that its own figures only rank the pairs."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product

import numpy as np

from audit.replay.accounting.approximate_loss import is_steady, variation
from audit.replay.accounting.mixed_noise import bounds_on, shift_of
from audit.replay.accounting.pair_loss import TIE, PairLoss, why_unbounded
from audit.replay.accounting.upper_bounds import hidden_by_rounding, remaining_doubts, unreached
from audit.replay.ledger import Ledger
from audit.replay.noise.model import NoiseModel
from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import widest_pair
from audit.replay.search.replayed import Replayed
from audit.replay.search.schedules import periodic_signs
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from reports.results import Doubt
from reports.wording import listed

_MOST_FINALISTS = 8
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_WORK = 16, 1000, 4_000_000
"""Each pair costs a linear programme, whose work is taken to be the number of entries in B."""


def mixed_loss(search: Search, model: NoiseModel, dp_delta: float) -> PairLoss:
    """Only a pair whose shift is the same on every trace has a figure. The others are doubts."""
    bounds, finalists = partial(bounds_on, model, dp_delta), search.finalists(search.squared)
    top, doubts = search.confirmed(finalists[0]), []
    if why := why_unbounded(search, top.ledger):
        if not dp_delta or top.pair.change == "offset":
            return PairLoss(top, math.inf, math.inf, why, [], False)
        doubts.append(Doubt(cause="varying", figure=math.inf))
    along_axes, complete = _along_axes(search, model, top.pair)
    pairs = [
        *(found.pair for found in finalists[: 1 if model.is_slow else _MOST_FINALISTS]),
        *along_axes,
    ]
    ledger = search.run(pairs, kept=slice(None))
    shifts = [shift_of(model, ledger, trial) for trial in range(len(pairs))]
    figures = list(_for_each(bounds, shifts))
    found, lower, upper = top, 0.0, 0.0
    for place in sorted(range(len(pairs)), key=lambda n: -float(f"{figures[n][0]:.6g}")):
        found = Replayed(pairs[place], search.run([pairs[place]], kept=slice(1)), 0)
        if is_steady(variation(search, found, dp_delta or 1e-5)[0]):
            lower, upper = figures[place][0], max(most for _, most in figures)
            break
        doubts.append(Doubt(cause="varying", figure=figures[place][1]))
    if lower == math.inf:
        why = _why_infinite(model, shift_of(model, found.ledger, 0))
        return PairLoss(found, lower, lower, why, [], False)

    def at(factor: float) -> float:
        if factor == math.inf:
            return math.inf
        if factor < 1.001:
            return lower
        return bounds(factor * shifts[0])[1] if dp_delta else factor * figures[0][1]

    strength, condition = max(unreached(search, top), default=(0.0, ""))
    hidden, where = hidden_by_rounding(search, top)
    scheduled = [most for _, most in _for_each(bounds, _scheduled(search, model))]
    anew = "the offset could be chosen anew for each gradient"
    doubts = [
        *doubts[:1],
        Doubt(cause="mixed-noise", figure=upper * bool(dp_delta)),
        max(
            Doubt(cause="unreached", detail=anew, figure=max(scheduled, default=0.0)),
            Doubt(
                cause="unreached",
                detail=condition,
                figure=at(strength / (top.strength(search.squared) or math.inf)),
            ),
            key=lambda doubt: doubt.figure or 0.0,
        ),
        Doubt(cause="rounding", detail=where, figure=at(1 + hidden / (top.strength(False) or 1.0))),
    ]
    why = "the least change of the Laplace draws that hides the worst pair"
    if dp_delta:
        why = f"the shifts of the worst pair, composed at dp_delta = {dp_delta:g}"
    doubts = remaining_doubts(search, top, doubts, lower)
    doubts += [] if complete else [Doubt(cause="few-pairs")]
    return PairLoss(found, lower, lower * (1 - TIE), why, doubts, False)


def _along_axes(search: Search, model: NoiseModel, best: Pair) -> tuple[list[Pair], bool]:
    """A constant offset for each target and axis, on the best pair's costs; and if that is all.

    A coordinate that has more noise can still hide less, if that noise is of another kind.
    """
    if not search.adapted or model.is_slow:
        return [], not search.adapted
    setting, targets = search.setting, np.flatnonzero(search.replayer.targets)
    most = min(max(_MOST_WORK // (model.matrix.nnz + 1), _FEWEST_PAIRS), _MOST_PAIRS)
    costs = best.model_dump(include={"instance", "centred", "gradient", "curvature", "split"})
    every = product(targets, range(setting.problem.dimension))
    pairs = [
        Pair(agent=setting.network.labels[agent], direction=[0.0] * axis + [1.0], **costs)
        if search.replayer.adjacency.bounded
        else widest_pair(search.replayer, int(agent), np.eye(1, setting.problem.dimension, axis)[0])
        for agent, axis in islice(every, most + 1)
    ]
    return pairs[:most], len(pairs) <= most


def _for_each(
    bounds: Callable[[Array], tuple[float, float]], shifts: list[Array]
) -> Iterator[tuple[float, float]]:
    """Many pairs have the same shift, or its opposite."""
    known: dict[bytes, tuple[float, float]] = {}
    for shift in shifts:
        peak = shift[np.argmax(np.abs(shift))] if len(shift) else 0.0
        key = (np.append(shift / (peak or 1.0), np.log(abs(peak) or 1.0)).round(7) + 0.0).tobytes()
        if key not in known:
            known[key] = bounds(shift)
        yield known[key]


def _scheduled(search: Search, model: NoiseModel) -> list[Array]:
    """The shifts of periodic schedules, which the search may have ranked wrongly."""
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
    return [shift_of(model, ledger, trial) for trial in range(trials)]


def _why_infinite(model: NoiseModel, shift: Array) -> str:
    draws = np.abs(model.least_draws(shift[:, None])[:, 0])
    sites = model.script.per_column(lambda draw: draw.line)
    needed = draws > 1e-9 * draws.max()
    if (bounded := needed & (model.laws == "uniform")).any():
        where = listed(list(dict.fromkeys(sites[bounded].tolist())), 3)
        return (
            f"the uniform noise from {where} is bounded, so a message near its edge can come from "
            "only one of the two problems"
        )
    where = listed(list(dict.fromkeys(sites[needed & (model.laws == "gaussian")].tolist())), 3)
    return (
        f"part of the change is hidden only by the Gaussian noise from {where}, which gives no "
        "pure ε: claim a dp_delta"
    )
