"""An eavesdropper that tries to tell P from P′: its pair, its score, and its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from audit.checks.epsilon.counting import Scores, best_threshold
from audit.checks.epsilon.distinguisher import Distinguisher, fit_scores
from audit.replay.accounting.likelihood import Batch, batches, sampled_comparisons, sampled_losses
from audit.replay.judging.judgement import Question
from audit.replay.ledger import Ledger, horizon
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.randomness import derive_seed

_CHOICE_TRIALS, _MOST_PAIRS = 1000, 8


@dataclass(frozen=True)
class DistinguishingTest:
    """What was chosen, on traces apart from those that will be counted.

    Attributes:
        learned: The name of a fitted score, or None for the exact likelihood ratio.
    """

    pair: Pair
    learned: str | None
    iterations: int


def choose_test(search: Search, exact: bool, trials: int, question: Question) -> DistinguishingTest:
    """The likelihood ratio if every density is known, and else the best learned score."""
    return _exact_test(search) if exact else _learned_test(search, trials, question)


def sample_scores(
    replayer: Replayer, test: DistinguishingTest, trials: int, share: int, shares: int
) -> Scores:
    """Score one share of the batches. A learned score is fitted again, on the same traces."""
    if test.learned:
        distinguisher = Distinguisher(replayer, test.pair, test.iterations)
        learned = _candidates(replayer, distinguisher, trials)[0][test.learned]

    def scored(chosen: Sequence[Batch], adjacent: bool) -> Array:
        if not chosen:
            return np.zeros(0)
        if not test.learned:
            return sampled_losses(replayer, test.pair, chosen, test.iterations, adjacent)
        return np.round(learned(distinguisher.features(chosen, adjacent)), 4)

    choosing = batches(replayer, max(trials // 2, 1), "threshold")[::-1][share::shares]
    counted = batches(replayer, trials, "bound")[share::shares]
    return Scores(
        (scored(choosing, False), scored(choosing, True)),
        (scored(counted, False), scored(counted, True)),
    )


def joined(shares: Sequence[Scores]) -> Scores:
    """All the shares as one sample."""

    def sides(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        return np.concatenate([p[0] for p in pairs]), np.concatenate([p[1] for p in pairs])

    return Scores(sides([s.choosing for s in shares]), sides([s.counted for s in shares]))


def _finalists(search: Search) -> list[Replayed]:
    """Sampled traces are not perturbed, so the pairs that do without that come first."""
    ranked = search.finalists(squared=True)
    return sorted(ranked, key=lambda found: (not found.unbounded, found.pair.perturbed))


def _exact_test(search: Search) -> DistinguishingTest:
    """The pair whose shifts are largest on sampled traces, which can differ from steered ones."""
    ranked = _finalists(search)
    best: tuple[float, DistinguishingTest | None] = (-1.0, None)
    for found in ranked[:_MOST_PAIRS]:
        iterations = horizon(found.ledger.signal[:-1, found.trial])
        if mismatches := found.ledger.mismatches[found.trial]:
            first = min(mismatch.iteration for mismatch in mismatches.values())
            iterations = max(iterations, min(first + 50, search.iterations))
        test = DistinguishingTest(found.pair, None, iterations)
        if mismatches or len(ranked) == 1 or (found is ranked[0] and _is_linear(search)):
            return test
        if found.strength(True) > 1.02 * best[0]:
            seed = derive_seed(search.seed, "pilot")
            pilot = sampled_comparisons(search.replayer, found.pair, 16, iterations, seed, False)
            strength = float(Ledger(pilot, 16, iterations).strengths(True).mean())
            best = (strength, test) if strength > best[0] else best
    return best[1] or test


def _is_linear(search: Search) -> bool:
    """Whether every constant offset has the same shifts on every trace."""
    response, schedule = search.response, search.schedule
    return bool(response and not response.onsets and (not schedule or schedule.gain <= 1.0001))


def _learned_test(search: Search, trials: int, question: Question) -> DistinguishingTest:
    """Try the strongest pair of each sort. With no claim to test, constant offsets will do."""
    sorts: dict[object, Pair] = {}
    for found in _finalists(search):
        pair, several = found.pair, sum(map(bool, found.pair.direction)) > 1
        if pair.change.kind == "offset":  # one coordinate or several, and on which costs
            sorts.setdefault((pair.base.centred or pair.base.gradient is not None, several), pair)
        else:
            sorts.setdefault(pair.change.kind, pair)
    ranked = []
    constant = [pair for pair in sorts.values() if pair.change.kind == "offset"]
    for pair in constant if constant and question.claimed is None else sorts.values():
        distinguisher = Distinguisher(search.replayer, pair)
        scores, original, adjacent = _candidates(search.replayer, distinguisher, trials)
        for name, score in scores.items():
            held_out = score(original), score(adjacent)
            merit = best_threshold(*held_out, question.dp_delta)[2], _separation(*held_out)
            ranked.append((merit, DistinguishingTest(pair, name, distinguisher.iterations)))
    return max(ranked, key=lambda candidate: candidate[0])[1]


def _candidates(
    replayer: Replayer, distinguisher: Distinguisher, trials: int
) -> tuple[dict[str, Callable[[Array], Array]], Array, Array]:
    """Fitted scores, and as many features again, of P and of P′, that they have not seen."""
    size = min(trials, _CHOICE_TRIALS)
    chosen = batches(replayer, 2 * size, "choice")
    original, adjacent = (distinguisher.features(chosen, side) for side in (False, True))
    return fit_scores(original[:size], adjacent[:size]), original[size:], adjacent[size:]


def _separation(original: Array, adjacent: Array) -> float:
    return float(np.searchsorted(np.sort(adjacent), original).mean() / len(adjacent))
