"""The attack on a program's outputs, which doubles its calls until the claim falls.

Each look chooses its score and its threshold on earlier calls, and counts errors on new ones. The
looks share the risk equally, so the best of their bounds holds at the stated confidence.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from audit.checks.epsilon.counting import Scores, at_least, best_test, count_errors, gaussian_mu
from audit.checks.epsilon.low_bits import attack_low_bits
from audit.checks.epsilon.power import Curve, curve_of, smallest_caught
from audit.checks.epsilon.sampled import FEWEST_TRIALS
from audit.checks.epsilon.scores import Scorer, fit_scorer
from audit.estimators.epsilon_bounds import paired_lower_bound
from audit.loss.transform import gaussian_epsilons
from audit.loss.verdict import Attacked, Budget
from audit.programs.calling import BudgetSpentError
from audit.programs.sampling import Sampler
from mechanisms.arrays import Array

_FIRST, _MOST_FITTED, _MOST_CELLS, _SCORED_AT_ONCE = 2500, 20_000, 6_000_000, 2_000_000
_CERTAIN = 1 - 1e-6
"""The confidence with which an attack must contradict a pass that left no doubt."""
_DEVIATIONS = 1.5
"""By which a gap is marked down when a test is chosen, since the best of many is often lucky."""
Both = tuple[Array, Array]


class _Plan(NamedTuple):
    """Which score, and its side, its threshold and the bound that it promises."""

    score: int
    test: tuple[int, float, float]
    paired: bool


class Trials(NamedTuple):
    """On each input: those that are always made, and the most, for an attack that is gaining."""

    usual: int
    most: int

    @property
    def segments(self) -> list[int]:
        """The first fits the scores, the second chooses one, and each of the others is a look."""
        if self.usual == self.most:
            return [quarter := self.usual // 4, quarter, self.usual - 2 * quarter]
        first = min(_FIRST, max(self.usual // 16, FEWEST_TRIALS // 4))
        sizes = [first, first, 2 * first]
        while sum(sizes) + 2 * sizes[-1] <= self.most:
            sizes.append(2 * sizes[-1])
        return sizes


@dataclass
class Looks:
    """The attack on one pair.

    Attributes:
        doubted: Whether the claim is in doubt. If it is not, only near certainty can refute it.
    """

    sampler: Sampler
    claim: Budget
    trials: Trials
    confidence: float
    pair: str
    doubted: bool
    _fitted: list[Both] = field(default_factory=list)

    def run(self) -> Attacked | None:
        """None if the time ran out before the first look."""
        best = None
        with suppress(BudgetSpentError):
            for found in self._looks():
                best = found if best is None or self._size(found) >= self._size(best) else best
                last = found
        if best is None:
            return None
        tables = [np.vstack(side).T[:, :, None] for side in zip(*self._fitted, strict=True)]
        names, claim = self.sampler.columns.names, self.claim
        low_bits = attack_low_bits(tables, self.confidence, claim.dp_delta, lambda n, _: names[n])
        caught = None
        if claim.epsilon is not None and not self._refutes(best):
            caught = smallest_caught(claim, last.details.trials, self._each_confidence)
        details = best.details.model_copy(update={"caught": caught})
        return replace(best, details=details, low_bits=low_bits, estimate=last.estimate)

    @property
    def _each_confidence(self) -> float:
        return 1 - (1 - self.confidence) / (len(self.trials.segments) - 2)

    @property
    def _curve(self) -> Curve:
        return curve_of(self.claim)

    def _size(self, found: Attacked) -> float:
        return found.bound if found.figure is None else found.figure

    def _refutes(self, found: Attacked) -> bool:
        return self._size(found) > self.claim.level

    def _looks(self) -> Iterator[Attacked]:
        first, second, *looks = self.trials.segments
        self._fitted = [self._tables(first)]
        scorer, made = fit_scorer(*self._fitted[0]), first + second
        self._fitted.append(self._tables(second))
        choosing = _scored(scorer, self._fitted[1])
        plan = self._plan(choosing, looks)
        for number, size in enumerate(looks):
            cells = (made + size) * self._fitted[0][0].shape[1]
            if kept := not number or (made <= _MOST_FITTED and cells <= _MOST_CELLS):
                self._fitted.append(self._tables(size))
            counted = _scored(scorer, self._fitted[-1]) if kept else self._streamed(scorer, size)
            yield (found := self._look(scorer, plan, choosing, counted))
            made += size
            if self._refutes(found) or number == len(looks) - 1:
                return
            if kept:
                scorer = fit_scorer(*_joined(self._fitted[:-1]))
            choosing = _scored(scorer, self._fitted[-1]) if kept else _joined([choosing, counted])
            plan = self._plan(choosing, looks[number + 1 :])
            if made + 2 * size > self.trials.usual and not self._is_gaining(found, plan):
                return

    def _plan(self, choosing: Both, looks: list[int]) -> _Plan:
        """The test that should refute the claim soonest, or else the best for the next look."""
        plans = []
        for size in dict.fromkeys([looks[0], looks[len(looks) // 2], looks[-1]]):
            options = [
                _Plan(n, best_test(ours, theirs, partial(self._promise, size, paired)), paired)
                for paired in ([False, True] if self._may_pair else [False])
                for n, (ours, theirs) in enumerate(zip(choosing[0].T, choosing[1].T, strict=True))
            ]
            plans.append(best := max(options, key=lambda plan: plan.test[2]))
            if best.test[2] > self.claim.level:
                return best
        return next((plan for plan in plans if plan.test[2]), plans[-1])

    @property
    def _may_pair(self) -> bool:
        return self.sampler.paired and self.doubted and self.claim.currency is None

    def _promise(
        self, size: int, paired: bool, positives: Array, negatives: Array, thresholds: Array
    ) -> Array:
        """The bound from a look of this size, if the gap between the two rates is a little less.

        Both inputs had the same seeds, so only trials on which they disagree make that gap unsure.
        """
        sides = positives, negatives, np.minimum(positives, negatives)
        hits, alarms, both = (at_least(own, thresholds) for own in sides)
        cautious = np.maximum(hits - _DEVIATIONS * np.sqrt(hits + alarms - 2 * both), both)
        counts = np.array([cautious, alarms + 1, both]) * size / (len(positives) + 1)
        if paired:
            return paired_lower_bound(
                counts[0], counts[1], counts[2], size, self._each_confidence, self.claim.dp_delta
            )
        return self._curve(counts[0], counts[1], size, self._each_confidence)

    def _tables(self, trials: int) -> Both:
        return _joined(list(self.sampler.batches(trials)))

    def _streamed(self, scorer: Scorer, trials: int) -> Both:
        """Only the scores are kept."""
        step = max(_FIRST, _SCORED_AT_ONCE // self._fitted[0][0].shape[1])
        sizes = [min(step, trials - first) for first in range(0, trials, step)]
        return _joined([_scored(scorer, self._tables(size)) for size in sizes])

    def _look(self, scorer: Scorer, plan: _Plan, choosing: Both, counted: Both) -> Attacked:
        dp_delta, curve = self.claim.dp_delta, self._curve
        candidates = [
            Scores((choosing[0][:, n], choosing[1][:, n]), (counted[0][:, n], counted[1][:, n]))
            for n in range(len(scorer.names))
        ]
        best = plan.score

        def at(confidence: float, stated: float) -> Attacked:
            named = {"pair": self.pair, "score": scorer.names[best]}
            own = count_errors(
                candidates[best], confidence, dp_delta, iterations=1, chosen=plan.test, **named
            )
            counts = own.details.true_positives, own.details.false_positives, own.details.trials
            if plan.paired and self._may_pair:
                own = _with_pairing(own, candidates[best].counted, plan, confidence, dp_delta)
            figure = float(curve(*counts, confidence)) if self.claim.currency else None
            return replace(
                own, figure=figure, details=own.details.model_copy(update={"confidence": stated})
            )

        found = at(self._each_confidence, self.confidence)
        if self._refutes(found) and (not self.doubted or self._errs_as_one(candidates[best], plan)):
            found = at(_CERTAIN, _CERTAIN)
        if not dp_delta:
            return found
        mu = gaussian_mu(candidates, self.confidence)
        return replace(found, estimate=float(gaussian_epsilons(np.array([mu]), dp_delta)[0]))

    def _errs_as_one(self, scores: Scores, plan: _Plan) -> bool:
        """Whether shared seeds make the true positives high just when the false ones are low.

        Chance then takes the bound past a tight claim as often as the confidence allows, where two
        independent rates do that far less often. So a refutation needs near certainty.
        """
        sign, threshold, _ = plan.test
        ours, theirs = (sign * side >= threshold for side in scores.counted)
        expected = ours.sum() * theirs.mean()
        return bool((ours & theirs).sum() < expected - 3 * np.sqrt(expected))

    def _is_gaining(self, found: Attacked, plan: _Plan) -> bool:
        """Whether what has been seen would refute the claim, if it lasted to the last look."""
        details, most = found.details, self.trials.segments[-1]
        if self._curve(most, 0, most, self._each_confidence) <= self.claim.level:
            return False
        flawless = not details.false_positives and details.true_positives**2 > details.trials
        above = plan.test[2] > self.claim.level or (found.estimate or 0) > self.claim.implied
        return flawless or above


def _with_pairing(
    found: Attacked, counted: Both, plan: _Plan, confidence: float, dp_delta: float
) -> Attacked:
    sign, threshold, _ = plan.test
    both, details = (
        int((np.minimum(sign * counted[0], sign * counted[1]) >= threshold).sum()),
        found.details,
    )
    counts = details.true_positives, details.false_positives, both, details.trials
    bound = float(paired_lower_bound(*counts, confidence, dp_delta))
    return replace(found, bound=bound, details=details.model_copy(update={"both": both}))


def _scored(scorer: Scorer, tables: Both) -> Both:
    return scorer.apply(tables[0]), scorer.apply(tables[1])


def _joined(parts: list[Both]) -> Both:
    return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
