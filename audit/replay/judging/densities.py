"""The loss where noise passes through a cost, so that an adjacent cost also reshapes the noise.

P is quadratic, so its view is affine in the draws, and has a known density. P′ is as curved as the
claim allows in a narrow band, which packs its draws more densely there. One draw that gives a view
bounds P′'s density from below, so the ratio of the two is a lower bound on a pure ε.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from audit.loss.bound import Bound
from audit.loss.tolerances import STEADY, SUMMED
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.modelling.building import with_noise_model
from audit.replay.modelling.scripted_run import ScriptedRun
from audit.replay.modelling.validating import fits
from audit.replay.noise.model import NoiseModel, UnmodelledError
from audit.replay.noise.script import OffScript
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import is_covered, linear_pair
from audit.scenarios.changes import Offset, Ridge
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Mask
from mechanisms.draws.laws import LAWS
from mechanisms.errors import DivergedError, InputError
from mechanisms.values import Values

_RISE = 1e-3
"""The share of δ by which the offset rises on each side of the band's middle."""
_MOST_DRAWS, _MOST_STEPS = 400, 20_000
_WHY = "the ratio of the densities of one trace, where the noise passes through the cost"


class _Converged(Values):
    """Three steps of Newton's method do not follow a narrow band. Gradient descent does."""

    def __init__(self, smoothness: float) -> None:
        super().__init__()
        self._smoothness = smoothness

    def minimize(self, gradient: Callable[[Array], Array], linear: Array, weight: Array) -> Array:
        x = np.zeros_like(linear)
        for _ in range(_MOST_STEPS):
            step = (gradient(x) + linear + weight * x) / (weight + self._smoothness)
            x = x - step
            if np.abs(step).max() <= 2.0**-50 * np.abs(x).max():
                return x
        raise DivergedError("the minimizer was not found")


