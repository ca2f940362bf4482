"""Offsets of a gradient that depend on the point. Each is the gradient of a smooth function, and
has a length of at most 1 everywhere, so δ times it makes an adjacent problem."""

from collections.abc import Callable

import numpy as np

from audit.scenarios.changes import Bumps, Ridge
from mechanisms.arrays import Array

_CORE = 1 / 100
"""How much of a bump's outer ring its core takes up. The offset loses 4·_CORE² of its length."""


def offset_function(change: Ridge | Bumps, direction: Array) -> Callable[[Array], Array]:
    """From points shaped (trials, dimension) to the offsets of a ridge or of bumps."""
    if isinstance(change, Ridge):
        knots, heights = np.array(change.knots), np.array(change.heights)
        return lambda x: np.interp((x * direction).sum(axis=1), knots, heights)[:, None] * direction
    missing = (0, 0), (0, len(direction) - len(change.centres[0]))
    centres, offsets = (
        np.pad(np.array(rows), missing) for rows in (change.centres, change.offsets)
    )
    return _Bumps(centres, offsets, direction / np.linalg.norm(direction))


def bump_spacing(dimension: int) -> float:
    """How far apart centres must be for bumps to bend a cost by at most δ."""
    return float(8 * np.sqrt(dimension) / _CORE)


class _Bumps:
    """The gradient of Σ w·σ(⟨s, y⟩/w)·ψ(‖y‖), where y = x − centre and s is that centre's offset.

    σ is the identity up to ½ and levels off at 1. ψ is 1 up to half the radius and 0 from the
    radius, which is half the distance to the next centre along `axis`, so no two bumps overlap.
    The gradient is s near a centre. Its L1 length is at most ψ + w√p·|ψ′| ≤ 1 + 4·_CORE².
    """

    def __init__(self, centres: Array, offsets: Array, axis: Array) -> None:
        along = centres @ axis
        gaps = np.diff(along, prepend=-np.inf, append=np.inf)
        self._centres, self._offsets, self._axis = centres, offsets, axis
        self._borders = (along[1:] + along[:-1]) / 2
        self._radii = np.minimum(gaps[1:], gaps[:-1])[:, None] / 2

    def __call__(self, x: Array) -> Array:
        nearest = np.searchsorted(self._borders, (x * self._axis).sum(axis=1))
        y, s, ring = x - self._centres[nearest], self._offsets[nearest], self._radii[nearest] / 2
        w = _CORE * ring / np.sqrt(x.shape[1])
        t = np.clip((s * y).sum(axis=1, keepdims=True) / w, -1.5, 1.5)
        bend = np.maximum(np.abs(t) - 0.5, 0)
        sigma, sigma_slope = t - np.sign(t) * bend**2 / 2, 1 - bend
        distance = np.maximum(np.linalg.norm(y, axis=1, keepdims=True), ring)
        rho = np.minimum(distance / ring - 1, 1)
        psi, psi_slope = 1 - rho**2 * (3 - 2 * rho), -6 * rho * (1 - rho) / ring
        gradient: Array = sigma_slope * psi * s + w * sigma * psi_slope * y / distance
        return gradient / (1 + 4 * _CORE**2)
