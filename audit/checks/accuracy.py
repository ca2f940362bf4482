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
        DivergedError: The run overflowed, or 1% of trials ended far off and still moving away.
    """
    costs, start = setting.draw(seed, trials)
    optimum = costs.optimum()[:, None]
    process = launch(mechanism, setting, costs, start, seed)
    curves = np.empty((3, iterations))
    residuals = halfway = initial = ((start - optimum) ** 2).sum(axis=(1, 2))
    for k in range(iterations):
        if k == iterations // 2:
            halfway = residuals
        errors = process.advance().state - optimum
        residuals = np.einsum("tap,tap->t", errors, errors)
        ordered = np.sort(residuals)
        curves[:, k] = residuals.mean(), ordered[trials // 10], ordered[-1 - trials // 10]
    mean, low, high = curves
    # Large noise also gives a large residual, but not one that grows geometrically.
    runaway = (residuals > 1e4 * initial.mean()) & (residuals > 10 * halfway)
    if runaway.mean() >= 0.01:
        raise DivergedError(
            f"in {runaway.sum():,} of {trials:,} trials the residual grew from about "
            f"{initial.mean():.2g} to {np.median(residuals[runaway]):.2g}, and was still growing "
            f"at iteration {iterations}"
        )
    return Accuracy(
        residual=float(mean[-1]),
        distance=float(np.sqrt(residuals).mean()),
        mean=mean.tolist(),
        low=low.tolist(),
        high=high.tolist(),
    )
