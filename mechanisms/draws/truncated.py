"""Laplace noise that is cut to an interval and renormalized. NumPy has no sampler for it."""

import numpy as np
from numpy.typing import ArrayLike

from mechanisms.arrays import Array
from mechanisms.draws.site import Site, sample
from mechanisms.errors import InputError

TRUNCATED = "truncated_laplace"


class _TruncatedSite(Site):
    """Its arguments are the centre, the scale and the two ends."""

    def draw(self) -> Array:
        centre, scale, low, high = np.broadcast_arrays(*self.args)
        if (scale <= 0).any() or (centre < low).any() or (centre > high).any():
            raise InputError(
                "truncated_laplace needs a scale above 0, and a centre from low to high"
            )
        below, above = -np.expm1((low - centre) / scale), -np.expm1((centre - high) / scale)
        mass = self.stream.random(centre.shape) * (below + above) - below
        drawn = centre - scale * np.sign(mass) * np.log1p(-np.abs(mass))
        return np.asarray(np.clip(drawn, low, high))


def truncated_laplace(
    rng: np.random.Generator, centre: Array, scale: ArrayLike, low: ArrayLike, high: ArrayLike
) -> Array:
    """A draw for each entry, with a density ∝ exp(−|y − centre|/scale) from `low` to `high`.

    `rng` is `run.rng`. For noise that is to be added, give a `centre` of zeros.
    """
    drawn: Array = sample(_TruncatedSite(TRUNCATED, None, rng, (centre, scale, low, high), {}))
    return drawn
