"""A lower bound on ε from the scores of sampled traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from audit.checks.epsilon.power import Curve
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
        counts = (_at_least(side, thresholds) for side in scores.choosing)
        bounds = mu_lower_bound(next(counts), next(counts), len(scores.choosing[0]), 0.999)
        choices.append((bounds.max(), thresholds[np.argmax(bounds)], scores.counted))
    _, threshold, counted = max(choices, key=lambda choice: choice[0])
    hits, alarms = (int((side >= threshold).sum()) for side in counted)
    return float(mu_lower_bound(hits, alarms, len(counted[0]), confidence))


def _at_least(scores: Array, thresholds: Array) -> np.ndarray:
    return len(scores) - np.searchsorted(np.sort(scores), thresholds)


def best_threshold(
    original: Array, adjacent: Array, aim: float | Curve, confidence: float = 0.999
) -> tuple[int, float, float]:
    """The side to flag, the threshold, and its bound, at a dp_delta or on a curve.

    Strict confidence shuns lucky tails.
    """
    curve = aim if callable(aim) else partial(epsilon_lower_bound, dp_delta=aim)
    best = (1, float(np.median(original)), 0.0)
    for sign, positives, negatives in ((1, original, adjacent), (-1, -adjacent, -original)):
        ordered, below = np.sort(positives), np.sort(negatives)
        ranks = np.concatenate(
            [np.geomspace(1, len(ordered), 200), np.linspace(1, len(ordered), 200)]
        )
        thresholds = np.unique(ordered[len(ordered) - ranks.round().astype(int)])
        hits, alarms = _at_least(positives, thresholds), _at_least(negatives, thresholds)
        bounds = curve(hits, alarms, len(original), confidence)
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
    rates = [_at_least(scores, thresholds) / len(scores) for scores in (negatives, positives)]
    return Series(x=rates[0].tolist(), y=rates[1].tolist())
