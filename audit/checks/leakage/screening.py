"""Finds which of many columns tell of a secret, or of a simple function of it.

Each half of the trials chooses and fits for the other, so no trial's guess has seen its secret.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from audit.checks.leakage.partners import linked_order
from audit.checks.leakage.subsets import best_subsets, predicted, standardized, windows
from audit.estimators.directions import halves_of
from audit.estimators.m_nmi import CHOOSING_ROWS
from mechanisms.arrays import Array, Integers

_ORDERED_ROWS, _ORDERED_WORK = 128, 20_000_000
_WORTH_READING = 2.5
"""A guess that is fewer deviations than this from chance, on the other half, is not scored."""

_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "the norm": lambda s: np.sqrt((s * s).sum(axis=0)),
    "the squared norm": lambda s: (s * s).sum(axis=0),
    "the L1 norm": lambda s: np.abs(s).sum(axis=0),
    "the largest absolute entry": lambda s: np.abs(s).max(axis=0),
    "the largest entry": lambda s: s.max(axis=0),
    "the smallest entry": lambda s: s.min(axis=0),
    "the sum": lambda s: s.sum(axis=0),
    "the median": lambda s: np.median(s, axis=0),
    "the standard deviation": lambda s: s.std(axis=0),
    "the place of the largest entry": lambda s: s.argmax(axis=0) * 1.0,
    "the place of the largest absolute entry": lambda s: np.abs(s).argmax(axis=0) * 1.0,
    "the number of positive entries": lambda s: (s > 0).sum(axis=0) * 1.0,
}


@dataclass(frozen=True)
class Candidate:
    """A guess at the secret, or at the part of it that `about` names.

    Attributes:
        columns: Those that the guess was made from.
    """

    about: str | None
    secret: Array
    guess: Array
    columns: Integers


def screen(table: Array, series: Integers, secret: Array) -> tuple[list[Candidate], int]:
    """The guesses worth scoring, the first at the whole secret, and how many were tried."""
    trials, dimension = secret.shape
    columns, halves = table.T, halves_of(trials)
    names, targets = _targets(secret)
    choosing = [half[: max(CHOOSING_ROWS, 4 * dimension)] for half in halves]
    samples = [standardized(columns.take(rows, axis=1)) for rows in choosing]
    orders = [np.arange(len(columns)), np.argsort(series, kind="stable")]
    if len(columns) > 16:
        orders.append(linked_order(np.hstack([sample[:, :96] for sample in samples])))
    if (orders[1] == orders[0]).all():
        del orders[1]

    estimates = np.empty_like(targets)
    used: list[list[Integers]] = []
    for known, fresh, rows, sample in zip(halves, halves[::-1], choosing, samples, strict=True):
        runs = list(windows(orders, len(rows), dimension))
        used.append(best_subsets(sample, standardized(targets[:, rows]), runs))
        for target, chosen in enumerate(used[-1]):
            part = columns[chosen]
            estimates[target, fresh] = predicted(
                part[:, known], targets[target, known], part[:, fresh]
            )
    fits = (standardized(estimates) * standardized(targets)).sum(axis=1) * np.sqrt(trials)

    def candidate(target: int, guess: Array, chosen: Integers) -> Candidate:
        return Candidate(names[target], targets[target, :, None], guess[:, None], chosen)

    first, second = int(np.argmax(fits[:dimension])), dimension + int(np.argmax(fits[dimension:]))
    candidates = [
        Candidate(None, secret, estimates[:dimension].T, np.union1d(*(u[first] for u in used)))
    ]
    if fits[second] > _WORTH_READING:
        candidates.append(
            candidate(second, estimates[second], np.union1d(*(u[second] for u in used)))
        )
    target, picks, merit = _single_columns(samples, [targets[:, rows] for rows in choosing])
    if merit > _WORTH_READING:
        candidates.append(
            candidate(target, _matched(_crossed(columns, halves, picks), targets[target]), picks)
        )
    if 1 < dimension < len(choosing[0]) * 0.8:
        picks, merit = _combined_columns(samples, [secret[rows] for rows in choosing])
        if merit > _WORTH_READING:
            candidates.append(
                Candidate(None, secret, _crossed(columns, halves, picks)[:, None], picks)
            )
    return candidates, 2 * len(targets) - dimension + 1 + (dimension > 1)


def _targets(secret: Array) -> tuple[list[str | None], Array]:
    """Its coordinates, and then the functions that software tends to log."""
    rows, dimension = secret.T, secret.shape[1]
    if dimension == 1:
        return [None, "the absolute value"], np.vstack([rows, np.abs(rows)])
    names: list[str | None] = [f"coordinate {axis + 1}" for axis in range(dimension)]
    names += [*_FUNCTIONS, *(f"the absolute value of {name}" for name in names[:16])]
    scaled = rows / np.abs(rows).max()  # so that squares cannot overflow
    values = [rows, *(function(scaled) for function in _FUNCTIONS.values()), np.abs(rows[:16])]
    return names, np.vstack(values)


def _single_columns(samples: list[Array], targets: list[Array]) -> tuple[int, Integers, float]:
    """The target that one column tells most of, each half's column, and how well that holds up.

    Three statistics on ranks cover a relation that rises or falls, one of V shape, and any other
    function. The last, after Chatterjee (2021), is how alike neighbours are in the target's order.
    """
    merits = []
    for sample, own in zip(samples, targets, strict=True):
        count, rows = sample.shape
        levels = np.linspace(-1, 1, rows, dtype=np.float32)
        ranks = np.empty((count, rows), dtype=np.float32)
        np.put_along_axis(ranks, np.argsort(sample, axis=1), levels, axis=1)
        aims = standardized(np.array([_ranks(aim) for aim in own])).astype(np.float32)
        folded = np.abs(ranks) - np.abs(levels).mean()
        rising = np.abs(aims @ ranks.T) / np.linalg.norm(levels)
        merit = np.maximum(rising, np.abs(aims @ folded.T) / np.linalg.norm(folded[0])) * rows**0.5
        few = np.ascontiguousarray(ranks[:, :_ORDERED_ROWS].T)
        for target in range(min(len(own), max(_ORDERED_WORK // few.size, 4))):
            ordered = few[np.argsort(own[target, :_ORDERED_ROWS], kind="stable")]
            alike = np.einsum("ij,ij->j", ordered[1:], ordered[:-1]) * 3 / len(few) ** 0.5
            np.maximum(merit[target], alike, out=merit[target])
        merits.append(merit * sample.any(axis=1))
    picks, every = [merit.argmax(axis=1) for merit in merits], np.arange(len(targets[0]))
    held_out = (merits[1][every, picks[0]] + merits[0][every, picks[1]]) / 2**0.5
    target = int(np.argmax(held_out.round(3)))
    return target, np.array([pick[target] for pick in picks]), float(held_out[target]) - 1


def _combined_columns(samples: list[Array], secrets: list[Array]) -> tuple[Integers, float]:
    """Each half's column that is nearest to some weighted sum of the secret's coordinates."""
    merits = []
    for sample, secret in zip(samples, secrets, strict=True):
        rows, dimension = secret.shape
        basis = np.linalg.qr(standardized(secret.T).T)[0]
        left = np.maximum(1 - ((sample @ basis) ** 2).sum(axis=1), 1e-12)
        merits.append((-(rows - dimension / 2) * np.log(left) - dimension) / np.sqrt(2 * dimension))
    picks = np.array([int(np.argmax(merit)) for merit in merits])
    return picks, float(merits[1][picks[0]] + merits[0][picks[1]]) / 2**0.5


def _crossed(columns: Array, halves: tuple[Integers, Integers], picks: Integers) -> Array:
    """For each half, the column that the other picked. Two columns are put on one scale."""
    if picks[0] == picks[1]:
        return np.array(columns[picks[0]])
    first, second = standardized(columns[picks])
    guess = first.copy()
    guess[halves[0]] = second[halves[0]] * (1 if first @ second >= 0 else -1)
    return np.asarray(guess)


def _matched(guess: Array, target: Array) -> Array:
    """A monotone map of the guess onto the target's quantiles, which changes no information.

    The estimator falls short on a relation that is exact but strongly curved.
    """
    places = _ranks(guess)
    if np.cov(places, _ranks(target))[0, 1] < 0:
        places = len(guess) - 1 - places
    matched = np.interp(places, np.arange(len(target)), np.sort(target))
    return np.asarray(matched if len(np.unique(matched)) == len(np.unique(guess)) else guess)


def _ranks(values: Array) -> Array:
    """From 0, with ties at their average. SciPy's own takes half a second to load."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(np.cumsum(counts) - (counts + 1) / 2)[places]
