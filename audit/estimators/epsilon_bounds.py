"""Lower bounds on ε from an attack's counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import betaincinv, logsumexp, ndtri, rel_entr

from mechanisms.arrays import Array

_RISK = 5e-7
"""Of each of the two bounds from exact losses, so that the better is wrong once in a million."""
_ORDERS = 1 + np.geomspace(1e-3, 1e3, 40)
_CAPS = (4.0, 8.0, 16.0, 64.0, 256.0, 2048.0)


def clopper_pearson_lower(successes: ArrayLike, trials: int, risk: float) -> Array:
    """A rate that the true one is above, except with probability `risk`."""
    counts = np.asarray(successes, dtype=np.float64)
    return np.where(counts > 0, betaincinv(np.maximum(counts, 1), trials - counts + 1, risk), 0.0)


def _least_rates(
    true_positives: ArrayLike, false_positives: ArrayLike, trials: int, confidence: float
) -> tuple[Array, Array]:
    """Lower bounds on the true positive rate and the true negative rate, which share the risk."""
    risk = (1 - confidence) / 2
    hits = clopper_pearson_lower(true_positives, trials, risk)
    return hits, clopper_pearson_lower(trials - np.asarray(false_positives), trials, risk)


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
    hits, passes = _least_rates(true_positives, false_positives, trials, confidence)
    bound: Array = np.log(np.maximum((hits - dp_delta) / (1 - passes), 1.0))
    return bound


def paired_lower_bound(
    true_positives: ArrayLike,
    false_positives: ArrayLike,
    both: ArrayLike,
    trials: int,
    confidence: float,
    dp_delta: float = 0.0,
) -> Array:
    """The same for independent trials that each run the two sides on the same draws.

    `both` counts those flagged on both sides. They are in each rate, so their sampling error hardly
    moves the ratio. That rate and the two of being flagged on one side alone share the risk.
    """
    risk, shared = (1 - confidence) / 3, np.asarray(both)
    common = 1 - clopper_pearson_lower(trials - shared, trials, risk)
    hits = clopper_pearson_lower(true_positives - shared, trials, risk) - dp_delta
    alarms = 1 - clopper_pearson_lower(trials - (false_positives - shared), trials, risk)
    bound: Array = np.log(np.maximum((common + hits) / (common + alarms), 1.0))
    return bound


def mu_lower_bound(
    true_positives: ArrayLike, false_positives: ArrayLike, trials: int, confidence: float
) -> Array:
    """The μ that any μ-GDP mechanism needs, since TPR ≤ Φ(Φ⁻¹(FPR) + μ)."""
    hits, passes = _least_rates(true_positives, false_positives, trials, confidence)
    bound: Array = np.maximum(ndtri(hits) + ndtri(passes), 0.0)
    return bound


def rho_lower_bound(
    true_positives: ArrayLike, false_positives: ArrayLike, trials: int, confidence: float
) -> Array:
    """The ρ that any ρ-zCDP mechanism needs, since no test raises a Rényi divergence."""
    hits, passes = _least_rates(true_positives, false_positives, trials, confidence)
    ours, theirs = np.stack([hits, 1 - hits]), np.stack([1 - passes, passes])
    logs = np.log(np.maximum([ours, theirs], 1e-300))[..., None]
    moments = [logsumexp(_ORDERS * a + (1 - _ORDERS) * b, axis=0) for a, b in (logs, logs[::-1])]
    bound: Array = (np.maximum(*moments) / (_ORDERS * (_ORDERS - 1))).max(axis=-1)
    return np.where(hits > 1 - passes, bound, 0.0)


def epsilon_from_losses(losses: Array, dp_delta: float) -> float:
    """A lower bound on ε at `dp_delta` from exact losses of sampled traces.

    Traces with loss at least t have P′ ≤ e^(−t)·P, so e^ε ≥ e^t (1 − dp_delta/P). That needs only
    a bound on P, and so can show an ε far past what counting false positives can.
    """
    ranks = np.unique(np.geomspace(1, len(losses), 10).astype(int))
    shares = clopper_pearson_lower(ranks, len(losses), _RISK / len(ranks))
    usable = shares > dp_delta
    levels = np.sort(losses)[::-1][ranks - 1][usable]
    return float(np.max(levels + np.log1p(-dp_delta / shares[usable]), initial=0.0))


def epsilon_from_weighted_losses(losses: Array, log_weights: Array, dp_delta: float) -> float:
    """The same from traces of another density, each weighted by P's density over that one.

    dp_delta(ε) is the mean of weight·(1 − e^(ε−L))₊. A cap on each term can only lower that, and
    lets the Chernoff–Hoeffding bound say when the mean is certainly above `dp_delta`.
    """
    relative = np.exp(np.minimum(log_weights - np.log(dp_delta), 50))
    needed = np.log(len(_CAPS) / _RISK) / len(losses)

    def evidence(epsilon: float, cap: float) -> float:
        terms = relative * -np.expm1(np.minimum(epsilon - losses, 0))
        seen, null = float(np.minimum(terms / cap, 1).mean()), 1 / cap
        divergence = float(rel_entr(seen, null) + rel_entr(1 - seen, 1 - null))
        return float(np.sign(seen - null) * divergence - needed)

    top = float(min(losses.max(), 1e12))
    usable = [cap for cap in _CAPS if top > 0 and evidence(0, cap) > 0]
    roots = [top if evidence(top, c) > 0 else brentq(evidence, 0, top, args=(c,)) for c in usable]
    return float(max(roots, default=0.0))
