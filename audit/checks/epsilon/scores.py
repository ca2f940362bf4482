"""Scores that tell the outputs of a program on one input from those on the other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from audit.estimators.threads import one_thread
from mechanisms.arrays import Array
from mechanisms.randomness import stream

_TREE_COLUMNS, _FURTHEST = 32, 1e6


@dataclass(frozen=True)
class Scorer:
    """`apply` gives a column for each name. Each is larger for rows like the first input's."""

    names: list[str]
    apply: Callable[[Array], Array]


def fit_scorer(ours: Array, theirs: Array) -> Scorer:
    """The tables have a row for each call."""
    unwrap = _unwrapping(np.vstack([ours, theirs]))
    both = unwrap(np.vstack([ours, theirs]))
    centre, size = np.median(both, axis=0), np.abs(both).max(axis=0) + 1e-300
    spread = (both / size).std(axis=0) * size
    kept = spread > 0

    def standard(table: Array) -> Array:
        scaled = (unwrap(table)[:, kept] - centre[kept]) / spread[kept]
        return np.asarray(scaled.clip(-_FURTHEST, _FURTHEST))

    first, second = standard(ours), standard(theirs)
    means = first.mean(axis=0), second.mean(axis=0)
    gap, residuals = means[0] - means[1], np.vstack([first - means[0], second - means[1]])
    # The ridge keeps a direction in which neither side varies, which is the best one.
    direction = np.linalg.solve(residuals.T @ residuals / len(both) + 1e-10 * np.eye(len(gap)), gap)
    direction /= np.abs(direction).max(initial=0.0) or 1.0
    strongest, repeats = (
        np.argsort(-np.abs(gap), kind="stable")[:_TREE_COLUMNS],
        _repeats(ours, theirs),
    )

    def formulas(values: Array) -> Array:
        leaning = (values - means[1]) * np.sign(gap)
        return np.column_stack(
            [
                values @ direction,
                values @ gap,
                (np.abs(values - means[1]) - np.abs(values - means[0])).sum(axis=1),
                leaning.max(axis=1, initial=-_FURTHEST),
                leaning.min(axis=1, initial=_FURTHEST),
            ]
        ).round(9)

    def features(values: Array, simple: Array) -> Array:
        return np.hstack([values[:, strongest], simple])

    trees = boosted_trees(*(features(values, formulas(values)) for values in (first, second)))

    def apply(table: Array) -> Array:
        simple = formulas(values := standard(table))
        return np.column_stack([simple, repeats(table), trees(features(values, simple))])

    names = [
        "a linear discriminant",
        "a projection on the difference of the means",
        "a Laplace-shaped sum of residuals",
        "the largest value",
        "the smallest value",
        "a table of the outputs that repeat",
        "boosted trees",
    ]
    return Scorer(names, apply)


def _unwrapping(table: Array) -> Callable[[Array], Array]:
    """Whole numbers that lie at both ends of a range of 2ⁿ are taken to be sums modulo that."""
    whole = ((table == np.round(table)) & (table >= 0) & (table < 2**53)).all(axis=0)
    moduli = np.exp2(np.ceil(np.log2(np.where(whole, table.max(axis=0), 0) + 1)))

    def centred(values: Array) -> Array:
        return np.asarray(values - moduli * (values >= moduli / 2))

    with np.errstate(all="ignore"):
        wraps = whole & (centred(table).std(axis=0) < table.std(axis=0) / 2)
    moduli = moduli * wraps
    return centred if wraps.any() else lambda values: values


def _repeats(ours: Array, theirs: Array) -> Callable[[Array], Array]:
    """The log ratio of an exact output's counts, if it came more than once, and else zero."""
    factors = stream(0, "hash").integers(2**63, size=ours.shape[1], dtype=np.uint64) | np.uint64(1)

    def hashed(table: Array) -> np.ndarray:
        bits = np.ascontiguousarray(table).view(np.uint64)
        return np.asarray((bits ^ (bits >> np.uint64(31))) @ factors)

    keys, places = np.unique(np.append(hashed(ours), hashed(theirs)), return_inverse=True)
    first, second = (np.bincount(own, minlength=len(keys)) for own in np.split(places, [len(ours)]))
    ratios = np.log((first + 0.5) / (second + 0.5)) * (np.maximum(first, second) > 1)

    def score(table: Array) -> Array:
        at = np.searchsorted(keys, own := hashed(table)).clip(max=len(keys) - 1)
        return np.where(keys[at] == own, ratios[at], 0.0)

    return score


def boosted_trees(ours: Array, theirs: Array) -> Callable[[Array], Array]:
    """A score that is larger for rows which look like ours."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    trees = HistGradientBoostingClassifier(
        max_iter=30, learning_rate=0.2, max_leaf_nodes=8, early_stopping=False, random_state=0
    )
    with one_thread():
        trees.fit(np.vstack([ours, theirs]), np.arange(len(ours) + len(theirs)) < len(ours))

    def score(table: Array) -> Array:
        with one_thread():
            return np.asarray(trees.decision_function(table))

    return score
