"""Noise that a mechanism declares, so that the density of each message is known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mechanisms.arrays import Array


@dataclass(frozen=True)
class Noise(ABC):
    """Independent noise on every entry. `scale` is a number, or an array that broadcasts."""

    scale: float | Array
    unit_variance: ClassVar[float]

    @staticmethod
    @abstractmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws at scale 1."""

    @staticmethod
    @abstractmethod
    def unit_log_density(value: Array) -> Array:
        """The log density at scale 1."""


class Parameters(NamedTuple):
    """A draw is loc + scale · ξ. These are also the arguments of NumPy's `normal`, in its order."""

    loc: Any = 0.0
    scale: Any = 1.0
    size: Any = None


class Law(Noise):
    """Noise whose loss can be computed. Its density must be symmetric and log-concave.

    Attributes:
        samplers: The methods of NumPy's generators that draw it, each with a reader of their
            arguments.
        furthest: About the largest unit draw that a sampler can make from 53 random bits.
        pure: Whether the slope of its log density tends to 1, so that a shift of a scales has a
            pure ε of a. Otherwise a shift has no pure ε.
        information: Its Fisher information at scale 1. A search weighs squared shifts by that.
        bounded: Whether it has no draws beyond `furthest`.
    """

    name: ClassVar[str]
    samplers: ClassVar[Mapping[str, Callable[..., Parameters]]]
    furthest: ClassVar[float]
    pure: ClassVar[bool] = False
    information: ClassVar[float] = 1.0
    bounded: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def unit_log_tail(value: Array) -> Array:
        """The log of the probability of a unit draw above `value`, which is 0 or more."""
