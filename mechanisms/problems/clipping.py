"""L1 clipping, which makes a bound on the difference between two gradients true."""

import numpy as np

from mechanisms.arrays import Array


def clipped(gradient: Array, radius: float | None) -> Array:
    """Scale each gradient into the L1 ball, if there is one."""
    if radius is None:
        return gradient
    sizes = np.maximum(np.abs(gradient).sum(axis=-1, keepdims=True), radius)
    return np.asarray(gradient * (radius / sizes))
