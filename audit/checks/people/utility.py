"""What the trained models are worth to people who were not in the table."""

from contextlib import suppress
from statistics import fmean

import numpy as np

from audit.checks.check import Check, Measurements
from audit.checks.people.tables import table_of, weighted
from audit.planning.experiment import Experiment
from audit.runtime.store import UnitStore
from audit.runtime.units import Stages, Unit
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError
from mechanisms.problems.empirical import logistic, ridge
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import launch
from reports.results import Utility

_FOLDS, _REPEATS, _MOST_AGENTS = 5, 4, 10


def measure(experiment: Experiment) -> list[Utility]:
    """By cross-validation over whole persons. It is empty where there is nothing to measure."""
    run, (table, persons) = experiment.simulation, table_of(experiment)
    if table.loss not in (ridge, logistic) or persons.count < _FOLDS:
        return []
    seed = derive_seed(run.seed, "held out")
    folds = stream(seed, "folds").permutation(persons.count) % _FOLDS
    held_out = np.tile(np.arange(_FOLDS), _REPEATS)[:, None]
    costs = weighted(table, [1.0 * (folds[own] != held_out) for own in persons.of_rows])
    features, targets = np.concatenate(table.features), np.concatenate(table.targets)
    is_tested = folds[np.concatenate(persons.of_rows)] == held_out

    def score(predictions: Array) -> float:
        """Of each trial's predictions for every row, on the rows that it held out."""
        if table.loss is logistic:
            return float(((predictions > 0) == targets)[is_tested].mean())
        return 1 - float(((predictions - targets) ** 2)[is_tested].mean() / targets.var())

    size = run.network.size
    agents = np.unique(np.linspace(0, size - 1, _MOST_AGENTS).round().astype(np.int64))
    state = stream(seed, "start").standard_normal((len(held_out), size, table.dimension))
    with suppress(DivergedError, InputError):  # the check of accuracy names those
        process = launch(run.mechanism, run.setting, costs, state, seed)
        for _ in range(run.iterations):
            state = process.advance().state
        alone = (costs.only(np.arange(size) == agent).optimum() for agent in agents)
        mean = (~is_tested @ targets / (~is_tested).sum(axis=1))[:, None]
        found = Utility(
            measure="accuracy" if table.loss is logistic else "R²",
            held_out="persons" if table.persons else "rows",
            reached=fmean([score(state[:, agent] @ features.T) for agent in agents]),
            without_privacy=score(costs.optimum() @ features.T),
            alone=fmean([score(own @ features.T) for own in alone]),
            blind=score(mean - 0.5 * (table.loss is logistic) + 0 * targets),
        )
        return [found]
    return []


def _procedure(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
    yield [Unit("held-out utility", measure)]
    found.fields["utility"] = next(iter(store.read("held-out utility", list[Utility])), None)


CHECK = Check(_procedure, needs={"mechanism", "rows"})
