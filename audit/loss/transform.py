"""The (ε, dp_delta) curve of a sequence of shifted Laplace and Gaussian messages.

With L the privacy loss and M(s) = E[e^(sL)] under P, dp_delta(ε) = E[(1 − e^(ε−L))₊] is

    (1/π) ∫₀^∞ Re[M(s) e^(−sε) / (s(s + 1))] dω,    s = t + iω, for any t > 0.

With t at the Chernoff bound's minimum, the integrand is about as large as the result. So a
dp_delta of 10⁻¹⁶ is as precise as one of 10⁻⁵, and a loss of thousands does not overflow.
dp-accounting's discretized distributions reach neither, and are the reference in the tests.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr, ndtr

from audit.loss.tolerances import COMPOSED, SOLVED
from mechanisms.arrays import Array

_MOST_DISTINCT, _GRID = 300, 1.001
_HUGE = 1e7


def epsilons_at(
    dp_deltas: Sequence[float], laplace: Array, gaussian: Array, fine: bool
) -> list[float]:
    """Lower bounds on ε. Shifts are in units of their noise's scale.

    If `fine`, every error is bounded and taken off, at a cost of about 0.2%, so that the result
    can refute a claim. Otherwise it is good to a few percent, for drawing. Gaussian shifts alone
    are exact.
    """
    spread = float(np.sqrt((gaussian**2).sum()))  # Gaussian shifts compose exactly into one
    if not laplace.any():
        return [_gaussian_epsilon(spread, dp_delta) for dp_delta in dp_deltas]
    if laplace.sum() + spread**2 > _HUGE:
        return [_far_epsilon(laplace, spread, dp_delta) for dp_delta in dp_deltas]
    return list(map(_Loss(laplace, spread, fine).epsilon, dp_deltas))


def significant(shifts: Array, coarseness: int = 1) -> Array:
    """In order, without the smallest, whose sum is a tenth of the error that is allowed."""
    shifts = np.sort(shifts[shifts > 0])
    left_out = COMPOSED / 10 * coarseness * np.sqrt((shifts**2).sum())
    return np.compress(np.cumsum(shifts) > left_out, shifts)


class _Loss:
    """The loss of independent shifts. The smallest are left out, and many are rounded down."""

    def __init__(self, laplace: Array, spread: float, fine: bool) -> None:
        self._fine, coarseness = fine, 1 if fine else 10
        shifts = significant(laplace, coarseness)
        if not fine:
            shifts = shifts[np.cumsum(shifts**2) > 0.004 * (shifts**2).sum()]
        self._all = laplace[laplace > 0]
        logs = np.floor(np.log(shifts) * 1e9) / 1e9
        if len(np.unique(logs)) > _MOST_DISTINCT:
            step = coarseness * math.log(_GRID)
            logs = np.floor(logs / step) * step
        logs, self._counts = np.unique(logs, return_counts=True)
        self._shifts, self._variance = np.exp(logs), spread**2

    def cumulant(self, t: float) -> float:
        """ln M(t). For one Laplace shift a, M(s) = ((s + 1) e^(sa) + s e^(−(s+1)a)) / (2s + 1)."""
        gone = np.expm1(-(2 * t + 1) * self._shifts)
        each = t * self._shifts + np.log1p(t / (2 * t + 1) * gone)
        return self._variance * t * (t + 1) / 2 + float(each @ self._counts)

    def relative_mgf(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """M(s) / M(t) for s = t, t + ih, t + 2ih and so on, a multiple of 32 of them.

        Each shift's factor is at most 1 in size, so they are multiplied, with no logarithm.
        """
        t, omega, a = s[0].real, s.imag, self._shifts[:, None]
        turns = self._variance * (s * (s + 1) - t * (t + 1)) / 2 + 1j * omega * (
            self._counts @ a[:, 0]
        )
        total = np.exp(turns)
        for first in range(0, len(a), 64):
            own, counts = a[first : first + 64], self._counts[first : first + 64]
            far, near = np.exp(-(2 * s[::32] + 1) * own), np.exp(-2j * omega[:32] * own)
            factors = (far[:, :, None] * near[:, None]).reshape(len(own), -1) - 1
            factors *= s / (2 * s + 1)
            factors += 1
            factors *= 1 / factors[:, :1].real
            product = np.ones_like(s)
            for bit in reversed(range(int(counts.max()).bit_length())):
                product *= product * factors[counts >> bit & 1 == 1].prod(axis=0)
            total *= product
        return np.asarray(total)

    def epsilon(self, dp_delta: float) -> float:
        """The largest ε at which dp_delta(ε) is certainly above the one given."""
        target, cumulant = math.log(dp_delta), self.cumulant

        def chernoff(log_t: float) -> float:
            t = math.exp(log_t)
            return (cumulant(t) - t * math.log1p(1 / t) - math.log1p(t) - target) / t

        top = float(self._shifts @ self._counts) + self._variance + math.sqrt(self._variance)
        ends = math.log(1e-2 / top), math.log(1e5 / top)
        best = minimize_scalar(chernoff, bounds=ends, method="bounded", options={"xatol": 0.01})
        t, high = math.exp(best.x), float(best.fun)
        floor = self._top_atom(dp_delta)
        if high <= floor:
            return floor
        # The trapezoid rule adds e^(tmT)·dp_delta(ε + mT) for every whole m. T makes those small.
        low = max(high - 12 / t, 0.0)
        period = (max(cumulant(2 * t) - 2 * t * low, 0.0) - target + 15) / t
        s = t + 2j * np.pi / period * np.arange(8192 if self._fine else 512)
        scale = cumulant(t)
        terms = self.relative_mgf(s) / (s * (s + 1)) * (2 / period)
        terms[0] /= 2
        cut = self._envelope(t, s[-1].imag) / (np.pi * s[-1].imag) if self._fine else 0.0

        def excess(epsilon: float) -> float:
            total = float((terms * np.exp(-1j * s.imag * epsilon)).sum().real) - cut
            return math.log(max(total, 1e-300)) + scale - t * epsilon - target - SOLVED

        if excess(above := high) > 0:
            return high
        for below in np.linspace(high, low, 49)[1:]:
            if excess(below) > 0:
                return max(float(brentq(excess, below, above, xtol=1e-12 * high)), floor)
            above = below
        return max(floor, _far_epsilon(self._all, math.sqrt(self._variance), dp_delta))

    def _envelope(self, t: float, omega: float) -> float:
        """A bound on |M(t + iω′)| / M(t) for every ω′ past ω."""
        s, fall = complex(t, omega), np.exp(-(2 * t + 1) * self._shifts)
        most = (abs(s + 1) / abs(2 * s + 1) + fall / 2) / ((t + 1 + t * fall) / (2 * t + 1))
        return math.exp(np.log(np.minimum(most, 1)) @ self._counts - self._variance * omega**2 / 2)

    def _top_atom(self, dp_delta: float) -> float:
        """Each Laplace shift has its full loss with probability ½. Near pure ε, that is all."""
        share = math.log(dp_delta) + (len(self._all) + bool(self._variance)) * math.log(2)
        return max(float(self._all.sum()) + math.log1p(-math.exp(share)), 0.0) if share < 0 else 0.0


def gaussian_epsilons(spreads: Array, dp_delta: float) -> Array:
    """The ε of each of many Gaussian shifts, by bisection on Balle and Wang's Theorem 8."""
    mu = np.clip(spreads, 1e-12, 1e6)
    low, high = np.zeros(len(mu)), mu * (mu / 2 + math.sqrt(-2 * math.log(dp_delta)))
    for _ in range(50):
        middle = (low + high) / 2
        above = ndtr(mu / 2 - middle / mu) - np.exp(middle + log_ndtr(-mu / 2 - middle / mu))
        low, high = np.where(above > dp_delta, (middle, high), (low, middle))
    return low


def _gaussian_epsilon(spread: float, dp_delta: float) -> float:
    if spread**2 > _HUGE:
        return _far_epsilon(np.zeros(1), spread, dp_delta)
    return float(gaussian_epsilons(np.array([spread]), dp_delta)[0]) if spread > 1e-9 else 0.0


def _far_epsilon(laplace: Array, spread: float, dp_delta: float) -> float:
    """Cantelli's inequality. Past a loss of 10⁷, its few deviations are under 0.2% of the mean."""
    mean = float((laplace + np.expm1(-laplace)).sum()) + spread**2 / 2
    deviation = math.sqrt(float(np.minimum(laplace**2, 3).sum()) + spread**2)
    share = (1 + dp_delta) / 2  # the loss is above the level below with at least this probability
    level = mean - deviation * math.sqrt(share / (1 - share))
    return max(level + math.log1p(-dp_delta / share), 0.0)
