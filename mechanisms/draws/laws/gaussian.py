"""Gaussian noise."""

from types import MappingProxyType

import numpy as np
import scipy

from mechanisms.arrays import Array
from mechanisms.noise import Law, Parameters


class Gaussian(Law):
    """Gaussian noise whose standard deviation is `scale`."""

    name = "gaussian"
    samplers = MappingProxyType(
        {
            "normal": Parameters,
            "standard_normal": lambda size=None, *_, **__: Parameters(size=size),
        }
    )
    unit_variance, furthest = 1.0, 9.0

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return -0.5 * (value * value + float(np.log(2 * np.pi)))

    @staticmethod
    def unit_log_tail(value: Array) -> Array:
        return np.asarray(scipy.special.log_ndtr(-value))
