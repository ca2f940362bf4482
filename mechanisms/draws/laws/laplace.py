"""Laplace noise."""

from types import MappingProxyType

import numpy as np

from mechanisms.arrays import Array
from mechanisms.noise import Law, Parameters


class Laplace(Law):
    """Laplace noise, with density exp(−|ξ|/scale) / (2·scale)."""

    name = "laplace"
    samplers = MappingProxyType({"laplace": Parameters})
    unit_variance, furthest, pure = 2.0, 37.0, True

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        # The difference of two exponentials is Laplace, and faster to draw than rng.laplace.
        draws = rng.standard_exponential(shape)
        draws -= rng.standard_exponential(shape)
        return draws

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return -np.abs(value) - float(np.log(2))

    unit_log_tail = unit_log_density
