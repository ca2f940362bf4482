"""Uniform noise."""

from types import MappingProxyType
from typing import Any

import numpy as np

from mechanisms.arrays import Array
from mechanisms.noise import Law, Parameters


def between(low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Parameters:
    """From the arguments of NumPy's `uniform`."""
    return Parameters(np.add(low, high) / 2, np.subtract(high, low) / 2, size)


def _from_0_to_1(size: Any = None, *_: Any, **__: Any) -> Parameters:
    return Parameters(0.5, 0.5, size)


class Uniform(Law):
    """Noise from −`scale` to `scale`. Such a draw may also be a coin, and not noise at all."""

    name = "uniform"
    samplers = MappingProxyType(
        {"uniform": between, "random": _from_0_to_1, "random_sample": _from_0_to_1}
    )
    unit_variance, furthest, bounded = 1 / 3, 1 - 2.0**-50, True

    @staticmethod
    def draw_unit(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.uniform(-1, 1, shape)

    @staticmethod
    def unit_log_density(value: Array) -> Array:
        return np.where(np.abs(value) <= 1, -np.log(2), -np.inf)

    @staticmethod
    @np.errstate(divide="ignore")
    def unit_log_tail(value: Array) -> Array:
        return np.asarray(np.log(np.maximum(1 - value, 0) / 2))
