"""The kind of value that a run carries. `Run` leaves all that depends on the kind to this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mechanisms.arrays import Array, Mask, trials_innermost
from mechanisms.checking import checked, checked_noise
from mechanisms.noise import Noise
from mechanisms.problems import proximal


class Values:
    """Arrays of floats, as in a simulation or a replay. A subclass carries another kind."""

    def __init__(self) -> None:
        self._inverter = proximal.Inverter()

    def start(self, values: Array) -> Array:
        """A private copy of x(0)."""
        return trials_innermost(values)

    def checked(
        self, what: str, values: Any, shape: tuple[int | None, ...], axes: str, lost: Mask | None
    ) -> Array:
        """A private copy of what the mechanism has handed over, if that is fit to be used."""
        return checked(what, values, shape, axes, lost)

    def noise(self, name: str, noise: object, shape: tuple[int, ...], lost: Mask | None) -> Noise:
        """The same for the noise that it declares on a message."""
        return checked_noise(name, noise, shape, lost)

    def cast(self, values: Any, dtype: type) -> Any:
        """To the integers that a cipher takes, and back."""
        return values.astype(dtype)

    def shuffled(self, values: Array, rng: np.random.Generator, apart: bool) -> Array:
        """With axis 1 in a random order. If they are `apart`, each column has its own."""
        keys = rng.random(values.shape if apart else (*values.shape[:2], 1))
        return np.take_along_axis(values, np.argsort(keys, axis=1), axis=1)

    def minimize(self, gradient: Callable[[Array], Array], linear: Array, weight: Array) -> Array:
        """Solve ∇f(x) + linear + weight·x = 0."""
        return proximal.minimize(gradient, linear, np.asarray(weight, np.float64), self._inverter)
