"""A lower bound on ε from the scores of sampled traces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from audit.estimators.epsilon_bounds import epsilon_lower_bound, mu_lower_bound
from audit.loss.verdict import Attacked
from mechanisms.arrays import Array
from reports.results import Distinguishing, Series


@dataclass(frozen=True)
class Scores:
    """Scores of P's traces and of P′'s: some to choose the threshold on, and others to count."""

    choosing: tuple[Array, Array]
    counted: tuple[Array, Array]


def count_errors(
    scores: Scores,
    confidence: float,
    dp_delta: float,
    *,
    pair: str,
    score: str,
    iterations: int,
    chosen: tuple[int, float, float] | None = None,
) -> Attacked:
    """Only the count enters the bound, so no amount of choosing before it can inflate that."""
    sign, threshold, _ = chosen or best_threshold(*scores.choosing, dp_delta)
    original, adjacent = scores.counted
    trials = len(original)
    positives, negatives = (original, adjacent) if sign > 0 else (-adjacent, -original)
    hits, alarms = int((positives >= threshold).sum()), int((negatives >= threshold).sum())
    details = Distinguishing(
        pair=pair,
        score=score,
        confidence=confidence,
        trials=trials,
        iterations=iterations,
        most=float(epsilon_lower_bound(trials, 0, trials, confidence, dp_delta)),
        true_positives=hits,
        false_positives=alarms,
        roc=_roc(positives, negatives),
    )
    bound = float(epsilon_lower_bound(hits, alarms, trials, confidence, dp_delta))
    return Attacked(bound, details)


def gaussian_mu(candidates: Sequence[Scores], confidence: float) -> float:
    """A lower bound on μ from the best score and threshold (Nasr et al. 2023)."""
    choices = []
    for scores in candidates:
        thresholds = np.quantile(np.concatenate(scores.choosing), np.linspace(0.02, 0.98, 49))
        counts = (at_least(side, thresholds) for side in scores.choosing)
        bounds = mu_lower_bound(next(counts), next(counts), len(scores.choosing[0]), 0.999)
        choices.append((bounds.max(), thresholds[np.argmax(bounds)], scores.counted))
    _, threshold, counted = max(choices, key=lambda choice: choice[0])
    hits, alarms = (int((side >= threshold).sum()) for side in counted)
    return float(mu_lower_bound(hits, alarms, len(counted[0]), confidence))


def at_least(scores: Array, thresholds: Array) -> np.ndarray:
    """How many scores reach each threshold."""
    return len(scores) - np.searchsorted(np.sort(scores), thresholds)


def best_threshold(original: Array, adjacent: Array, dp_delta: float) -> tuple[int, float, float]:
    """The side to flag, the threshold, and its bound. Strict confidence shuns lucky tails."""

    def bounds(positives: Array, negatives: Array, thresholds: Array) -> Array:
        hits, alarms = at_least(positives, thresholds), at_least(negatives, thresholds)
        return epsilon_lower_bound(hits, alarms, len(original), 0.999, dp_delta)

    return best_test(original, adjacent, bounds)


def best_test(
    original: Array, adjacent: Array, promise: Callable[[Array, Array, Array], Array]
) -> tuple[int, float, float]:
    """The same, by what each threshold promises, given the positives and the negatives."""
    best = (1, float(np.median(original)), 0.0)
    for sign, positives, negatives in ((1, original, adjacent), (-1, -adjacent, -original)):
        ordered, below = np.sort(positives), np.sort(negatives)
        ranks = np.concatenate(
            [np.geomspace(1, len(ordered), 200), np.linspace(1, len(ordered), 200)]
        )
        thresholds = np.unique(ordered[len(ordered) - ranks.round().astype(int)])
        bounds = promise(positives, negatives, thresholds)
        if bounds.max() > best[2]:
            threshold = thresholds[np.argmax(bounds)]
            # Move halfway to the next negative, so that fresh positives nearby are caught too.
            nearest = below[below < threshold].max(initial=-np.inf)
            middle = threshold if np.isinf(nearest) else threshold / 2 + nearest / 2
            best = (sign, float(middle), float(bounds.max()))
    return best


def _roc(positives: Array, negatives: Array) -> Series:
    pooled = np.sort(np.concatenate([positives, negatives]))
    tail = np.geomspace(1, len(pooled), 60).astype(int)
    ranks = np.concatenate([len(pooled) - tail, np.linspace(0, len(pooled) - 1, 60).astype(int)])
    thresholds = np.append(np.unique(pooled[ranks]), np.inf)[::-1]
    rates = [at_least(scores, thresholds) / len(scores) for scores in (negatives, positives)]
    return Series(x=rates[0].tolist(), y=rates[1].tolist())
