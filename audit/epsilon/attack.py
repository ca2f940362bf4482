"""An eavesdropper that tries to tell P from P′: its pair, its score, and its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from audit.epsilon.counting import Scores, best_threshold
from audit.epsilon.distinguisher import Distinguisher, fit_scores, horizon
from audit.epsilon.likelihood import Batch, batches, sampled_losses
from audit.replay.search import Replayed, Search, Subject
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array

_CHOICE_TRIALS = 1000
EXACT_SCORE = "the exact likelihood ratio"


@dataclass(frozen=True)
class Test:
    """What was chosen, on traces apart from those that will be counted."""

    pair: Pair
    score: str
    iterations: int


def choose_test(search: Search, exact: bool, trials: int, dp_delta: float) -> Test:
    """The likelihood ratio if every density is known, and else the best learned score."""
    return _exact_test(search) if exact else _learned_test(search, trials, dp_delta)


def sample_scores(subject: Subject, test: Test, trials: int, share: int, shares: int) -> Scores:
    """Score one share of the batches. A learned score is fitted again, on the same traces."""
    if test.score != EXACT_SCORE:
        distinguisher = Distinguisher(subject, test.pair)
        learned = _candidates(subject, distinguisher, trials)[0][test.score]

    def scored(chosen: Sequence[Batch], primed: bool) -> Array:
        if not chosen:
            return np.zeros(0)
        if test.score == EXACT_SCORE:
            return sampled_losses(subject, test.pair, chosen, test.iterations, primed)
        return np.round(learned(distinguisher.features(chosen, primed)), 4)

    choosing = batches(subject, max(trials // 2, 1), "threshold")[::-1][share::shares]
    counted = batches(subject, trials, "bound")[share::shares]
    return Scores(
        (scored(choosing, False), scored(choosing, True)),
        (scored(counted, False), scored(counted, True)),
    )


def joined(shares: Sequence[Scores]) -> Scores:
    """All the shares as one sample."""

    def sides(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        return np.concatenate([p[0] for p in pairs]), np.concatenate([p[1] for p in pairs])

    return Scores(sides([s.choosing for s in shares]), sides([s.counted for s in shares]))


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
    return Test(found.pair, EXACT_SCORE, iterations)


def _learned_test(search: Search, trials: int, dp_delta: float) -> Test:
    """Try the strongest pair of each sort: one coordinate or several, centred or not."""
    sorts: dict[tuple[bool, bool], Pair] = {}
    for found in sorted(search.replayed, key=_strength, reverse=True):
        if found.pair.change != "wave":
            sort = (found.pair.centred, sum(map(bool, found.pair.direction)) > 1)
            sorts.setdefault(sort, found.pair)
    ranked = []
    for pair in sorts.values() or [search.replayed[0].pair]:
        distinguisher = Distinguisher(search.subject, pair)
        scores, plain, primed = _candidates(search.subject, distinguisher, trials)
        for name, score in scores.items():
            held_out = score(plain), score(primed)
            merit = best_threshold(*held_out, dp_delta)[2], _separation(*held_out)
            ranked.append((merit, Test(pair, name, distinguisher.iterations)))
    return max(ranked, key=lambda candidate: candidate[0])[1]


def _candidates(
    subject: Subject, distinguisher: Distinguisher, trials: int
) -> tuple[dict[str, Callable[[Array], Array]], Array, Array]:
    """Fitted scores, and as many features again, of P and of P′, that they have not seen."""
    size = min(trials, _CHOICE_TRIALS)
    chosen = batches(subject, 2 * size, "choice")
    plain, primed = (distinguisher.features(chosen, side) for side in (False, True))
    return fit_scores(plain[:size], primed[:size]), plain[size:], primed[size:]


def _separation(plain: Array, primed: Array) -> float:
    return float(np.searchsorted(np.sort(primed), plain).mean() / len(primed))
