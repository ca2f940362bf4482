"""Lower bounds on ε from an attack's counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from mechanisms.arrays import Array


def clopper_pearson_lower(successes: ArrayLike, trials: int, risk: float) -> Array:
    """A rate that the true one is above, except with probability `risk`."""
    counts = np.asarray(successes, dtype=np.float64)
    return np.where(counts > 0, betaincinv(np.maximum(counts, 1), trials - counts + 1, risk), 0.0)


def epsilon_lower_bound(
    true_positives: ArrayLike,
    false_positives: ArrayLike,
    trials: int,
    confidence: float,
    dp_delta: float = 0.0,
) -> Array:
    """The ε that any (ε, dp_delta)-DP mechanism needs, since TPR ≤ e^ε·FPR + dp_delta.

    `trials` is the count on each side. The two rates share the risk equally.
    """
    risk = (1 - confidence) / 2
    hits = clopper_pearson_lower(true_positives, trials, risk) - dp_delta
    alarms = 1 - clopper_pearson_lower(trials - np.asarray(false_positives), trials, risk)
    bound: Array = np.log(np.maximum(hits / alarms, 1.0))
    return bound


def epsilon_from_losses(losses: Array, dp_delta: float) -> float:
    """A lower bound on ε at `dp_delta` from exact losses of sampled traces; wrong once in 10⁶.

    Traces with loss at least t have P′ ≤ e^(−t)·P, so e^ε ≥ e^t (1 − dp_delta/P). That needs only
    a bound on P, and so can show an ε far past what counting false positives can.
    """
    ranks = np.unique(np.geomspace(1, len(losses), 10).astype(int))
    shares = clopper_pearson_lower(ranks, len(losses), 1e-6 / len(ranks))
    usable = shares > dp_delta
    levels = np.sort(losses)[::-1][ranks - 1][usable]
    return float(np.max(levels + np.log1p(-dp_delta / shares[usable]), initial=0.0))
