"""Noise that a mechanism declares, so that the density of each message is known."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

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


class Laplace(Noise):
    """Laplace noise, with density exp(−|ξ|/scale) / (2·scale)."""

    unit_variance = 2.0

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        # The difference of two exponentials is Laplace, and faster to draw than rng.laplace.
        draws = rng.standard_exponential(shape)
        draws -= rng.standard_exponential(shape)
        return draws

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return -np.abs(value) - float(np.log(2))


class Gaussian(Noise):
    """Gaussian noise whose standard deviation is `scale`."""

    unit_variance = 1.0

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return -0.5 * (value * value + float(np.log(2 * np.pi)))
