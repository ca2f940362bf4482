"""Poisson noise."""

from types import MappingProxyType
from typing import Any

import scipy

from mechanisms.draws.discrete import Call, Discrete, Masses, tabulated


class Poisson(Discrete):
    """The difference of two such draws is Skellam noise."""

    samplers = MappingProxyType({"poisson": lambda lam=1.0, size=None: Call((lam,), size)})

    @staticmethod
    def masses(*parameters: Any) -> Masses | None:
        return tabulated(scipy.stats.poisson(*parameters))
