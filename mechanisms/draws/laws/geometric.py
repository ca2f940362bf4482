"""Geometric noise."""

import math
from types import MappingProxyType
from typing import Any

import scipy

from mechanisms.draws.discrete import Call, Discrete, Masses, tabulated


class Geometric(Discrete):
    """The difference of two such draws is discrete Laplace noise."""

    samplers = MappingProxyType({"geometric": lambda p, size=None: Call((p,), size)})

    @staticmethod
    def masses(*parameters: Any) -> Masses | None:
        (p,) = parameters
        return tabulated(scipy.stats.geom(p), -math.log1p(-p) if p < 1 else math.inf)
