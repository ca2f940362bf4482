"""Draws that take one of countably many values, each law as a table of its masses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mechanisms.arrays import Array

LOST = 1e-36
"""A table leaves out less than this much of its two tails."""
LONGEST_TABLE = 200_000


class Masses(NamedTuple):
    """The values that a draw takes, and the probability of each.

    Attributes:
        decay: No whole number is more than e^decay times as likely as the next one up.
    """

    values: Array
    chances: Array
    decay: float = math.inf


class Call(NamedTuple):
    """The arguments of a sampler. Its `parameters` broadcast to `size`, and the rest do not."""

    parameters: tuple[Any, ...]
    size: Any
    shared: tuple[Any, ...] = ()


class Discrete(ABC):
    """A law with a table of masses.

    Attributes:
        samplers: The methods of NumPy's generators that draw it, each with a reader of their
            arguments. That gives None for a call which draws something else.
    """

    samplers: ClassVar[Mapping[str, Callable[..., Call | None]]]

    @staticmethod
    @abstractmethod
    def masses(*parameters: Any) -> Masses | None:
        """Of one draw, given its parameters and then the shared ones. None if it is too long."""


def tabulated(law: Any, decay: float = math.inf) -> Masses | None:
    """From one of SciPy's frozen distributions on the whole numbers."""
    (least, most), middle, reach = law.support(), round(law.mean()), 16
    while 2 * reach < LONGEST_TABLE:
        low, high = max(least, middle - reach), min(most, middle + reach)
        if law.cdf(low - 1) + law.sf(high) < LOST / 2:
            chances = law.pmf(values := np.arange(low, high + 1.0))
            kept = chances > LOST / LONGEST_TABLE / 2
            return Masses(values[kept], chances[kept], decay)
        reach *= 2
    return None
