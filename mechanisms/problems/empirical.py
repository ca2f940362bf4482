"""Costs from rows of data. Each trial resamples every agent's rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from mechanisms.arrays import Array, Integers, Mask, trials_innermost
from mechanisms.errors import InputError
from mechanisms.problems.clipping import clipped
from mechanisms.problems.persons import Persons
from mechanisms.problems.problem import ProblemCapability

Loss: TypeAlias = Callable[[Array, Array, Array, Array], Array]
"""(x, features, targets, weights) to the gradient of the weighted loss, for one agent.

The shapes are (trials, p), (rows, p), (rows,) and (trials, rows), and the result's is (trials, p).
"""
_FEW_ROWS = 500


def ridge(x: Array, features: Array, targets: Array, weights: Array) -> Array:
    """The gradient of Σ w (aᵀx − y)²."""
    return np.asarray(2 * (weights * (x @ features.T - targets)) @ features)


def logistic(x: Array, features: Array, targets: Array, weights: Array) -> Array:
    """The gradient of the cross-entropy, for targets of 0 and 1."""
    return np.asarray((weights * (_chances(x @ features.T) - targets)) @ features)


def _chances(products: Array) -> Array:
    return np.asarray((1 + np.tanh(products / 2)) / 2)


@dataclass(frozen=True, eq=False)
class Empirical:
    """Agent i's cost is its mean loss plus ω‖x‖². `clip` bounds its gradient's L1 norm.

    Attributes:
        by_person: A record is the mean of one person's rows with an agent, and not one row.
        attribute: The name of a column to be guessed, and its place, or −1 for the target.
    """

    features: tuple[Array, ...]
    targets: tuple[Array, ...]
    loss: Loss
    regularization: float
    clip: float | None = None
    persons: Persons | None = None
    by_person: bool = False
    attribute: tuple[str, int] | None = None
    start = None
    capabilities: ClassVar[frozenset[ProblemCapability]] = frozenset(
        {"many-trials", "optimum", "rows"}
    )

    @property
    def rows(self) -> int:
        return sum(map(len, self.targets))

    def records(self, agents: int) -> int:
        if self.by_person and self.persons:
            return int(np.count_nonzero(self.persons.holdings, axis=0).max())
        return max(map(len, self.targets))

    def owners_of_records(self, persons: Persons) -> Integers:
        """Each record's person, shaped (agents, records). It is −1 past an agent's last record."""
        owners = np.full((len(self.targets), self.records(len(self.targets))), -1)
        for agent, own in enumerate(persons.of_rows):
            held = np.unique(own) if self.by_person else own
            owners[agent, : len(held)] = held
        return owners

    def row_gradients(self, points: Array, features: Array, targets: Array) -> Array:
        """The gradient of each row at a point of its own, with the whole regularizer."""
        if self.loss in (ridge, logistic):  # whose gradient is the row times a function of aᵀx
            products = np.einsum("rp,rp->r", points, features)
            slopes = (
                2 * (products - targets) if self.loss is ridge else _chances(products) - targets
            )
            return np.asarray(slopes[:, None] * features + 2 * self.regularization * points)
        gradients = 2 * self.regularization * points
        rows, kinds = np.unique(np.column_stack([features, targets]), axis=0, return_inverse=True)
        order = np.argsort(kinds.ravel(), kind="stable")
        for row, at in zip(
            rows, np.split(order, np.cumsum(np.bincount(kinds.ravel()))), strict=False
        ):
            gradients[at] += self.loss(points[at], row[None, :-1], row[-1:], np.ones((len(at), 1)))
        return gradients

    def in_double_precision(self) -> Self:
        return self

    @property
    def dimension(self) -> int:
        """The number of features."""
        return int(self.features[0].shape[1])

    def draw(self, rng: np.random.Generator, trials: int, agents: int) -> "EmpiricalCosts":
        """A bootstrap: each agent draws as many rows as it has, with replacement."""
        sizes = map(len, self.targets)
        weights = (rng.multinomial(rows, np.full(rows, 1 / rows), trials) / rows for rows in sizes)
        return EmpiricalCosts(self, dict(enumerate(weights)), trials)

    def as_given(self) -> "EmpiricalCosts":
        """One trial, with every row counted once."""
        weights = (np.full((1, len(targets)), 1 / len(targets)) for targets in self.targets)
        return EmpiricalCosts(self, dict(enumerate(weights)), 1)

    def fit_of(self, models: Array) -> tuple[Literal["R²", "accuracy"], float] | None:
        """The task's own measure on all rows, averaged over the models. A user's loss has none."""
        targets = np.concatenate(self.targets)
        predictions = (np.concatenate([own @ x for own in self.features]) for x in models)
        if self.loss is ridge:
            return "R²", 1 - float(
                np.mean([np.mean((p - targets) ** 2) for p in predictions]) / targets.var()
            )
        if self.loss is logistic:
            return "accuracy", float(np.mean([np.mean((p > 0) == targets) for p in predictions]))
        return None

    def clipped(self, gradient: Array) -> Array:
        """Scale each gradient into the L1 ball, if there is one."""
        return clipped(gradient, self.clip)


@dataclass(frozen=True, eq=False)
class EmpiricalCosts:
    """The weight of each row in each trial, for the agents that are held.

    Unless the rows are `resampled`, each keeps its place among the records, or is zero there.
    """

    problem: Empirical
    weights: dict[int, Array]
    trials: int
    resampled: bool = True

    def gradient(self, x: Array) -> Array:
        return self.problem.clipped(self.unclipped(x))

    def oracle(self) -> Callable[[Array], Array]:
        return self.gradient

    def record_gradients(self, x: Array, chosen: Integers) -> Array:
        """A record is one of the rows that the agent drew, or a person's mean over those."""
        problem, gradients = self.problem, np.zeros((*chosen.shape, x.shape[2]))
        persons = problem.persons if problem.by_person else None
        for agent, weights in self.weights.items():
            counts, own = weights * len(problem.targets[agent]), chosen[:, agent]
            held = np.unique(persons.of_rows[agent]) if persons else np.arange(counts.shape[1])
            trials, slots = np.nonzero((own >= 0) & (own < len(held)))
            rows = held[own[trials, slots]]
            if not len(rows):
                continue
            if persons:
                sizes = persons.holdings[rows, agent]
                rows, places = persons.rows_of(agent, rows)
                shares = counts[trials[places], rows] / sizes[places]
                terms = shares[:, None] * self.of_rows(x, agent, trials[places], rows)
                found = np.add.reduceat(terms, np.cumsum(sizes) - sizes)
            elif self.resampled:
                repeats = np.rint(counts).astype(np.int64).ravel()
                drawn = np.repeat(np.indices(counts.shape)[1], repeats).reshape(counts.shape)
                found = self.of_rows(x, agent, trials, drawn[trials, rows])
            else:
                found = (counts[trials, rows] > 0)[:, None] * self.of_rows(x, agent, trials, rows)
            gradients[trials, agent, slots] = found
        return problem.clipped(gradients)

    def of_rows(self, x: Array, agent: int, trials: Integers, rows: Integers) -> Array:
        """The gradient of each of these rows of one agent, in the trial beside it."""
        features, targets = self.problem.features[agent], self.problem.targets[agent]
        return self.problem.row_gradients(x[:, agent][trials], features[rows], targets[rows])

    def unclipped(self, x: Array) -> Array:
        """The gradient of the cost itself."""
        problem, gradient = self.problem, trials_innermost(np.zeros(x.shape))
        for agent, weights in self.weights.items():
            own = np.ascontiguousarray(x[:, agent])
            if moments := self._moments.get(agent):
                loss = np.einsum("tpq,tq->tp", moments[0], own) - moments[1]
            else:
                loss = problem.loss(own, problem.features[agent], problem.targets[agent], weights)
            gradient[:, agent] = loss + 2 * problem.regularization * own
        return gradient

    @cached_property
    def _moments(self) -> dict[int, tuple[Array, Array]]:
        """For ridge, 2Σ w aaᵀ and 2Σ w y a, which stand for all of an agent's many rows."""
        problem, found = self.problem, {}
        for agent, weights in self.weights.items() if problem.loss is ridge else ():
            rows, targets = problem.features[agent], problem.targets[agent]
            if len(rows) > max(problem.dimension**2, _FEW_ROWS):
                products = [weights @ (rows * column[:, None]) for column in (*rows.T, targets)]
                found[agent] = 2 * np.stack(products[:-1], axis=1), 2 * products[-1]
        return found

    def optimum(self) -> Array:
        """Of the unclipped costs, by Newton steps that are halved until the gradient falls."""
        x = np.zeros((self.trials, self.problem.dimension))
        total = self._everywhere(x).sum(axis=1)
        goal = 1e-9 * max(float(np.abs(total).max()), 1.0)
        for _ in range(50):
            if np.abs(total).max() <= goal:
                return x
            step = np.linalg.solve(self._hessians(x).sum(axis=1), total[..., None])[..., 0]
            for _ in range(20):
                moved = self._everywhere(x - step).sum(axis=1)
                worse = np.linalg.norm(moved, axis=1) > np.maximum(
                    np.linalg.norm(total, axis=1), goal
                )
                if not worse.any():
                    break
                step[worse] /= 2
            x, total = x - step, moved
        raise InputError("the optimum could not be found: the cost must be smooth and convex")

    def curvature(self) -> tuple[float, float]:
        """μ is the regularizer's, which holds everywhere. L is taken at zero, on a few trials."""
        few = self.take(np.arange(min(self.trials, 20)))
        hessians = few._hessians(np.zeros((few.trials, self.problem.dimension)))
        return 2 * self.problem.regularization, float(np.linalg.eigvalsh(hessians).max())

    def take(self, trials: Integers) -> Self:
        return replace(
            self, weights={a: w[trials] for a, w in self.weights.items()}, trials=len(trials)
        )

    def changed(self, part: str, trial: int, agent: int, by: float) -> Self:
        raise InputError(f"a pair that changes a {part} is for sensor fusion, and not for data")

    def only(self, agents: Mask) -> Self:
        """The rows are the public population. Which of them an agent drew is its secret."""
        return replace(self, weights={a: w for a, w in self.weights.items() if agents[a]})

    def _everywhere(self, x: Array) -> Array:
        shape = (len(x), len(self.problem.targets), x.shape[1])
        return self.unclipped(np.broadcast_to(x[:, None], shape))

    def _hessians(self, x: Array) -> Array:
        at_x, nudge = self._everywhere(x), 1e-5
        columns = [self._everywhere(x + nudge * unit) - at_x for unit in np.eye(x.shape[1])]
        return np.stack(columns, axis=-1) / nudge
