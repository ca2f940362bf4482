"""Binomial noise."""

from types import MappingProxyType
from typing import Any

import scipy

from mechanisms.draws.discrete import Call, Discrete, Masses, tabulated


class Binomial(Discrete):
    """The heads among n coins. With one coin, it is a coin."""

    samplers = MappingProxyType({"binomial": lambda n, p, size=None: Call((n, p), size)})

    @staticmethod
    def masses(*parameters: Any) -> Masses | None:
        return tabulated(scipy.stats.binom(*parameters))