def by_density(plain: Replayer, question: Question, judged: Judgement) -> Judgement:
    """Tried on the whole run, and up to the first iteration that a traced run could not bound."""
    leads, worst, found = question.leads, judged.worst, []
    if question.dp_delta or not (leads.reshapes and leads.leak) or question.is_refuted_by(worst):
        return judged
    given = [pair for pair in question.pairs if isinstance(pair.change, Ridge)][:1]
    entries = plain.setting.network.size * plain.setting.problem.dimension
    for length in sorted({leads.leak, min(plain.iterations, _MOST_DRAWS // entries or 1)}):
        short = replace(plain, iterations=length)
        # Where this finds nothing, the path with no bound still keeps the claim from passing.
        with suppress(UnmodelledError, OffScript, InputError, DivergedError):
            pairs = given or (_banded(short, leads.agent) if question.adapt else [])
            found += [(_log_ratio(short, pair), pair) for pair in pairs if is_covered(plain, pair)]
    loss, pair = max(found, default=(0.0, worst.pair), key=lambda each: each[0])
    if loss <= (worst.epsilon or 0.0):
        return judged
    bound = Bound(loss * (1 - STEADY), loss) | worst.bound
    worst = replace(worst.without_curves(), epsilon=loss, bound=bound, pair=pair)
    words = plain.adjacency.describe(pair)
    return replace(judged, worst=worst.described(pair=words, explanation=_WHY, cumulative=[]))


def _modelled(plain: Replayer, pair: Pair) -> tuple[Replayer, NoiseModel]:
    straight = pair.model_copy(update={"change": Offset()})
    replayer = with_noise_model(plain, straight)
    assert replayer.noise is not None
    if not fits(replayer, [straight])[0] or replayer.noise.script.lines(noise=False):
        raise UnmodelledError("not-affine")
    return replayer, replayer.noise


def _run(replayer: Replayer, pair: Pair, adjacent: bool, draws: Array) -> tuple[Array, ScriptedRun]:
    """The view for each row of unit draws."""
    assert replayer.noise is not None
    batch, values = replayer.batch([pair], len(draws)), _Converged(replayer.curvature[1])
    script = replayer.noise.script
    run = ScriptedRun(
        replayer, script, batch, adjacent, lambda d: draws[:, d.columns], values=values
    )
    seen = [each.values for _ in range(replayer.iterations) for each in run.advance()]
    if run.lost.any():
        raise DivergedError("its values go out of range")
    return np.hstack([np.zeros((len(draws), 0)), *seen]), run


def _banded(plain: Replayer, agent: int) -> list[Pair]:
    """The band lies where P′ takes its last gradient when all its draws are zero."""
    setting, (least, most) = plain.setting, plain.curvature
    axis = np.eye(1, setting.problem.dimension)[0]
    pair = linear_pair(setting, agent, 0 * axis, axis)
    if not (plain.adjacency.bounded and least < most < math.inf):
        return []
    replayer, model = _modelled(plain, pair)
    ridge, half = Ridge(knots=[0.0], heights=[1 - _RISE]), _RISE * setting.delta / (most - least)
    for _ in range(3):  # the band moves the earlier gradients a little, and so its own place
        pair = pair.model_copy(update={"change": ridge})
        _, run = _run(replayer, pair, True, np.zeros((1, model.script.size)))
        if not (taken := run.process.log.evaluations):
            return []
        middle = float(taken[-1].point[0, agent, 0])
        knots = [middle - half * (1 + _RISE), middle + half * (1 + _RISE)]
        ridge = Ridge(knots=knots, heights=[1 - 2 * _RISE, 1.0])
    return [pair.model_copy(update={"change": ridge})]


def _log_ratio(plain: Replayer, pair: Pair) -> float:
    """Of P′'s density to P's, at P′'s view of zero draws. Zero unless that view fixes the draws."""
    replayer, model = _modelled(plain, pair)
    if model.script.size > _MOST_DRAWS or plain.adversary.members:
        return 0.0
    response = model.response.toarray()
    rows, columns = response.any(axis=1), response.any(axis=0)
    ours = response[np.ix_(rows, columns)]
    if not ours.size or ours.shape[0] != ours.shape[1] or np.linalg.cond(ours) > 1e6:
        return 0.0
    assert isinstance(pair.change, Ridge)
    step = np.ptp(pair.change.knots) / (1e3 * np.abs(ours).max())
    nudges = step * np.eye(model.script.size)[columns]
    draws = np.vstack([np.zeros(model.script.size), nudges, -nudges])
    views = _run(replayer, pair, True, draws)[0]
    above, below = np.split((views[1:] - views[0]).T / step, 2, axis=1)
    straight = np.abs(above + below).max() <= STEADY / len(ours) / 10 * np.abs(above).max()
    shifts = _draws_giving(replayer, pair, views[0], columns)
    if not straight or above[~rows].any() or shifts is None:
        return 0.0
    laws = [LAWS[name].unit_log_density for name in model.laws[columns]]
    ratio = sum(
        float(law(np.zeros(())) - law(shift)) for law, shift in zip(laws, shifts, strict=True)
    )
    loss = ratio + np.linalg.slogdet(ours)[1] - np.linalg.slogdet(above[rows])[1]
    return float(loss) if math.isfinite(loss) else 0.0


def _draws_giving(replayer: Replayer, pair: Pair, view: Array, used: Mask) -> Array | None:
    """P's values of the `used` draws that give this view, if a run with them confirms it."""
    impulses = np.eye(len(used))[used]
    views = _run(replayer, pair, False, np.vstack([np.zeros(len(used)), impulses]))[0]
    draws = np.linalg.lstsq((views[1:] - views[0]).T, view - views[0])[0]
    found = _run(replayer, pair, False, (draws @ impulses)[None])[0][0]
    return draws if np.abs(found - view).max() <= SUMMED * np.abs(view - views[0]).max() else None
