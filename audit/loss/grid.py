"""The (ε, dp_delta) curve of independent values of any distributions, from both sides.

Losses are rounded to a grid and added by Fourier transform. As in Gopi, Lee and Wutschitz (2021),
the mean of the rounding is put back, and Hoeffding's inequality bounds the rest. That keeps a lower
bound tight over thousands of steps, for which dp-accounting's optimistic rounding needs a far finer
grid. The tests compare the two.
"""

import math
from collections import Counter

import numpy as np
from scipy.special import logsumexp

from audit.loss.binning import log_masses
from audit.loss.events import Composition, ShiftedSum, moved
from audit.loss.tolerances import COMPOSED, NEARLY, NEGLIGIBLE
from audit.loss.transform import significant
from mechanisms.arrays import Array

_GRID, _MOST_KINDS = 2**19, 600
"""Each kind of step costs one transform of the grid. Past the strongest kinds, none is composed."""


class Profile:
    """ε at any dp_delta."""

    def __init__(self, event: Composition) -> None:
        kinds = Counter(s for s in event.steps if isinstance(s, ShiftedSum) or s.ours != s.theirs)
        symmetric, self._stretch = all(isinstance(step, ShiftedSum) for step in kinds), 1.0
        for law, sizes in event.shifts.sizes.items():
            rounded, stretch = _few_kinds(sizes)
            kinds.update(moved(law, size) for size in rounded.tolist())
            self._stretch = max(self._stretch, stretch)
        binned = [(log_masses(step), times) for step, times in kinds.most_common(5 * _MOST_KINDS)]
        weights = np.array([times * _distance(*both) for both, times in binned])
        strongest = [n for n in np.argsort(-weights)[:_MOST_KINDS] if weights[n] > 1e-24]
        if strongest:
            self._stretch *= float(weights.sum() / weights[strongest].sum())
        self._whole = event.whole and len(binned) == len(kinds)
        self._whole &= not strongest or weights.sum() < weights[strongest].sum() * (1 + NEARLY)
        kept = [binned[n] for n in strongest]
        self._steps = sum(times for _, times in kept)
        orders = (1,) if symmetric else (1, -1)
        self._curves = [_curve([(b[::order], n) for b, n in kept]) for order in orders if kept]

    def bounds(self, dp_delta: float) -> tuple[float, float]:
        """The least and the most that it can be, in the worse of the two directions."""
        lower = upper = 0.0
        spread = math.sqrt(self._steps * math.log(1 / (COMPOSED * dp_delta)) / 2)
        for losses, dp_deltas in self._curves:
            step = float(losses[1] - losses[0])
            least = _last_above(losses, dp_deltas, (1 + COMPOSED) * dp_delta + NEGLIGIBLE)
            most = _last_above(losses, dp_deltas, (1 - COMPOSED) * dp_delta - NEGLIGIBLE)
            lower, upper = max(lower, least - step * spread), max(upper, most + step * (1 + spread))
        return lower, self._stretch * upper if self._whole else math.inf


def _last_above(losses: Array, dp_deltas: Array, level: float) -> float:
    if level <= 0 or dp_deltas[-1] > level:
        return math.inf
    return float(losses[dp_deltas > level].max(initial=-math.inf))


def _few_kinds(sizes: Array) -> tuple[Array, float]:
    """Shifts rounded down so that equal ones group, and by what factor that can lower ε."""
    kept = significant(sizes)
    if len(np.unique(rounded := np.exp(np.floor(np.log(kept) * 1e7) / 1e7))) > _MOST_KINDS:
        rounded = kept[-1] * (np.floor(np.sqrt(kept / kept[-1]) * _MOST_KINDS) / _MOST_KINDS) ** 2
    stretch = max(kept.sum() / rounded.sum(), sizes @ sizes / (rounded @ rounded))
    return rounded[rounded > 0], float(stretch)


def _distance(ours: Array, theirs: Array) -> float:
    """Hellinger's, squared. For small losses it adds up as their variances do."""
    return float(((np.exp(ours / 2) - np.exp(theirs / 2)) ** 2).sum())


def _curve(kinds: list[tuple[tuple[Array, ...], int]]) -> tuple[Array, Array]:
    """A grid of ε, and dp_delta at each. A bin that only P can reach has an infinite loss."""
    each, inside = [], 0.0
    for (ours, theirs), times in kinds:
        finite = (ours > math.log(1e-25)) & (theirs > -np.inf)
        outside = float(np.exp(ours[theirs == -np.inf]).sum())
        if outside >= 1 or not finite.any():
            return np.arange(2.0), np.ones(2)
        each.append((np.exp(ours[finite]) / (1 - outside), ours[finite] - theirs[finite], times))
        inside += times * math.log1p(-outside)
    deviation = math.sqrt(sum(times * (p @ (loss - p @ loss) ** 2) for p, loss, times in each))
    tilts = np.geomspace(1e-3, 30, 20) / max(deviation, 1e-9)

    def end(sign: int) -> float:
        """Chernoff's bound on where a mass of e⁻³² lies beyond."""
        cumulants = sum(
            times * logsumexp(np.log(p) + sign * tilts[:, None] * loss, axis=1)
            for p, loss, times in each
        )
        return float(sign * np.min((cumulants + 32) / tilts))

    low, high = end(-1), end(1)
    step = 1.1 * (high - low) / _GRID
    transform, offset = np.ones(_GRID // 2 + 1, dtype=np.complex128), 0.0
    for p, loss, times in each:
        places = np.rint(loss / step)
        offset += times * float(p @ (loss - step * places))
        transform *= np.fft.rfft(np.bincount(places.astype(np.int64) % _GRID, p, _GRID)) ** times
    first = math.floor((low - offset) / step) - _GRID // 22
    masses = np.roll(np.fft.irfft(transform), -first)[::-1]
    losses = (step * (first + np.arange(_GRID)) + offset)[::-1]
    discounted = np.logaddexp.accumulate(np.log(np.maximum(masses, 1e-300)) - losses)
    dp_deltas = (np.cumsum(masses) - np.exp(discounted + losses))[::-1]
    return losses[::-1], math.exp(inside) * dp_deltas - math.expm1(inside)
