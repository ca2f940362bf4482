"""A random generator for shadow runs, which must add no noise of their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

_SHRINK = 2.0**-60
"""Draws are shrunk and not zeroed, so that a mechanism can still normalize or divide by one."""

_CENTRES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["normal", "laplace", "logistic", "gumbel"], lambda loc=0.0, *_, **__: loc),
    # One-sided draws go to zero, since they usually get a random sign or direction.
    **dict.fromkeys(
        [
            "standard_normal",
            "standard_exponential",
            "standard_gamma",
            "standard_t",
            "standard_cauchy",
            "exponential",
            "gamma",
            "rayleigh",
        ],
        lambda *_, **__: 0.0,
    ),
    "multivariate_normal": lambda mean, *_, **__: mean,
    "uniform": lambda low=0.0, high=1.0, *_, **__: np.add(low, high) / 2,
    "random": lambda *_, **__: 0.5,
}


class NoiselessGenerator(np.random.Generator):
    """Gives the centre of the continuous distributions. Discrete draws stay random."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64(0))


def _without_noise(name: str) -> Callable[..., Any]:
    def draw(self: NoiselessGenerator, *args: Any, **kwargs: Any) -> Any:
        centre = np.asarray(_CENTRES[name](*args, **kwargs))
        return centre + _SHRINK * (
            getattr(np.random.Generator, name)(self, *args, **kwargs) - centre
        )

    return draw


def _uniform(self: NoiselessGenerator, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    if (
        size is not None
        and isinstance(low, int | float)
        and isinstance(high, int | float)
        and low >= 0
    ):
        return np.full(size, (low + high) / 2)  # a shrunken draw would be rounded away
    return _without_noise("uniform")(self, low, high, size)


for _name in _CENTRES:
    setattr(NoiselessGenerator, _name, _uniform if _name == "uniform" else _without_noise(_name))
