"""Brings costs into a range of curvatures."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mechanisms.arrays import Array

Curvature: TypeAlias = tuple[float, float]
"""The least and the most that an eigenvalue of a cost's Hessian can be."""


class Squeeze(NamedTuple):
    """Turns each Hessian H into factor·H + ridge·I, and keeps the gradient at zero."""

    factor: float = 1.0
    ridge: float = 0.0

    @classmethod
    def of(cls, own: Curvature, wanted: Curvature | None) -> Self:
        """The least change that takes one range into the other."""
        if wanted is None:
            return cls()
        spread, room = own[1] - own[0], wanted[1] - wanted[0]
        if (factor := 1.0 if spread <= room else room / spread) == 0:
            return cls(0.0, wanted[0])
        return cls(factor, min(max(0.0, wanted[0] - factor * own[0]), wanted[1] - factor * own[1]))

    def range_from(self, own: Curvature) -> Curvature:
        """What becomes of a range."""
        least, most = (self.factor * end + self.ridge if self.factor else self.ridge for end in own)
        return least, most

    def applied(self, gradient: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The gradient of the costs that result."""
        if self == Squeeze():
            return gradient

        def squeezed(x: Array) -> Array:
            at_zero = gradient(np.zeros_like(x))
            return at_zero + self.factor * (gradient(x) - at_zero) + self.ridge * x

        return squeezed
