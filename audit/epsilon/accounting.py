"""The (ε, dp_delta) curve of a sequence of shifted Laplace and Gaussian messages."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mechanisms.arrays import Array


def epsilons_at(
    dp_deltas: Sequence[float], laplace: Array, gaussian: Array, fine: bool
) -> list[float]:
    """Lower bounds on ε, from dp-accounting. Shifts are in units of their noise's scale.

    Every rounding is downwards, so that the curve may be used to refute a claim. Many Laplace
    shifts are rounded to a geometric grid, so that equal ones compose at once. That costs up to
    about 3% of ε, or 0.5% if `fine`, which takes some seconds.
    """
    from dp_accounting.pld import privacy_loss_distribution as pld

    spread = float(np.sqrt((gaussian**2).sum()))  # Gaussian shifts compose exactly into one
    if not laplace.any():
        return [_gaussian_epsilon(spread, dp_delta) for dp_delta in dp_deltas]
    if laplace.sum() + spread**2 / 2 > 500:  # e^ε would overflow inside the accountant
        return [_far_epsilon(laplace, spread, dp_delta) for dp_delta in dp_deltas]
    typical = math.sqrt(float((laplace**2).sum()) + spread**2)
    shifts = laplace[laplace > (1e-3 if fine else 1e-2) * laplace.max()]
    if len(np.unique(np.round(np.log(shifts), 6))) > 100:
        grid = 1.005 if fine else 1.02
        shifts = grid ** np.floor(np.log(shifts) / math.log(grid))
    interval = max(
        typical / max((100 if fine else 15) * len(shifts), 5000),
        (shifts.sum() + spread**2) / 400_000,
    )
    options = {
        "pessimistic_estimate": False,
        "use_connect_dots": False,
        "value_discretization_interval": interval,
    }
    # With each shift a multiple of the interval, the atoms of its loss are not rounded again.
    steps = Counter(int(shift / interval) for shift in shifts)
    parts = [pld.from_gaussian_mechanism(1 / spread, **options)] if spread else []
    for step, count in steps.items():
        if step:
            part = pld.from_laplace_mechanism(1 / ((step + 1e-6) * interval), **options)
            parts.append(part.self_compose(count) if count > 1 else part)
    while len(parts) > 1:
        parts = [*parts[2:], parts[0].compose(parts[1])]
    return [float(parts[0].get_epsilon_for_delta(dp_delta)) for dp_delta in dp_deltas]


def _gaussian_epsilon(spread: float, dp_delta: float) -> float:
    from dp_accounting import get_epsilon_gaussian

    if spread > 1e3:
        return _far_epsilon(np.zeros(1), spread, dp_delta)
    with np.errstate(divide="ignore"):  # its search takes the log of a δ that has reached 0
        return float(get_epsilon_gaussian(1 / spread, dp_delta)) if spread else 0.0


def _far_epsilon(laplace: Array, spread: float, dp_delta: float) -> float:
    """A cruder bound for huge losses, by Cantelli's inequality on the loss's mean and variance."""
    mean = float((laplace + np.expm1(-laplace)).sum()) + spread**2 / 2
    deviation = math.sqrt(float(np.minimum(laplace**2, 3).sum()) + spread**2)
    share = (1 + dp_delta) / 2  # the loss is above the level below with at least this probability
    level = mean - deviation * math.sqrt(share / (1 - share))
    return max(level + math.log1p(-dp_delta / share), 0.0)
