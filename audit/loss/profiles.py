"""Privacy profiles: for each ε ≥ 0, an upper bound on the dp_delta of one step, either way round.

Any profile gives a privacy loss distribution that rounds up, so steps of any kind compose.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit, log_ndtr, ndtr, ndtri

from mechanisms.arrays import Array

SLACK = 1 + 1e-12
"""More than a mass or a sum of masses errs by."""
_UNREACHED = 1e-17
"""Losses that are this unlikely together count as infinite, which keeps a grid short."""


@dataclass(frozen=True, eq=False)
class PrivacyProfile:
    """`deltas` maps each ε to its dp_delta.

    Attributes:
        pure: The least ε at which that is 0.
        reach: An ε past which nothing is gained.
    """

    deltas: Callable[[Array], Array]
    pure: float
    reach: float

    @property
    def mu(self) -> float:
        """That of randomized response with the same pure ε, which is the most telling such step."""
        return -2 * SLACK * float(ndtri(expit(-self.pure)))

    def distribution(self, interval: float) -> Any:
        """As dp-accounting has it, by Doroshenko et al.'s "connect the dots"."""
        from dp_accounting.pld import pld_pmf, privacy_loss_distribution  # it is slow to load

        last = math.ceil(self.reach / interval) + 1
        epsilons = interval * np.arange(last + 1, dtype=np.float64)
        above = np.minimum(self.deltas(epsilons), 1)
        below = np.exp(-epsilons) * above - np.expm1(-epsilons)
        falling = np.maximum.accumulate(np.append(above[:0:-1], np.minimum(below, 1)))[::-1]
        return privacy_loss_distribution.PrivacyLossDistribution(
            pld_pmf.create_pmf_pessimistic_connect_dots_fixed_gap(interval, -last, last, falling)
        )


def of_pairs(pairs: Iterable[tuple[Array, Array]], lost: float, pure: float) -> PrivacyProfile:
    """The worst of some pairs of tables, each of which leaves out a mass of at most `lost`."""
    sides = [_by_loss(*pair[::way]) for pair in pairs for way in (1, -1)]

    def deltas(epsilons: Array) -> Array:
        worst = np.zeros(len(epsilons))
        for losses, ours, theirs in sides:
            count = np.searchsorted(-losses, -epsilons)
            excess = SLACK * ours[count] - np.exp(np.minimum(epsilons, 700)) * theirs[count]
            worst = np.maximum(worst, excess)
        return np.where(epsilons >= pure, 0.0, worst + lost)

    ends = [losses[(losses < np.inf) & (ours[1:] > _UNREACHED)] for losses, ours, _ in sides]
    return PrivacyProfile(deltas, pure, max(float(own.max(initial=0)) for own in ends))


@np.errstate(divide="ignore")
def _by_loss(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """The losses above 0 in falling order, and each side's mass before each of them."""
    ours, theirs = ours[ours > theirs], theirs[ours > theirs]
    order = np.argsort(-(losses := np.log(ours) - np.log(theirs)))
    before = (np.append(0.0, np.cumsum(side[order])) for side in (ours, theirs))
    return losses[order], next(before), next(before)


def three_outcomes(epsilon: float, variation: float) -> Array:
    """With the first two swapped, the most telling pair of this pure ε and total variation."""
    variation = min(variation, math.tanh(epsilon / 2))
    unlikely = variation / math.expm1(min(epsilon, 700)) if 0 < epsilon < math.inf else 0.0
    return np.array([variation + unlikely, unlikely, max(1 - variation - 2 * unlikely, 0.0)])


@lru_cache(maxsize=1024)
def randomized(epsilon: float, variation: float = 1.0) -> PrivacyProfile:
    """Any step with this pure ε, which may be infinite, and this total variation."""
    ours = three_outcomes(epsilon, variation)
    return of_pairs([(ours, ours[[1, 0, 2]])], 0.0, epsilon if variation else 0.0)


def shifted(gaussian: bool, size: float) -> PrivacyProfile:
    """A Gaussian or a Laplace draw that is moved by `size` scales."""
    if not gaussian:
        return PrivacyProfile(lambda e: -SLACK * np.expm1(np.minimum(e - size, 0) / 2), size, size)

    def deltas(epsilons: Array) -> Array:
        far = np.exp(epsilons + log_ndtr(-size / 2 - epsilons / size))
        return np.asarray(np.maximum(SLACK * ndtr(size / 2 - epsilons / size) - far, 0))

    return PrivacyProfile(deltas, math.inf, size * (size / 2 + 9))


def failing(step: PrivacyProfile, chance: float) -> PrivacyProfile:
    """A step that is another one, but for outcomes of this probability."""
    return PrivacyProfile(lambda e: step.deltas(e) + chance, math.inf, step.reach)


def subsampled(step: PrivacyProfile, rate: float) -> PrivacyProfile:
    """On a secret sample of a fixed size: Theorem 9 of Balle, Barthe and Gaboardi (2018).

    The step must hold for any one member of the sample being replaced.
    """

    def scaled(epsilon: Any, by: float) -> Any:
        """ln(1 + by·(e^ε − 1)), which does not overflow."""
        return epsilon + np.log1p((1 - by) * np.expm1(-epsilon))

    def deltas(epsilons: Array) -> Array:
        return rate * step.deltas(scaled(epsilons, 1 / rate) / SLACK)

    return PrivacyProfile(deltas, SLACK * float(scaled(step.pure, rate)), scaled(step.reach, rate))
