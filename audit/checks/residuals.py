"""The squared distances from the optimum in one block of trials."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from audit.sources.simulation import Simulation
from mechanisms.arrays import Array
from mechanisms.problems.empirical import Empirical
from mechanisms.randomness import block_seed
from reports.results import Fit

_MODELS = 200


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
    fit: Fit | None = None


class ResidualLog:
    """Watches the states of one block of trials."""

    def __init__(self, run: Simulation, stop_below: float | None) -> None:
        trials, iterations = run.trials, run.iterations
        costs, start = run.setting.draw(block_seed(run.seed, run.block), trials)
        self._optimum, self._curvature = costs.optimum()[:, None], costs.curvature()
        self._problem, self._last = run.setting.problem, start
        self._stop_below, self._done = stop_below or 0, 0
        self._curves, self._parts = np.empty((3, iterations)), np.empty((iterations + 1, 2))
        self._trials = np.zeros((4, trials))
        self._trials[:3] = squared_norms(start - self._optimum)
        self._parts[0] = error_parts(start - self._optimum, self._trials[0])

    def add(self, state: Array) -> None:
        """Take in the next iteration's state."""
        _, halfway, residuals, reached = self._trials
        if self._done == self._curves.shape[1] // 2:
            halfway[:] = residuals
        errors, self._last = state - self._optimum, state
        residuals[:] = squared_norms(errors)
        ranks = [len(residuals) // 10, -1 - len(residuals) // 10]
        self._curves[:, self._done] = residuals.mean(), *np.sort(residuals)[ranks]
        self._done += 1
        self._parts[self._done] = error_parts(errors, residuals)
        if self._stop_below:
            reached[(reached == 0) & (residuals < self._stop_below)] = self._done

    def residuals(self) -> Residuals:
        """What was seen, once every iteration has been added."""
        return Residuals(self._curves, self._parts, self._trials, self._curvature, self._fit())

    def _fit(self) -> Fit | None:
        """Of some agents' last states, beside that of the exact optima of the same trials."""
        if "rows" not in self._problem.capabilities:
            return None
        problem, trials = cast(Empirical, self._problem), np.arange(_MODELS) % len(self._last)
        agents = np.linspace(0, self._last.shape[1], _MODELS, endpoint=False).astype(np.int64)
        reached, best = map(problem.fit_of, (self._last[trials, agents], self._optimum[trials, 0]))
        if reached is None or best is None:
            return None
        return Fit(measure=reached[0], reached=reached[1], without_privacy=best[1])


def squared_norms(errors: Array) -> Array:
    """For each trial, over all agents."""
    squares: Array = np.einsum("tap,tap->t", errors, errors)
    return squares


def error_parts(errors: Array, residuals: Array) -> tuple[float, float]:
    """E‖x̄ − x*‖², and the disagreement E‖x − 1x̄‖², which is the rest of the residual."""
    centre = float(squared_norms(errors.mean(axis=1, keepdims=True)).mean())
    return centre, max(float(residuals.mean()) - errors.shape[1] * centre, 0.0)
