"""The loss of a loop whose shifts depend on the noise of its earlier rounds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from audit.estimators.epsilon_bounds import epsilon_from_weighted_losses
from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.events import Shifts
from audit.loss.measured import Loss
from audit.loss.tolerances import SOLVED, STEADY
from audit.programs.alignment import Alignment
from audit.programs.layers import Layer
from audit.programs.shifts import Accountant
from audit.replay.accounting.tilting import depth_of
from mechanisms.arrays import Array
from reports.results import Doubt
from reports.wording import number

_TRACES, _FEWEST_TRACES, _STAGES = 24, 6, (256, 2048)
_CHEAP_CALLS = 30_000
"""More traces tighten a bound. Past this many calls, they are drawn only if they could refute."""


def varying_loss(
    accountant: Accountant, known: Sequence[Alignment], claimed: float | None
) -> Iterator[Loss | Alignment]:
    """Better and better figures. A trace with an output that cannot be matched ends them."""
    aligner, traces = accountant.aligner, list(known)
    aligner.first.caller.stage = "following the loss from trace to trace"
    spread = max(float(np.linalg.norm(trace.change)) for trace in traces) or 1.0
    for count in aligner.first.caller.rounds(_FEWEST_TRACES, _TRACES):
        share = count * 0.618 % 1
        if accountant.dp_delta:
            tilt = 1.3 * share * depth_of(accountant.dp_delta) / spread
            traces.append(_tilted(accountant, ("pilot", count), tilt, count % 2 == 1)[0])
        else:
            traces.append(_outwards(accountant, count, share))
        if traces[-1].mismatch is not None:
            yield traces[-1]
            return
        sizes = [np.linalg.norm(trace.change, 2 if accountant.dp_delta else 1) for trace in traces]
        if count >= _FEWEST_TRACES and np.ptp(sizes) <= 1e-4 * max(sizes):
            break
    if not accountant.is_direct:
        yield _unchanging_start(accountant, traces, math.inf)
    elif accountant.dp_delta:
        yield from _at_dp_delta(accountant, traces, claimed, len(traces) - len(known))
    else:
        yield _pure(accountant, traces)


def _outwards(accountant: Accountant, count: int, share: float) -> Alignment:
    """Beyond one input's mean, and away from the other's, a Laplace draw has its full loss."""
    first, backwards = accountant.aligner.first, count % 2 == 1
    typical = first.typical("outwards", count)
    units = np.clip(typical * 0.1 * 100**share, -first.furthest, first.furthest)

    def steer(layer: Layer, change: Array) -> Array:
        own = np.where(change == 0, units[layer.columns], np.copysign(units[layer.columns], change))
        return np.asarray(-own - change if backwards else own)

    return accountant.aligner.follow(steer)


def _tilted(
    accountant: Accountant, purpose: object, tilt: float, backwards: bool
) -> tuple[Alignment, float, float]:
    """A trace that is drawn towards a large loss; that loss; and the log of its weight."""
    first = accountant.aligner.first
    typical = first.typical(purpose)

    def steer(layer: Layer, change: Array) -> Array:
        own = typical[layer.columns]
        return own - (1 + tilt) * change if backwards else own + tilt * change

    trace = accountant.aligner.follow(steer)
    used = accountant.aligner.model.used
    ends = [first.log_density(units, used) for units in (trace.units, trace.units + trace.change)]
    drawn, other = ends[::-1] if backwards else ends
    weight = drawn - first.log_density(typical, used)
    return trace, drawn - other, weight if trace.whole else -math.inf


def _by_layer(accountant: Accountant, traces: Sequence[Alignment], power: int) -> Array:
    """For each trace and layer, the sum of a power of the shifts."""
    layers = accountant.aligner.model.layers
    sizes = [next(accountant.sizes(trace)) ** power for trace in traces]
    return np.array([[own[layer.columns].sum() for layer in layers] for own in sizes])


def _pure(accountant: Accountant, traces: Sequence[Alignment]) -> Loss:
    worst = reduce(or_, [_of_one_trace(accountant, trace) for trace in traces])
    sums = _by_layer(accountant, traces, 1)
    worst = worst.doubted(Doubt(cause="varying", figure=float(sums.max(axis=0).sum())))
    reaches = np.array([np.abs(trace.units).mean() for trace in traces])
    totals = sums.sum(axis=1)
    if totals[reaches > 4].max(initial=0) > 1.5 * totals[reaches <= 2].max():
        worst = worst.doubted(Doubt(cause="unbounded"))
    return replace(worst, shifts=(), gaussian=False)


def _of_one_trace(accountant: Accountant, trace: Alignment) -> Loss:
    """The sum of its shifts is a loss only as far as its own draws lie beyond them."""
    loss, first, used = (
        accountant.exact(trace),
        accountant.aligner.first,
        accountant.aligner.model.used,
    )
    own = abs(
        first.log_density(trace.units, used) - first.log_density(trace.units + trace.change, used)
    )
    if own >= loss.bound.lower * (1 - SOLVED) or loss.epsilon == math.inf:
        return loss
    return replace(loss, epsilon=own, bound=Bound(own * (1 - SOLVED)) | loss.bound.from_above())


def _at_dp_delta(
    accountant: Accountant, traces: Sequence[Alignment], claimed: float | None, pilots: int
) -> Iterator[Loss | Alignment]:
    """Gaussian shifts give the loss of a single one wherever their total length is fixed."""
    dp_delta, first = accountant.dp_delta, accountant.aligner.first
    sizes = np.array([next(accountant.sizes(trace)) for trace in traces])
    gaussian = first.by_law.get("gaussian", np.zeros(len(first.base), dtype=bool))
    normal = np.linalg.norm(sizes[:, gaussian], axis=1)
    others = [
        np.sort(sizes[:, own], axis=1) for law, own in first.by_law.items() if law != "gaussian"
    ]
    if all(np.ptp(own, axis=0).sum() <= 2 * STEADY * own[0].sum() for own in (normal, *others)):
        loss = accountant.exact(traces[int(np.argmin(np.linalg.norm(sizes, axis=1)))])
        lower = loss.bound.lower * (1 - STEADY if np.ptp(normal) else 1)
        yield replace(loss, bound=Bound(lower) | loss.bound.from_above())
        return
    squares = _by_layer(accountant, [replace(t, change=t.change * gaussian) for t in traces], 2)
    most = accountant.event(sizes.max(axis=0) * ~gaussian).sizes
    most["gaussian"] = np.sqrt(squares.max(axis=0).sum(keepdims=True))
    reach = loss_of(Shifts(most), dp_delta).lower
    yield (loss := _unchanging_start(accountant, traces, reach))

    lengths = np.linalg.norm(sizes[len(sizes) - pilots :], axis=1)
    backwards = bool(lengths[1::2].mean() > lengths[::2].mean())
    spread = float(np.sqrt((sizes**2).sum(axis=1).mean()))
    found: list[tuple[float, float]] = []
    for stage in _STAGES:
        open_claim = claimed is not None and loss.bound.lower <= claimed < reach
        if not open_claim and 2 * stage * len(accountant.aligner.model.layers) > _CHEAP_CALLS:
            return
        for count in first.caller.rounds(0, stage - len(found)):
            trace, *both = _tilted(
                accountant, (stage, count), depth_of(dp_delta) / spread, backwards
            )
            if trace.mismatch is not None:
                yield trace
                return
            found.append((both[0], both[1]))
        losses, weights = np.array(found).reshape(-1, 2).T
        bound = epsilon_from_weighted_losses(losses, weights, dp_delta) if found else 0.0
        if bound > (loss.epsilon or 0.0):
            yield (loss := replace(loss, epsilon=bound, bound=loss.bound | Bound(bound, bound)))


def _unchanging_start(accountant: Accountant, traces: Sequence[Alignment], reach: float) -> Loss:
    """The first layers, up to one whose shifts vary, are a part of the view with an exact loss."""
    changes, kept = np.array([trace.change for trace in traces]), np.zeros(len(traces[0].change))
    for layer in accountant.aligner.model.layers:
        own = changes[:, layer.columns]
        if np.ptp(own, axis=0).sum() > STEADY * np.abs(own[0]).sum():
            break
        kept[layer.columns] = np.sign(own[0]) * np.abs(own).min(axis=0)
    start = accountant.exact(replace(traces[0], change=kept))
    why = "the loss varies from trace to trace, so this is a lower bound"
    note = (
        f"The shifts vary from trace to trace, so replay's figure is a lower bound. The largest "
        f"shifts seen would give {number(reach, 4)}."
    )
    start = replace(start, shifts=(), gaussian=False).described(explanation=why, giveaway=None)
    return start.doubted(Doubt(cause="varying", figure=reach)).noted(note)
