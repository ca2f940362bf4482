"""How the estimator's kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk if any folder is writable."""
    # Inputs are checked to be finite, and these two flags let max() vectorize. Neither changes
    # the result of a subtraction or a comparison.
    options = {"nogil": True, "fastmath": {"nnan", "nsz"}, "error_model": "numpy"}
    compile_: Callable[..., Callable[[_Function], object]] = numba.njit
    try:
        return cast(_Function, compile_(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, compile_(**options)(function))
