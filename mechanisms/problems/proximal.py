"""Minimizes a cost plus a quadratic, knowing only its gradient."""

from collections.abc import Callable

import numpy as np

from mechanisms.arrays import Array, trials_innermost
from mechanisms.errors import InputError

_STEPS = 3
_MOST_DIMENSIONS = 2000
_MOST_REMEMBERED = 250_000


class Inverter:
    """Inverts Hessians. That of a quadratic cost never changes, so the last is remembered."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def inverse(self, hessian: Array) -> Array:
        """Of each agent's in each trial."""
        if self._last and np.array_equal(self._last[0], hessian):
            return self._last[1]
        inverse = np.asarray(np.linalg.inv(hessian), np.float64)
        if hessian.size <= _MOST_REMEMBERED:
            self._last = hessian, (inverse := trials_innermost(inverse))
        return inverse


def minimize(
    gradient: Callable[[Array], Array],
    linear: Array,
    weight: Array,
    inverter: Inverter | None = None,
) -> Array:
    """Solve ∇f(x) + linear + weight·x = 0 by Newton's method, with a Hessian from differences.

    The first step is exact for a quadratic cost. The others correct for a small bend, and their
    number is fixed so that no trial depends on another.
    """
    if linear.shape[-1] > _MOST_DIMENSIONS:
        raise InputError(
            f"run.minimize needs a Hessian, and so a dimension of at most {_MOST_DIMENSIONS:,}; "
            f"got {linear.shape[-1]:,}"
        )
    x = np.zeros_like(linear)
    at_x, units = gradient(x), np.eye(x.shape[-1])
    hessian = np.stack([gradient(x + unit) - at_x for unit in units], axis=-1)
    hessian = hessian + weight[..., None] * units
    inverse = 1 / hessian if len(units) == 1 else (inverter or Inverter()).inverse(hessian)
    for step in range(_STEPS):
        at_x = gradient(x) if step else at_x
        x = x - (inverse * (at_x + linear + weight * x)[..., None, :]).sum(axis=-1)
    return x
