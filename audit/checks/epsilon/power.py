"""A claim's own trade-off curve, and the smallest fault that an attack could catch against it."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from audit.estimators.epsilon_bounds import epsilon_lower_bound, mu_lower_bound, rho_lower_bound
from audit.loss.transform import gaussian_epsilons
from audit.loss.verdict import Budget
from mechanisms.arrays import Array

Curve: TypeAlias = Callable[[ArrayLike, ArrayLike, int, float], Array]
"""From true positives, false positives, trials and a confidence to a lower bound on the loss."""
_LARGEST_SHIFT = 40.0


def curve_of(claim: Budget) -> Curve:
    """In the claim's currency."""
    if claim.currency is None:
        return partial(epsilon_lower_bound, dp_delta=claim.dp_delta)
    return mu_lower_bound if claim.currency.name == "mu" else rho_lower_bound


def smallest_caught(claim: Budget, trials: int, confidence: float) -> float:
    """The least true loss that so many trials refute half of the time, with the best score.

    That is for one shifted value, whose noise is Laplace under a pure ε and is else Gaussian.
    """
    curve, alarms = curve_of(claim), np.geomspace(0.01 / trials, 0.5, 120)

    def excess(shift: float) -> float:
        hits = ndtr(ndtri(alarms) + shift)
        if not claim.dp_delta:
            raised = alarms * math.exp(shift)
            hits = np.where(raised <= 0.5, raised, 1 - 1 / (4 * raised))
        return float(curve(hits * trials, alarms * trials, trials, confidence).max() - claim.level)

    if excess(_LARGEST_SHIFT) <= 0:
        return math.inf
    shift = float(brentq(excess, 0.0, _LARGEST_SHIFT, xtol=1e-4))
    if claim.currency:
        return shift if claim.currency.name == "mu" else shift**2 / 2
    return (
        float(gaussian_epsilons(np.array([shift]), claim.dp_delta)[0]) if claim.dp_delta else shift
    )
