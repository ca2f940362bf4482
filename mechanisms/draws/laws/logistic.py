"""Logistic noise."""

from types import MappingProxyType

import numpy as np

from mechanisms.arrays import Array
from mechanisms.noise import Law, Parameters


class Logistic(Law):
    """Logistic noise, which is above ξ with probability 1/(1 + exp(ξ/scale))."""

    name = "logistic"
    samplers = MappingProxyType({"logistic": Parameters})
    unit_variance, furthest, pure, information = np.pi**2 / 3, 37.0, True, 1 / 3

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.logistic(size=shape)

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return np.asarray(-value - 2 * np.logaddexp(0, -value))

    @staticmethod
    def unit_log_tail(value: Array) -> Array:
        return np.asarray(-np.logaddexp(0, value))
