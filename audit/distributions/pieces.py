"""Mixtures of independent noisy entries, reduced to one statistic and binned.

A statistic is post-processing, and so is binning. Each can only lower the loss.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from audit.proof.cases.conditions import Between, UnfollowedError
from mechanisms.arrays import Array
from mechanisms.draws.laws.gaussian import Gaussian

_BINS, _MOST_WORK = 4096, 20_000_000
_NARROWEST = 1e-6
"""Of a bin, in scales. The mass of a narrower one would be mostly rounding."""


class Piece(NamedTuple):
    """mean + scale · ξ, where ξ is kept `within` an interval. Without one, it is just the mean."""

    mean: float
    scale: float = 0.0
    within: Between | None = None

    def mapped(self, factor: float, offset: float = 0.0) -> "Piece":
        """Times a factor, and then moved."""
        within, scale = self.within, factor * self.scale
        if within and scale < 0:
            within = within._replace(low=-within.high, high=-within.low)
        return Piece(factor * self.mean + offset, abs(scale), within)

    @property
    def is_gaussian(self) -> bool:
        """Whether it is a whole Gaussian draw."""
        return self.within == Between(Gaussian)

    @np.errstate(all="ignore")
    def log_below(self, edges: Array) -> Array:
        """The log of its distribution function, which is precise in both tails."""
        if (within := self.within) is None:
            return np.asarray(np.where(edges >= self.mean, 0.0, -np.inf))
        units = np.clip((edges - self.mean) / self.scale, within.low, within.high)

        def mass(low: Array | float, high: Array | float) -> Array:
            first, second = (np.exp(within.law.unit_log_tail(np.abs(end))) for end in (low, high))
            across = np.less(low, 0) & np.greater(high, 0)
            return np.asarray(np.where(across, 1 - first - second, np.abs(first - second)))

        below, above = mass(within.low, units), mass(units, within.high)
        return np.asarray(-np.log1p(above / below))


class Component(NamedTuple):
    """One case: its probability, what its entries without noise show, and its other entries."""

    chance: float
    shown: Hashable
    pieces: Sequence[Piece]


Mixture: TypeAlias = Sequence[Component]
Tabled: TypeAlias = tuple[Array, Array]
"""The log masses of the same outcomes under each problem."""


def statistics(ours: Mixture, theirs: Mixture) -> list[Tabled]:
    """By the largest entry, by the smallest, and for Gaussian noise by a linear statistic."""
    both = [*ours, *theirs]
    means = np.array([[piece.mean for piece in each.pieces] for each in both])
    scales = np.array([[piece.scale for piece in each.pieces] for each in both])
    weights = np.array([-c.chance for c in ours] + [c.chance for c in theirs])
    shifts = weights @ means / (unit := scales.max(axis=0))
    factors, found = np.where(shifts < 0, -1.0, 1.0) / unit, []
    for way in (factors, -factors)[: 1 + (len(unit) > 1)]:
        offsets = -(way * means).min(axis=0)
        moved = [c._replace(pieces=[*map(Piece.mapped, c.pieces, way, offsets)]) for c in both]
        found.append(_by_largest(moved[: len(ours)], moved[len(ours) :]))
    if len(unit) > 1 and shifts.any() and all(p.is_gaussian for c in both for p in c.pieces):
        line = shifts / np.linalg.norm(shifts) / unit
        along = means @ line
        pieces = map(Piece, along - along.min(), np.sqrt(scales**2 @ line**2))
        moved = [
            c._replace(pieces=[p._replace(within=Between(Gaussian))])
            for c, p in zip(both, pieces, strict=True)
        ]
        found.append(_by_largest(moved[: len(ours)], moved[len(ours) :]))
    return found


@np.errstate(all="ignore")
def _by_largest(ours: Mixture, theirs: Mixture) -> Tabled:
    both = [*ours, *theirs]
    distinct = {piece for each in both for piece in each.pieces}
    edges = _edges(distinct)
    if len(edges) * (len(distinct) + len(both) * len(both[0].pieces)) > _MOST_WORK:
        raise UnfollowedError
    below = {piece: piece.log_below(edges) for piece in distinct}

    def table(mixture: Mixture, shown: Hashable) -> Array:
        own = [each for each in mixture if each.shown == shown]
        if not own:
            return np.full(len(edges) + 1, -np.inf)
        logs = np.array([sum(below[piece] for piece in each.pieces) for each in own])
        logs = np.pad(logs, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, 0)))
        bins = logs[:, 1:] + np.log(-np.expm1(np.minimum(logs[:, :-1] - logs[:, 1:], 0)))
        chances = np.log([[each.chance] for each in own])
        return np.asarray(logsumexp(np.where(np.isnan(bins), -np.inf, bins) + chances, axis=0))

    outcomes = dict.fromkeys(each.shown for each in both)
    first, second = (
        np.concatenate([table(side, shown) for shown in outcomes]) for side in (ours, theirs)
    )
    return first, second


def _edges(pieces: set[Piece]) -> Array:
    """No edge lies at an atom or at the end of a piece, where rounding would decide its side."""
    spread = np.linspace(-1, 1, max(_BINS // len(pieces), 40) | 1)
    places, ends = [np.zeros(0)], list[float]()
    for mean, scale, within in pieces:
        if within is None:
            ends.append(mean)
            continue
        units = 1.2 * within.law.furthest * spread
        places.append(mean + scale * units[(within.low < units) & (units < within.high)])
        ends += [mean + scale * end for end in within[1:3] if math.isfinite(end)]
    steps, barred = (
        np.round(np.asarray(own) / _NARROWEST) for own in (np.concatenate(places), ends)
    )
    edges: Array = np.setdiff1d(np.concatenate([steps, barred - 1, barred + 1]), barred)
    return _NARROWEST * edges
