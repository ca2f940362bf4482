"""How the estimator's kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])
# No input is NaN, and these two flags let max() vectorize. Neither changes the result of a
# subtraction or a comparison.
_OPTIONS = {"nogil": True, "fastmath": {"nnan", "nsz"}, "error_model": "numpy"}
_compile: Callable[..., Callable[[Callable[..., object]], object]] = numba.njit


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk if any folder is writable."""
    try:
        return cast(_Function, _compile(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, _compile(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile into the kernels that call it. Python cannot."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, _compile(**options, **_OPTIONS)(function))
