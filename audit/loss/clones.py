"""Amplification by shuffling: one report hides among others that happen to be drawn like it.

The target's report falls in one of two or three classes. Each other report is, with some
probability, a *clone*: it falls in those classes by weights that do not depend on the secret. An
observer who is told who the clones are, and only how many of them and the target fell in each
class, knows at least as much as a reader of the shuffled reports (Balle et al. 2019; Feldman,
McMillan and Talwar 2021).

The clones must cover every class that the target can fall in. The variation ratio of Wang et al.
leaves one out, so it is no bound in general, and the tests have a pair of reports that exceeds it.
"""

import math
from collections.abc import Iterable

import numpy as np
import scipy

from audit.loss.profiles import PrivacyProfile, of_pairs
from mechanisms.arrays import Array, Integers

_MOST_COUNTS, _FEWEST_TOTALS = 2_000_000, 64
"""The counts that are tabled. Where they would be more, the number of clones is rounded down."""
_LEFT_OUT = 1e-17
"""Each of the windows below leaves out less than 10⁻¹⁹, by Bernstein's inequality."""


def _window(count: int, chance: float) -> Integers:
    mean, reach = count * chance, 10 * math.sqrt(count * chance * (1 - chance)) + 32
    return np.arange(max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), count) + 1)


def heads(coins: Iterable[tuple[float, int]]) -> tuple[Integers, Array]:
    """The likely numbers of heads, and their masses, among so many coins of each probability."""
    least, masses = 0, np.ones(1)
    for chance, count in coins:
        window = _window(count, chance)
        masses = np.convolve(masses, scipy.stats.binom.pmf(window, count, chance))
        kept = np.flatnonzero(masses > 1e-40)
        least, masses = least + int(window[0] + kept[0]), masses[kept[0] : kept[-1] + 1]
    return least + np.arange(len(masses)), masses


def among_clones(
    ours: Array, theirs: Array, weights: Array, clones: Iterable[tuple[float, int]], pure: float
) -> PrivacyProfile | None:
    """None if three classes have too many counts. Two never have.

    Args:
        ours, theirs: The probability of each class for the target, under each problem.
        weights: That for a clone. None of them is 0.
        clones: The probabilities of being one, each with its number of reports.
        pure: The ε of the target's report alone, which no shuffle lowers.
    """
    coins = list(clones)
    counts, masses = heads(coins)
    likely = np.flatnonzero(masses > _LEFT_OUT / len(masses))
    counts, masses = counts[likely], masses[likely]
    each = math.prod(len(_window(int(counts[-1]) + 1, w)) for w in weights[1:])
    if len(weights) > 2 and each * min(len(counts), _FEWEST_TOTALS) > _MOST_COUNTS:
        return None
    firsts = np.arange(0, len(counts), -(-len(counts) // max(_MOST_COUNTS // each, 1)))
    sides: list[list[Array]] = [[], []]
    for count, mass in zip(counts[firsts].tolist(), np.add.reduceat(masses, firsts), strict=True):
        classes, chances = _multinomial(count + 1, weights)
        for side, target in zip(sides, (ours, theirs), strict=True):
            side.append(mass * chances * ((target / weights) @ classes) / (count + 1))
    lost = _LEFT_OUT * (len(coins) + 2)
    return of_pairs([(np.concatenate(sides[0]), np.concatenate(sides[1]))], lost, pure)


def _multinomial(total: int, weights: Array) -> tuple[Integers, Array]:
    """The likely counts of the classes, in columns, and the probability of each."""
    windows = np.meshgrid(*(_window(total, weight) for weight in weights[1:]))
    rest = np.array([window.ravel() for window in windows])
    classes = np.vstack([total - rest.sum(axis=0), rest])[:, rest.sum(axis=0) <= total]
    factorials = scipy.special.gammaln(np.arange(total + 1) + 1)
    logs = factorials[total] - factorials[classes].sum(axis=0) + np.log(weights) @ classes
    return classes, np.exp(logs)
