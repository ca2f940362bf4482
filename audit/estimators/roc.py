"""What an attack's scores show, on trials with a person and as many without."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from audit.estimators.epsilon_bounds import clopper_pearson_lower, epsilon_lower_bound
from mechanisms.arrays import Array, Integers


@dataclass(frozen=True, eq=False)
class Roc:
    """A high score says that the person is present."""

    present: Array
    absent: Array

    @property
    def auc(self) -> float:
        """The chance that a trial with the person outscores one without. A tie counts as half."""
        ordered = np.sort(self.absent)
        below, up_to = (np.searchsorted(ordered, self.present, side) for side in ("left", "right"))
        return float((below + up_to).mean() / (2 * len(ordered)))

    def auc_interval(self, confidence: float) -> tuple[float, float]:
        """Wilson's, since the variance is at most that of a proportion (van Dantzig 1951)."""
        auc, trials = self.auc, len(self.present)
        weight = scipy.stats.norm.ppf((1 + confidence) / 2) ** 2 / trials
        centre = (auc + weight / 2) / (1 + weight)
        reach = math.sqrt(weight * auc * (1 - auc) + weight**2 / 4) / (1 + weight)
        return max(min(centre - reach, auc), 0.0), min(max(centre + reach, auc), 1.0)

    def hits(self, false_positives: Integers) -> Integers:
        """The true positives of the lowest threshold that has at most this many false ones."""
        thresholds = np.append(np.sort(self.absent)[::-1], -np.inf)[false_positives]
        return len(self.present) - np.searchsorted(np.sort(self.present), thresholds, "right")

    def true_positives_at(self, rate: float, confidence: float) -> tuple[float, float, float]:
        """The rate of true positives, and its interval, which allows for the threshold's error."""
        trials, risk = len(self.absent), (1 - confidence) / 4
        fewest, most = (int(scipy.stats.binom.ppf(q, trials, rate)) for q in (risk, 1 - risk))
        strict, found, lax = self.hits(np.array([max(fewest - 1, 0), int(rate * trials), most]))
        low = float(clopper_pearson_lower(strict, trials, risk)) if fewest else 0.0
        high = 1 - float(clopper_pearson_lower(trials - lax, trials, risk))
        return found / trials, low, max(high, rate)

    def _steps(self, count: int) -> Integers:
        """Numbers of false positives, from none to all, at even steps of their logarithm."""
        return np.unique(np.geomspace(1, len(self.absent) + 1, count).round()).astype(np.int64) - 1

    def curve(self) -> tuple[Array, Array]:
        """The rates of false and of true positives."""
        steps = self._steps(80)
        return steps / len(self.absent), self.hits(steps) / len(self.present)

    def epsilon(self, confidence: float, dp_delta: float) -> float:
        """A lower bound on ε, from a few thresholds at either end. They share the risk."""
        steps, trials = self._steps(8)[:-1], len(self.absent)
        level = 1 - (1 - confidence) / (2 * len(steps))
        both = self, Roc(-self.absent, -self.present)
        bounds = (
            epsilon_lower_bound(own.hits(steps), steps, trials, level, dp_delta) for own in both
        )
        return float(max(own.max() for own in bounds))
