"""The two searches of the paper's remark on tuning, over the unit cube and on a fixed budget."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from mechanisms.arrays import Array

Objective: TypeAlias = Callable[[Array], float]


class _SpentError(Exception):
    """The budget of evaluations is used up."""


class _Budget:
    """Counts evaluations and remembers them. A point is never paid for twice."""

    def __init__(self, objective: Objective, evaluations: int) -> None:
        self._objective, self.evaluations = objective, evaluations
        self.seen: dict[tuple[float, ...], float] = {}
        self._calls = 0

    def __call__(self, point: Array) -> float:
        key = tuple(np.clip(point, 0, 1).tolist())
        self._calls += 1
        if key not in self.seen and len(self.seen) < self.evaluations:
            self.seen[key] = self._objective(np.array(key))
        if key not in self.seen or self._calls > 20 * self.evaluations:
            raise _SpentError
        return self.seen[key]

    def ranked(self) -> list[Array]:
        return [np.array(key) for key in sorted(self.seen, key=self.seen.__getitem__)]


def _optimizer(budget: _Budget, size: int, rng: np.random.Generator) -> None:
    """Differential evolution finds a basin on 40% of the budget, and Nelder–Mead descends it."""
    from scipy.optimize import differential_evolution, minimize

    share, bounds = int(0.4 * budget.evaluations), [(0, 1)] * size
    population = max(min(share // 2, 10 * size), 5)
    start = np.vstack([budget.ranked()[0], rng.random((population - 1, size))])
    generations = max(share // population - 1, 0)
    differential_evolution(
        budget, bounds, init=start, maxiter=generations, tol=0, polish=False, seed=rng
    )
    while True:
        best = budget.ranked()[0]
        steps = np.diag(rng.uniform(0.05, 0.15, size) * np.where(best < 0.5, 1, -1))
        options = {"initial_simplex": np.vstack([best, best + steps]), "xatol": 0.01, "fatol": 0.01}
        minimize(budget, best, method="Nelder-Mead", bounds=bounds, options=options)


def _coordinate(budget: _Budget, size: int, rng: np.random.Generator) -> None:
    """From the best random starts in turn, move one parameter at a time by a shrinking step."""
    for point in rng.random((budget.evaluations // 4, size)):
        budget(point)
    for point in budget.ranked():
        step = 0.12
        while step > 0.004:
            before = budget(point)
            for unit in np.eye(size):
                for move in (step * unit, -step * unit):
                    while budget(point + move) < budget(point):
                        point = np.clip(point + move, 0, 1)
            step *= 1 if budget(point) < before - 0.01 else 0.5


STRATEGIES = {"optimizer": _optimizer, "coordinate": _coordinate}


def explore(
    objective: Objective, start: Array, strategy: str, evaluations: int, rng: np.random.Generator
) -> list[Array]:
    """Every point that was evaluated, from the lowest value up. `start` is tried first."""
    budget = _Budget(objective, evaluations)
    with suppress(_SpentError):
        budget(start)
        STRATEGIES[strategy](budget, len(start), rng)
    return budget.ranked()
