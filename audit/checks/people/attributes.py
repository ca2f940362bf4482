"""Given a person's other columns, how much do the messages help to guess one more?"""

import numpy as np
from scipy.special import softmax

from attacks.adversary import Adversary
from audit.checks.check import Check, single_unit
from audit.checks.people.likelihood import calibrate, gaps_of, in_parts
from audit.checks.people.tables import supposing, table_of, without
from audit.planning.experiment import Experiment
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.errors import InputError
from mechanisms.problems.empirical import Empirical
from mechanisms.problems.persons import Persons
from mechanisms.randomness import derive_seed, stream
from reports.results import AttributeGuess

_CANDIDATES, _TRIALS, _FOLDS, _RESAMPLES = 15, 200, 10, 2000
_FEWEST_PERSONS = 5


def measure(experiment: Experiment) -> list[AttributeGuess]:
    """A person's value is the mean over their rows. The adversary tries some values for it."""
    table, persons = table_of(experiment)
    assert table.attribute is not None
    name, column = table.attribute
    if persons.count < _FEWEST_PERSONS:
        raise InputError(f"guessing a column needs {_FEWEST_PERSONS} persons, got {persons.count}")
    means = _means(table, persons)
    values, others = means[:, column], np.delete(means, column, axis=1)
    levels = np.unique(values.round(12))
    levels = (
        levels if len(levels) <= _CANDIDATES else np.linspace(levels[0], levels[-1], _CANDIDATES)
    )
    priors = _log_priors(others, values, levels, experiment.source.seed)
    order = stream(experiment.source.seed, "attributes").permutation(persons.count)
    about = np.resize(order, min(_TRIALS, experiment.source.trials))
    found = []
    for adversary, logs in _log_likelihoods(experiment, about, levels, values, column).items():
        is_outside = persons.holdings[about][:, list(adversary.members)].sum(axis=1) == 0
        guesses = (softmax(priors[about] + own, axis=1) @ levels for own in (0.0, logs))
        errors = np.stack([(own - values[about]) ** 2 / values.var() for own in guesses])
        errors[1] *= is_outside  # a coalition reads the values in its own table
        found.append(_record(experiment, adversary, name, errors, about, is_outside))
    return found


def _means(table: Empirical, persons: Persons) -> Array:
    """Each person's features, and then their target."""
    rows = np.column_stack([np.concatenate(table.features), np.concatenate(table.targets)])
    owners, sums = np.concatenate(persons.of_rows), np.zeros((persons.count, rows.shape[1]))
    np.add.at(sums, owners, rows)
    return np.asarray(sums / np.bincount(owners)[:, None])


def _log_priors(others: Array, values: Array, levels: Array, seed: int) -> Array:
    """By ridge regression on the other columns, fitted on other persons."""
    from sklearn.linear_model import RidgeCV  # it is slow to load
    from sklearn.model_selection import KFold, cross_val_predict

    folds = KFold(min(_FOLDS, len(values)), shuffle=True, random_state=seed % 2**32)
    standard = others / np.maximum(others.std(axis=0), 1e-12)
    model = RidgeCV(np.geomspace(1e-3, 1e5, 17))
    predicted = cross_val_predict(model, standard, values, cv=folds)
    variance = max(float(np.mean((predicted - values) ** 2)), 1e-12 * values.var())
    return np.asarray(-((levels - predicted[:, None]) ** 2) / (2 * variance))


def _log_likelihoods(
    experiment: Experiment, about: Integers, levels: Array, values: Array, column: int
) -> dict[Adversary, Array]:
    """Shaped (trials, levels)."""
    (table, persons), adversaries = table_of(experiment), list(experiment.threats)
    model = calibrate(experiment, about)[0]
    found = {adversary: np.zeros((len(about), len(levels))) for adversary in adversaries}
    for number, part in enumerate(in_parts(experiment, len(about))):
        own, whole = about[part], without(table, persons, np.full(len(part), -1))
        tried = [supposing(table, persons, own, level - values[own], column) for level in levels]
        seed, guessing = (
            derive_seed(experiment.source.seed, "attributes", number, n) for n in (0, 1)
        )
        for gaps in gaps_of(experiment, whole, own, tried, adversaries, seed, guessing):
            found[gaps.place[0]][part] += model.log_likelihoods(gaps)[1:].T
    return found


def _record(
    experiment: Experiment,
    adversary: Adversary,
    name: str,
    errors: Array,
    about: Integers,
    is_outside: Mask,
) -> AttributeGuess:
    """It is about those outside the coalition, if there are any. The interval resamples persons."""
    counted = is_outside if is_outside.any() else ~is_outside
    places = np.unique(about[counted], return_inverse=True)[1]
    by_person = np.stack([np.bincount(places, own[counted]) for own in errors]) / np.bincount(
        places
    )
    count, tail = by_person.shape[1], (1 - experiment.scenario.confidence) / 2
    drawn = stream(experiment.source.seed, "resampled persons").integers(
        count, size=(_RESAMPLES, count)
    )
    resampled = np.sqrt(by_person[:, drawn].mean(axis=2))
    low, high = np.quantile(resampled[0] - resampled[1], [tail, 1 - tail]).tolist()
    before, after = np.sqrt(by_person.mean(axis=1)).tolist()
    return AttributeGuess(
        threat=experiment.threats[adversary].label,
        column=name,
        persons=count,
        error_without=before,
        error_with=after,
        gain_interval=(low, high),
    )


def _is_wanted(experiment: Experiment) -> bool:
    return table_of(experiment)[0].attribute is not None


CHECK = Check(
    single_unit("attributes", measure, list[AttributeGuess], into="attributes"),
    needs={"mechanism", "rows"},
    when=_is_wanted,
    long_units=lambda _: 1,
)
