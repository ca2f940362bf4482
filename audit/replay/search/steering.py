"""Turns a schedule of offsets into real pairs of costs.

An offset is a function of the point, so it can follow any schedule if the run takes its gradients
at points that lie far apart. A steep slope under all costs drives them apart, and so does moving
the other agents' messages. The offset then bends gently from each point to the next, by no more
than half of the cost's own curvature.
"""

from collections.abc import Sequence

import numpy as np

from audit.replay.batches import curvature_of
from audit.replay.gaps import Span
from audit.replay.offsets import bump_spacing
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import gradients_of
from audit.replay.search.schedules import Schedule
from audit.scenarios.changes import Bumps, Ridge
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array

_SLOPES = (1e1, 1e3, 1e5, 1e7, 1e9)
"""In units of δ. A small one suits a run that projects, and a large one outruns its noise."""
_CURVATURES = (1.0, 1e-2, 1e-4)
_PERTURBATION_SCALES = (1e0, 1e2, 1e4, 1e6)


def steered_pairs(replayer: Replayer, schedule: Schedule, largest: float) -> list[Pair]:
    """One pair of convex costs for each way of driving the points apart."""
    axis, _ = _axis_of(schedule.offsets)
    slopes = [slope for slope in replayer.setting.delta * np.array(_SLOPES) if slope <= largest]
    bases: list[dict[str, object]] = [
        {"gradient": (-slope * axis + 0.0).tolist(), "curvature": curvature}
        for curvature in _CURVATURES
        for slope in slopes
    ]
    bases += [
        {"instance": schedule.pair.base.instance, "perturbed": True, "perturbation_scale": s}
        for s in _PERTURBATION_SCALES
    ]
    flattest = {"gradient": [0.0], "curvature": _CURVATURES[-1], "perturbed": True}
    bases += [
        {**flattest, "perturbation_scale": perturbation_scale / _CURVATURES[-1]}
        for perturbation_scale in _PERTURBATION_SCALES[1:3]
    ]
    return _fitted(replayer, schedule, bases, convex=True)


def swapping_pairs(replayer: Replayer, schedule: Schedule) -> list[Pair]:
    """Pairs that stay on either side of the schedule's midpoint, and change places there.

    A slope would carry the gradients away from a jump, or out of the range that is not clipped. So
    these costs have none, and are not convex.
    """
    setting, pair = replayer.setting, schedule.pair
    middle = np.zeros(setting.problem.dimension)
    if pair.base.gradient is not None:
        middle[: len(pair.base.gradient)] = pair.base.gradient
        middle += setting.delta / 2 * replayer.direction_of(pair)
    still: dict[str, object] = {"gradient": middle.tolist(), "split": True}
    if pair.replaced.size:
        split = not replayer.adjacency.removes
        own = split * gradients_of(replayer, pair)[:2].mean(axis=0)
        still = {"gradient": [0.0], "own": own.tolist(), "size": pair.replaced.size, "split": split}
    bases = [
        still,
        *(
            {**still, "perturbed": True, "perturbation_scale": s}
            for s in (1e-4, 1e-2, *_PERTURBATION_SCALES[:3])
        ),
    ]
    return _fitted(replayer, schedule, bases, convex=False)


def _axis_of(offsets: Array) -> tuple[Array, bool]:
    """The line along which points are told apart, and whether all the offsets lie along it."""
    first = offsets[0]
    if (np.minimum(*(np.abs(offsets - s * first).sum(axis=1) for s in (1, -1))) < 1e-12).all():
        return first, True
    return np.full(len(first), 1 / len(first)), False


def _fitted(
    replayer: Replayer, schedule: Schedule, changes: Sequence[dict[str, object]], convex: bool
) -> list[Pair]:
    """Run P on each base, and give the points that it visits their offsets."""
    setting, offsets = replayer.setting, schedule.offsets
    axis, one_line = _axis_of(offsets)
    plain = {"agent": schedule.pair.agent, "direction": axis.tolist()}
    bases = [Pair.model_validate(plain | keys) for keys in changes]

    def planned(taken: int) -> Array:
        return np.asarray(offsets[min(taken, len(offsets) - 1), None])

    batch = replayer.batch(bases, schedule=None if convex else planned)
    visited: list[Array] = []

    def watch(span: Span) -> None:
        for led, _ in span.steps:
            visited.extend(each.point[:, batch.targets[0]] for each in led.evaluations)

    lost = replayer.explore(batch, replayer.iterations, watch).lost
    count = min(len(visited), len(offsets))
    convexity, pairs = curvature_of(setting, replayer.seed)[0], []
    for trial, pair in enumerate(bases if count else ()):
        points = np.array([at[trial] for at in visited[:count]])
        # Over this distance, an offset that changes by δ takes half of the curvature.
        reach = 2 * setting.delta / (convexity * (pair.base.curvature or 1.0)) if convex else 0.0
        fit = _ridge if one_line else _bumps
        if not lost[trial] and (shape := fit(points, offsets[:count], axis, reach)):
            pairs.append(pair.model_copy(update={"change": shape}))
    return pairs


def _ridge(points: Array, offsets: Array, axis: Array, reach: float) -> Ridge | None:
    """The sign changes over the middle half of a gap, so noise on the points does not matter."""
    along, signs = (points * axis).sum(axis=1), np.sign(offsets @ axis)
    order = np.argsort(along, kind="stable")
    last, sign = along[order[0]], signs[order[0]]
    knots, heights = [], []
    for place, wanted in zip(along[order[1:]], signs[order[1:]], strict=True):
        if wanted != sign and (gap := place - last) > max(4 * reach, 1e-12 * abs(place)):
            knots += [float(last + gap / 4), float(place - gap / 4)]
            heights += [float(sign), float(wanted)]
            sign = wanted
        if wanted == sign:
            last = place
    return Ridge(knots=knots, heights=heights) if knots else None


def _bumps(points: Array, offsets: Array, axis: Array, reach: float) -> Bumps | None:
    along = points @ axis / np.linalg.norm(axis)
    kept: list[int] = []
    for point in np.argsort(along, kind="stable").tolist():
        least = max(reach * bump_spacing(len(axis)), 1e-12 * abs(along[point]))
        if not kept or along[point] - along[kept[-1]] > least:
            kept.append(point)
    if len(kept) < 2:
        return None
    return Bumps(centres=points[kept].tolist(), offsets=offsets[kept].tolist())
