"""How near a mechanism gets to the optimum, and whether it diverges."""

import numpy as np

from mechanisms.errors import DivergedError
from mechanisms.mechanism import Mechanism
from mechanisms.simulation import Setting, launch
from reports.results import Accuracy


def check_accuracy(
    mechanism: Mechanism, setting: Setting, trials: int, iterations: int, seed: int
) -> Accuracy:
    """The residual ‖x(k) − x*‖² at each iteration.

    Raises:
        DivergedError: The run overflowed, or ended far from where it began and still growing.
    """
    costs, start = setting.draw(seed, trials)
    optimum = costs.optimum()[:, None]
    process = launch(mechanism, setting, costs, start, seed)
    curves = np.empty((3, iterations))
    residuals = initial = ((start - optimum) ** 2).sum(axis=(1, 2))
    for k in range(iterations):
        errors = process.advance().state - optimum
        residuals = np.einsum("tap,tap->t", errors, errors)
        ordered = np.sort(residuals)
        curves[:, k] = residuals.mean(), ordered[trials // 10], ordered[-1 - trials // 10]
    mean, low, high = curves
    # Large noise also gives a large residual, but not one that grows geometrically.
    if mean[-1] > 1e4 * initial.mean() and mean[-1] > 10 * mean[(iterations - 1) // 2]:
        raise DivergedError(
            f"its residual grew from {initial.mean():.3g} to {mean[-1]:.3g}, and was still growing "
            f"at iteration {iterations}"
        )
    return Accuracy(
        residual=float(mean[-1]),
        distance=float(np.sqrt(residuals).mean()),
        mean=mean.tolist(),
        low=low.tolist(),
        high=high.tolist(),
    )
