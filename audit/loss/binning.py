"""The probabilities of one value's bins under P and under P′, as logarithms.

A loss is decided far out in a tail, so each is good to a share of itself, however small it is.
Binning is post-processing, so it only lowers the loss. With these bins, it does by about 10⁻⁵.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from audit.loss.events import Components, Mixtures, ShiftedSum, Tables
from mechanisms.arrays import Array
from mechanisms.draws.laws import LAWS

_BINS, _DEVIATIONS = 4096, 32
WIDTH = 2 * _DEVIATIONS / _BINS
"""That of the bins of a sum, in deviations."""
FURTHEST_SHIFT = _DEVIATIONS / 2
"""A sum that is shifted by this much has tails of 10⁻¹²⁰ where the other side's are negligible."""
_SMALLEST = 1e-150
"""Smaller masses of a sum are left out, so that no product of two underflows."""


@np.errstate(divide="ignore")
def log_masses(step: Mixtures | ShiftedSum | Tables) -> tuple[Array, Array]:
    """Of the same bins, on each side."""
    if isinstance(step, Tables):
        return np.frombuffer(step.ours), np.frombuffer(step.theirs)
    if isinstance(step, ShiftedSum):
        (law, scale), *rest = step.parts
        edges = WIDTH * np.arange(-_BINS // 2, _BINS // 2 + 1)
        own = np.exp(_between(law, (edges + step.shift / 2) / scale))
        masses = np.log(np.convolve(own * (own > _SMALLEST), _lattice(tuple(rest))))
        return masses, masses[::-1]
    places, kind = np.unique(np.array(step.ours + step.theirs)[:, 1:], axis=0), LAWS[step.law]
    spread = np.linspace(-1, 1, max(_BINS // len(places), 40))
    spread = spread**3 if kind.pure else spread  # such a density bends only near its mean
    reach = 1.0 if kind.bounded else 1.2 * kind.furthest
    edges = np.unique(np.append(places[:, :1] + places[:, 1:] * reach * spread, [-np.inf, np.inf]))

    def side(mixture: Components) -> Array:
        chances, means, scales = np.array(mixture).T[:, :, None]
        each = _between(step.law, (edges - means) / scales)
        return np.asarray(logsumexp(np.log(chances) + each, axis=0))

    return side(step.ours), side(step.theirs)


@np.errstate(all="ignore")
def _between(law: str, edges: Array) -> Array:
    """The log probability that a unit draw lies between each edge and the next."""
    tails = LAWS[law].unit_log_tail(np.abs(edges))
    low, high = tails[..., :-1], tails[..., 1:]
    masses = np.maximum(low, high) + np.log(-np.expm1(-np.abs(low - high)))
    across = (edges[..., :-1] < 0) & (edges[..., 1:] > 0)
    masses[across] = np.log1p(-np.exp(low[across]) - np.exp(high[across]))
    return np.where(np.isnan(masses), -np.inf, masses)


@lru_cache(maxsize=256)
def _lattice(parts: tuple[tuple[str, float], ...]) -> Array:
    """The masses of a sum at multiples of `WIDTH`. A transform would lose the small ones."""
    if len(parts) > 1:
        masses = np.convolve(_lattice(parts[: len(parts) // 2]), _lattice(parts[len(parts) // 2 :]))
    else:
        masses = _rounded(*parts[0]) if parts else np.ones(1)
    ends = max(int(np.argmax(masses > _SMALLEST)), len(masses) // 2 - _BINS // 2)
    return masses[ends : len(masses) - ends]


def _rounded(law: str, scale: float) -> Array:
    """Rounding a draw changes its variance, so it is given the scale that makes up for that."""
    reach = min(math.ceil(10 * LAWS[law].furthest * max(scale / WIDTH, 0.25)), _BINS // 2)
    edges, places = np.arange(-reach - 0.5, reach + 1), np.arange(-reach, reach + 1)
    own = scale / WIDTH

    def excess(width: float) -> float:
        variance = np.exp(_between(law, edges / width)) @ places**2
        return float(variance - LAWS[law].unit_variance * own**2)

    return np.exp(_between(law, edges / brentq(excess, 1e-3, 2 * own + 1)))
