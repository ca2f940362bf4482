"""A lower bound on ε from an eavesdropper that tries to tell P from P′."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from audit.epsilon.bounds import epsilon_lower_bound
from audit.epsilon.distinguisher import Distinguisher, fit_scores, horizon
from audit.epsilon.likelihood import sampled_losses
from audit.replay.search import Replayed, Search
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from reports.results import Distinguishing, Series

_CHOICE_TRIALS = 1000
EXACT_SCORE = "the exact likelihood ratio"


@dataclass(frozen=True)
class Outcome:
    """The bound, how it came about, and the largest exact loss among the sampled traces."""

    bound: float
    details: Distinguishing
    largest_loss: float | None


@dataclass(frozen=True)
class Test:
    """`sample(trials, purpose, primed)` scores fresh traces; each purpose has its own stream."""

    pair: str
    score: str
    iterations: int
    sample: Callable[[int, str, bool], Array]


def attack_epsilon(
    search: Search, exact: bool, trials: int, confidence: float, dp_delta: float
) -> Outcome:
    """Choose a pair, a score and a threshold, then count its errors on traces of their own.

    Only that last count enters the bound, so no amount of choosing can inflate it.
    """
    test = _exact_test(search) if exact else _learned_test(search, trials, dp_delta)
    return count_errors(test, trials, confidence, dp_delta)


def count_errors(test: Test, trials: int, confidence: float, dp_delta: float) -> Outcome:
    """Choose the threshold on one sample, and bound ε on another."""
    chosen_on = max(trials // 2, 1)
    sign, threshold, _ = best_threshold(
        test.sample(chosen_on, "threshold", False),
        test.sample(chosen_on, "threshold", True),
        dp_delta,
    )
    plain, primed = test.sample(trials, "bound", False), test.sample(trials, "bound", True)
    positives, negatives = (plain, primed) if sign > 0 else (-primed, -plain)
    hits, alarms = int((positives >= threshold).sum()), int((negatives >= threshold).sum())
    details = Distinguishing(
        pair=test.pair,
        score=test.score,
        confidence=confidence,
        trials=trials,
        iterations=test.iterations,
        most=float(epsilon_lower_bound(trials, 0, trials, confidence, dp_delta)),
        true_positives=hits,
        false_positives=alarms,
        roc=_roc(positives, negatives),
    )
    bound = float(epsilon_lower_bound(hits, alarms, trials, confidence, dp_delta))
    return Outcome(bound, details, float(positives.max()) if test.score == EXACT_SCORE else None)


def _strength(found: Replayed) -> tuple[bool, bool, float]:
    """Sampled traces do not wander, so a pair that needs no wandering comes first."""
    ledger, trial = found.ledger, found.trial
    signal = float(ledger.signal[:, trial].sum() + ledger.bare[:, trial].sum())
    return ledger.severity(trial)[0], not found.pair.wander, float(f"{signal:.6g}")


def _exact_test(search: Search) -> Test:
    found = max(search.replayed, key=_strength)
    iterations = horizon(found.ledger.signal[:-1, found.trial])
    if breaches := found.ledger.breaches[found.trial]:
        first = min(breach.iteration for breach in breaches.values())
        iterations = max(iterations, min(first + 50, search.iterations))

    def sample(trials: int, purpose: str, primed: bool) -> Array:
        return sampled_losses(search, found.pair, trials, iterations, purpose, primed)

    return Test(found.pair.describe(), EXACT_SCORE, iterations, sample)


def _learned_test(search: Search, trials: int, dp_delta: float) -> Test:
    """Try the strongest pair of each sort: one coordinate or several, centred or not."""
    sorts: dict[tuple[bool, bool], Pair] = {}
    for found in sorted(search.replayed, key=_strength, reverse=True):
        if found.pair.change != "wave":
            sort = (found.pair.centred, sum(map(bool, found.pair.direction)) > 1)
            sorts.setdefault(sort, found.pair)
    size = min(trials, _CHOICE_TRIALS)
    ranked = []
    for pair in sorts.values() or [search.replayed[0].pair]:
        distinguisher = Distinguisher(search, pair)
        plain, primed = (distinguisher.features(2 * size, "choice", side) for side in (False, True))
        for name, score in fit_scores(plain[:size], primed[:size]).items():
            held_out = score(plain[size:]), score(primed[size:])
            merit = best_threshold(*held_out, dp_delta)[2], _separation(*held_out)
            ranked.append((merit, distinguisher, name, score))
    _, best, name, score = max(ranked, key=lambda candidate: candidate[0])

    def sample(trials: int, purpose: str, primed: bool) -> Array:
        return np.round(score(best.features(trials, purpose, primed)), 4)

    return Test(best.pair.describe(), name, best.iterations, sample)


def _separation(plain: Array, primed: Array) -> float:
    return float(np.searchsorted(np.sort(primed), plain).mean() / len(primed))


def _at_least(scores: Array, thresholds: Array) -> np.ndarray:
    return len(scores) - np.searchsorted(np.sort(scores), thresholds)


def best_threshold(plain: Array, primed: Array, dp_delta: float) -> tuple[int, float, float]:
    """The side to flag, the threshold, and its bound. Strict confidence shuns lucky tails."""
    best = (1, float(np.median(plain)), 0.0)
    for sign, positives, negatives in ((1, plain, primed), (-1, -primed, -plain)):
        ordered, below = np.sort(positives), np.sort(negatives)
        ranks = np.concatenate(
            [np.geomspace(1, len(ordered), 200), np.linspace(1, len(ordered), 200)]
        )
        thresholds = np.unique(ordered[len(ordered) - ranks.round().astype(int)])
        hits, alarms = _at_least(positives, thresholds), _at_least(negatives, thresholds)
        bounds = epsilon_lower_bound(hits, alarms, len(plain), 0.999, dp_delta)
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
