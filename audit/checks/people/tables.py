"""The table as it is, and with some persons left out or changed in each trial."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from audit.planning.experiment import Experiment
from mechanisms.arrays import Array, Integers
from mechanisms.problems.empirical import Empirical, EmpiricalCosts
from mechanisms.problems.persons import Persons


def table_of(experiment: Experiment) -> tuple[Empirical, Persons]:
    """Without a column of persons, each row is one."""
    table = cast(Empirical, experiment.simulation.setting.problem)
    return table, table.persons or Persons.one_for_each_row([len(own) for own in table.targets])


def without(table: Empirical, persons: Persons, absent: Integers) -> EmpiricalCosts:
    """Trial t lacks the person `absent[t]`, or nobody for −1. Other rows keep their weight."""
    weights = ((own != absent[:, None]) / len(own) for own in persons.of_rows)
    return EmpiricalCosts(table, dict(enumerate(weights)), len(absent), resampled=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Supposed(EmpiricalCosts):
    """In trial t, `changes[t]` is added to one column of all the rows of the person `about[t]`.

    Attributes:
        column: A feature's place, or −1 for the target.
    """

    persons: Persons
    about: Integers
    changes: Array
    column: int

    def of_rows(self, x: Array, agent: int, trials: Integers, rows: Integers) -> Array:
        """As they would be."""
        table = self.problem
        features, targets = table.features[agent][rows], table.targets[agent][rows]
        is_changed = self.persons.of_rows[agent][rows] == self.about[trials]
        values = targets if self.column < 0 else features[:, self.column]
        values += is_changed * self.changes[trials]
        return table.row_gradients(x[trials, agent], features, targets)

    def unclipped(self, x: Array) -> Array:
        """The real gradient, and what the change adds to it."""
        gradient = super().unclipped(x)
        for agent, weights in self.weights.items():
            rows, trials = self.persons.rows_of(agent, self.about)
            added = self.of_rows(x, agent, trials, rows) - super().of_rows(x, agent, trials, rows)
            np.add.at(gradient[:, agent], trials, weights[trials, rows][:, None] * added)
        return gradient


def supposing(
    table: Empirical, persons: Persons, about: Integers, changes: Array, column: int
) -> Supposed:
    """Everyone is present."""
    whole = without(table, persons, np.full(len(about), -1))
    return Supposed(
        table,
        whole.weights,
        whole.trials,
        resampled=False,
        persons=persons,
        about=about,
        changes=changes,
        column=column,
    )


def weighted(table: Empirical, present: list[Array]) -> EmpiricalCosts:
    """Each agent's cost is the mean over the rows that are marked, in each trial."""
    weights = (own / np.maximum(own.sum(axis=1, keepdims=True), 1) for own in present)
    return replace(
        table.as_given(), weights=dict(enumerate(weights)), trials=len(present[0]), resampled=False
    )
