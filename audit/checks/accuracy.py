"""How near a mechanism gets to the optimum, how soon, and whether it diverges."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mechanisms.arrays import Array
from mechanisms.errors import DivergedError
from mechanisms.mechanism import Conditions, Mechanism
from mechanisms.randomness import derive_seed
from mechanisms.simulation import Setting, launch
from reports.results import Accuracy, Stopping, Theory


@dataclass(frozen=True)
class Residuals:
    """‖x(k) − x*‖² in one block of trials.

    Attributes:
        curves: The mean, the 10th and the 90th percentile, at each iteration.
        parts: The error of the average, and the disagreement, from the start on.
        trials: For each trial, the first, the halfway and the last value, and the iteration at
            which it fell under the target, or 0.
    """

    curves: Array
    parts: Array
    trials: Array
    curvature: tuple[float, float]


def measure_residuals(
    mechanism: Mechanism,
    setting: Setting,
    trials: int,
    iterations: int,
    seed: int,
    stop_below: float | None = None,
) -> Residuals:
    """Run one block of trials."""
    costs, start = setting.draw(seed, trials)
    optimum = costs.optimum()[:, None]
    process = launch(mechanism, setting, costs, start, seed)
    curves, reached = np.empty((3, iterations)), np.zeros(trials, dtype=np.int64)
    residuals = halfway = initial = _squares(start - optimum)
    parts = [_parts(start - optimum, initial)]
    for k in range(iterations):
        if k == iterations // 2:
            halfway = residuals
        errors = process.advance().state - optimum
        residuals = _squares(errors)
        ordered = np.sort(residuals)
        curves[:, k] = residuals.mean(), ordered[trials // 10], ordered[-1 - trials // 10]
        parts.append(_parts(errors, residuals))
        reached[(reached == 0) & (residuals < (stop_below or 0))] = k + 1
    ends = np.stack([initial, halfway, residuals, reached])
    return Residuals(curves, np.array(parts), ends, costs.curvature())


def judge_accuracy(
    mechanism: Mechanism, setting: Setting, blocks: Iterable[Residuals], stop_below: float | None
) -> Accuracy:
    """Put the blocks together. The percentiles are averaged over them.

    Raises:
        DivergedError: 1% of trials ended far off and still moving away.
    """
    curves: Array = np.zeros(1)
    parts: Array = np.zeros(1)
    ends, curvatures = [], []
    for block in blocks:
        size = block.trials.shape[1]
        curves, parts = curves + size * block.curves, parts + size * block.parts
        ends.append(block.trials)
        curvatures.append(block.curvature)
    initial, halfway, residuals, reached = np.hstack(ends)
    trials, iterations = len(initial), curves.shape[1]
    curves, parts = curves / trials, parts / trials
    # Large noise also gives a large residual, but not one that grows geometrically.
    runaway = (residuals > 1e4 * initial.mean()) & (residuals > 10 * halfway)
    if runaway.mean() >= 0.01:
        raise DivergedError(
            f"in {runaway.sum():,} of {trials:,} trials the residual grew from about "
            f"{initial.mean():.2g} to {np.median(residuals[runaway]):.2g}, and was still growing "
            f"at iteration {iterations}"
        )
    c1, c2 = np.max(parts, axis=0).tolist()
    curvature = min(low for low, _ in curvatures), max(high for _, high in curvatures)
    conditions = _conditions(setting, curvature, c1, c2)
    mean, low, high = curves.tolist()
    return Accuracy(
        residual=mean[-1],
        distance=float(np.sqrt(residuals).mean()),
        deviation=float(residuals.max() * (residuals / max(residuals.max(), 1e-300)).std()),
        mean=mean,
        low=low,
        high=high,
        stopping=None
        if stop_below is None
        else Stopping(below=stop_below, iterations=[int(k) or None for k in reached]),
        theory=_theory(mechanism, conditions, float(parts[-1, 0])),
    )


def final_residual(
    mechanism: Mechanism, setting: Setting, trials: int, iterations: int, seed: int
) -> float:
    """The mean residual at the last iteration, and nothing else."""
    costs, start = setting.draw(seed, trials)
    process, state = launch(mechanism, setting, costs, start, seed), start
    for _ in range(iterations):
        state = process.advance().state
    return float(_squares(state - costs.optimum()[:, None]).mean())


@lru_cache(maxsize=1)
def conditions_at_start(setting: Setting, seed: int) -> Conditions:
    """For a bound that is used before any run: c₁ and c₂ are the errors of the start."""
    costs, start = setting.draw(derive_seed(seed, "conditions"), 100)
    errors = start - costs.optimum()[:, None]
    c1, c2 = _parts(errors, _squares(errors))
    return _conditions(setting, costs.curvature(), c1, c2)


def _conditions(
    setting: Setting, curvature: tuple[float, float], c1: float, c2: float
) -> Conditions:
    public = setting.network, setting.delta, setting.noise_factor, setting.problem.dimension
    return Conditions(*public, *curvature, c1, c2)


def _squares(errors: Array) -> Array:
    squares: Array = np.einsum("tap,tap->t", errors, errors)
    return squares


def _parts(errors: Array, residuals: Array) -> tuple[float, float]:
    """E‖x̄ − x*‖², and the disagreement E‖x − 1x̄‖², which is the rest of the residual."""
    centre = float(_squares(errors.mean(axis=1, keepdims=True)).mean())
    return centre, max(float(residuals.mean()) - errors.shape[1] * centre, 0.0)


def _theory(mechanism: Mechanism, conditions: Conditions, measured: float) -> Theory | None:
    bound = mechanism.accuracy_bound(conditions)
    if bound is None:
        return None
    return Theory(
        bound=bound.value,
        applies=bound.applies,
        measured=measured,
        convexity=conditions.convexity,
        smoothness=conditions.smoothness,
        c1=conditions.c1,
        c2=conditions.c2,
    )
