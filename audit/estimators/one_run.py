"""Lower bounds from one run, in which each of many canaries was included by a fair coin."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import expit, ndtr, ndtri

_LARGEST, _PRECISION = 64.0, 1e-6


def epsilon_from_guesses(
    canaries: int, guesses: int, right: int, dp_delta: float, risk: float
) -> float:
    """The largest ε that so many right guesses rule out (Steinke, Nasr and Jagielski 2023)."""

    def rejects(epsilon: float) -> bool:
        wrong = scipy.stats.binom(guesses, expit(-epsilon))  # which keeps its digits near zero
        chance = wrong.cdf(guesses - right)
        if dp_delta and right:
            fewer = np.arange(1, right + 1)
            nearby = np.cumsum(wrong.pmf(guesses - right + fewer)) / fewer
            chance += 2 * canaries * dp_delta * nearby.max()
        return bool(chance < risk)

    return _largest(rejects)


def mu_from_guesses(canaries: int, guesses: int, right: int, risk: float) -> float:
    """The same for the μ of Gaussian DP (Mahloujifar, Melis and Chaudhuri 2024).

    If this many were right with the probability `risk`, the trade-off curve would force each
    smaller count to be likely too. It is ruled out if those probabilities add up to more than 1.
    """

    def rejects(mu: float) -> bool:
        hits, misses = risk * right / canaries, risk * (guesses - right) / canaries
        for count in range(right - 1, -1, -1):
            if (more := float(ndtr(ndtri(hits) - mu)) - misses) <= 0:
                return False
            hits, misses = hits + more * count / (guesses - count), misses + more
            if hits + misses > guesses / canaries:
                return True
        return False

    return _largest(rejects)


def _largest(rejects: Callable[[float], bool]) -> float:
    """By bisection, from below."""
    low, high = 0.0, _LARGEST if rejects(0.0) else 0.0
    while high - low > _PRECISION:
        low, high = (
            ((low + high) / 2, high) if rejects((low + high) / 2) else (low, (low + high) / 2)
        )
    return low
