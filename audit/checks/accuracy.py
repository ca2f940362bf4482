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


class ResidualLog:
    """Watches the states of one block of trials, which `seed` draws."""

    def __init__(
        self, setting: Setting, trials: int, iterations: int, seed: int, stop_below: float | None
    ) -> None:
        costs, start = setting.draw(seed, trials)
        self._optimum, self._curvature = costs.optimum()[:, None], costs.curvature()
        self._stop_below, self._done = stop_below or 0, 0
        self._curves, self._parts = np.empty((3, iterations)), np.empty((iterations + 1, 2))
        self._trials = np.zeros((4, trials))
        self._trials[:3] = _squares(start - self._optimum)
        self._parts[0] = _parts(start - self._optimum, self._trials[0])

    def add(self, state: Array) -> None:
        """Take in the next iteration's state."""
        _, halfway, residuals, reached = self._trials
        if self._done == self._curves.shape[1] // 2:
            halfway[:] = residuals
        errors = state - self._optimum
        residuals[:] = _squares(errors)
        ranks = [len(residuals) // 10, -1 - len(residuals) // 10]
        self._curves[:, self._done] = residuals.mean(), *np.partition(residuals, ranks)[ranks]
        self._done += 1
        self._parts[self._done] = _parts(errors, residuals)
        reached[(reached == 0) & (residuals < self._stop_below)] = self._done

    def residuals(self) -> Residuals:
        """What was seen, once every iteration has been added."""
        return Residuals(self._curves, self._parts, self._trials, self._curvature)


def measure_residuals(
    mechanism: Mechanism,
    setting: Setting,
    trials: int,
    iterations: int,
    seed: int,
    stop_below: float | None,
) -> Residuals:
    """Run one block of trials."""
    log = ResidualLog(setting, trials, iterations, seed, stop_below)
    process = launch(mechanism, setting, *setting.draw(seed, trials), seed)
    for _ in range(iterations):
        log.add(process.advance().state)
    return log.residuals()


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
