"""Negative binomial noise, which is also called Pólya noise."""

from types import MappingProxyType
from typing import Any

import scipy

from mechanisms.draws.discrete import Call, Discrete, Masses, tabulated


class NegativeBinomial(Discrete):
    """Shares of geometric noise that several agents add up."""

    samplers = MappingProxyType({"negative_binomial": lambda n, p, size=None: Call((n, p), size)})

    @staticmethod
    def masses(*parameters: Any) -> Masses | None:
        return tabulated(scipy.stats.nbinom(*parameters))
