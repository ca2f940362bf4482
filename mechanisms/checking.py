"""Checks the values and the noise that a mechanism hands to `Run`."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mechanisms.arrays import Array, Mask
from mechanisms.errors import DivergedError, InputError
from mechanisms.noise import Noise

LARGEST = 1e100
"""Past this size a run has diverged. Squares and sums of such values still fit in a float."""
_LARGEST_SQUARE, _FLOAT = LARGEST**2, np.dtype(np.float64)


def checked(
    what: str, values: ArrayLike, shape: tuple[int | None, ...], axes: str, lost: Mask | None = None
) -> Array:
    """A private copy of `values`, which must have `shape` (None is any width) and be finite.

    Its trials are innermost. With `lost`, one that is out of range is marked and set to zero.
    """
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        array = values
    elif type(values) is np.ndarray and values.dtype.kind == "i":
        array = values.astype(np.float64)
    elif values is None or np.iscomplexobj(values):
        raise InputError(f"{what} must be an array of real numbers, shaped ({axes})")
    else:
        array = np.asarray(values, dtype=np.float64)
    got = array.shape
    if len(got) != 3 or not array.size or got != (shape[0], shape[1], shape[2] or got[2]):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{what} has shape {got}, but needs ({axes}) = ({wanted})")
    by_entry = array.transpose(1, 2, 0).copy()
    array = by_entry.transpose(2, 0, 1)
    if np.vdot(by_entry, by_entry) < _LARGEST_SQUARE:  # one quick pass clears most
        return array
    if lost is not None:
        lost |= ~(np.abs(array) <= LARGEST).all(axis=(1, 2))
        array[lost] = 0.0
        return array
    size = max(array.max(), -array.min())
    if np.isnan(size):
        raise InputError(f"{what} holds NaN")
    if size > LARGEST:
        raise DivergedError(f"{what} passed {LARGEST:g}")
    return array


def checked_noise(name: str, noise: object, shape: tuple[int, ...], lost: Mask | None) -> Noise:
    """The noise, with a scale that is one number or has this shape."""
    if not isinstance(noise, Noise):
        raise InputError(
            f"the noise of {name!r} must be Laplace(scale), Gaussian(scale) or Logistic(scale)"
        )
    if type(noise.scale) is float and 0 <= noise.scale <= LARGEST:
        return noise
    scale = np.array(noise.scale, dtype=np.float64)
    if lost is not None and scale.ndim == 3 and len(scale) == len(lost):
        scale = checked(f"the noise scale of {name!r}", scale, scale.shape, "", lost)
    if not scale.min() >= 0:
        raise InputError(f"the noise scale of {name!r} must be 0 or more, got {scale.min():g}")
    if scale.max() > LARGEST:
        raise DivergedError(f"the noise scale of {name!r} passed {LARGEST:g}")
    if scale.ndim == 0:
        return replace(noise, scale=float(scale))
    try:
        return replace(noise, scale=np.broadcast_to(scale, shape))
    except ValueError:
        raise InputError(
            f"the noise scale of {name!r} has shape {scale.shape}, which does not fit {shape}"
        ) from None
