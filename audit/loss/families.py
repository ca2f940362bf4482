"""The steps of a proof that are no plain shift of Gaussian or Laplace noise.

Each family has a profile for every `size` of change, and a larger size is never less telling.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from audit.loss.clones import among_clones
from audit.loss.profiles import (
    SLACK,
    PrivacyProfile,
    failing,
    of_pairs,
    randomized,
    shifted,
    subsampled,
    three_outcomes,
)
from mechanisms.arrays import Array
from mechanisms.noise import Law

_MOST_SHIFTS = 64
"""Noise that is not log-concave is tried at every shift up to the size, if they are this few."""
_CENTRAL = 1e-25
"""Integer noise is compared with Gaussian noise between tails of this mass."""


class Family(ABC):
    """`measure` says in words what its size counts."""

    measure = ""

    @abstractmethod
    def profile(self, size: float) -> PrivacyProfile:
        """Of a change of this size."""


@lru_cache(maxsize=256)
def profile_of(family: Family, size: float) -> PrivacyProfile:
    """The same, computed once."""
    return family.profile(size)


@dataclass(frozen=True)
class Pure(Family):
    """Any step with a pure ε."""

    measure = "pure ε"

    def profile(self, size: float) -> PrivacyProfile:
        return randomized(size)


@dataclass(frozen=True)
class Randomizer(Family):
    """Outcomes whose pure ε is at most `epsilon`, and none of which is less likely than `least`."""

    epsilon: float = math.inf
    least: float = 0.0
    measure = "total variation"

    def profile(self, size: float) -> PrivacyProfile:
        own = SLACK * math.log1p(size / self.least) if self.least else math.inf
        return randomized(min(self.epsilon, own), size)


@dataclass(frozen=True, eq=False)
class Lattice(Family):
    """Noise on the whole numbers, as a table that leaves out the mass `lost`.

    Attributes:
        slope: The pure ε of a shift by 1.
    """

    chances: Array
    lost: float
    slope: float
    measure = "steps of integer noise"

    @cached_property
    def _central(self) -> tuple[Array, Array, Array]:
        """The masses between the tails, and the mass up to and beyond each."""
        below, above = np.cumsum(self.chances), np.cumsum(self.chances[::-1])[::-1]
        inside = (below > _CENTRAL) & (above > _CENTRAL)
        return self.chances[inside], below[inside], above[inside]

    @cached_property
    def is_log_concave(self) -> bool:
        """If so, the largest shift is the most telling, and a threshold tells it best."""
        chances = self._central[0]
        return bool(chances.all() and (np.diff(np.log(chances), 2) <= 1e-9).all())

    def profile(self, size: float) -> PrivacyProfile:
        steps = math.floor(min(size, len(chances := self._central[0])))
        if not steps or (steps > _MOST_SHIFTS and not self.is_log_concave):
            return randomized(math.inf if steps else 0.0)
        shifts = [steps] if self.is_log_concave else range(1, steps + 1)
        pairs = [(np.pad(chances, (0, shift)), np.pad(chances, (shift, 0))) for shift in shifts]
        return of_pairs(pairs, self.lost + 2 * _CENTRAL, SLACK * np.floor(size) * self.slope)

    def as_gaussian(self, steps: float) -> tuple[float, float] | None:
        """A shift of up to s steps tells no more than a Gaussian one of s·μ, but for some mass.

        That is because one step moves Φ⁻¹ of the distribution function by at most μ.
        """
        _, below, above = self._central
        if not self.is_log_concave or len(below) < 2 * steps + 6:
            return None
        quantiles = np.where(below[:-1] < 0.5, ndtri(below[:-1]), -ndtri(above[1:]))
        edge = math.floor(steps) + 2
        outside = float(below[edge] + above[-edge - 1]) + self.lost
        return float(np.diff(quantiles).max()) * (1 + 1e-9), outside


@dataclass(frozen=True)
class Clipped(Family):
    """Noise of a law that is left as it is within `room` scales of its centre, on some entries."""

    law: type[Law]
    room: float
    entries: int = 1
    measure = "scales of clipped noise"

    def outside(self, size: float) -> float:
        """The probability of a value that one of the two problems clips."""
        if size >= self.room:
            return 1.0
        tails = self.law.unit_log_tail(np.array([self.room - size, self.room]))
        return SLACK * self.entries * float(np.exp(tails).sum())

    def profile(self, size: float) -> PrivacyProfile:
        return failing(shifted(not self.law.pure, min(size, self.room)), self.outside(size))


@dataclass(frozen=True)
class CutLaplace(Family):
    """Added Laplace noise that is cut off `room` scales from its centre, and renormalized."""

    room: float
    measure = "scales of truncated noise"

    def profile(self, size: float) -> PrivacyProfile:
        if size >= self.room:
            return randomized(math.inf)
        strip = math.exp(size - self.room) * math.expm1(-size) / math.expm1(-self.room) / 2
        return failing(randomized(size), SLACK * strip)


@dataclass(frozen=True)
class WithinBounds(Family):
    """Laplace noise about the secret, cut to a fixed interval that is `width` scales long.

    The worst change starts at one end: Holohan, Antonatos, Braghin and Mac Aonghusa (2020).
    """

    width: float
    measure = "scales of bounded noise"

    def profile(self, size: float) -> PrivacyProfile:
        size = min(size, self.width)
        inside = (math.expm1(-size) + math.expm1(size - self.width)) / math.expm1(-self.width)
        return randomized(SLACK * (size + math.log(inside)))


@dataclass(frozen=True)
class FixedSample(Family):
    """Gaussian or Laplace noise, on a secret sample of a fixed share of the records or agents."""

    gaussian: bool
    rate: float
    measure = "scales of noise, on a sample of a fixed size"

    def profile(self, size: float) -> PrivacyProfile:
        return subsampled(shifted(self.gaussian, size), self.rate)


@dataclass(frozen=True)
class Shuffled(Family):
    """A report with a pure ε, among others that are clones of it with these probabilities."""

    epsilon: float
    clones: tuple[tuple[float, int], ...]
    measure = "total variation before the shuffle"

    def profile(self, size: float) -> PrivacyProfile:
        found = None
        for variation in (size, 1.0):  # the second has two classes
            ours = three_outcomes(self.epsilon, variation)
            classes = slice(3 if ours[2] > 1e-9 else 2)
            ours, theirs = ours[classes], ours[[1, 0, 2]][classes]
            weights = (ours + theirs) / 2
            found = found or among_clones(ours, theirs, weights, self.clones, self.epsilon)
        assert found is not None
        return found


@dataclass(frozen=True)
class ShuffledBit(Family):
    """A report of two outcomes, each at least as likely as in `least`. Its clones fall by those."""

    least: tuple[float, float]
    clones: tuple[tuple[float, int], ...]
    measure = "total variation before the shuffle"

    def profile(self, size: float) -> PrivacyProfile:
        first, second = self.least
        ours, theirs = np.array([first, 1 - first]), np.array([1 - second, second])
        pure = SLACK * math.log(max((1 - first) / second, (1 - second) / first))
        found = among_clones(
            ours, theirs, np.array(self.least) / (first + second), self.clones, pure
        )
        assert found is not None
        return found
