"""How the estimator's kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])
# No input is NaN, and these two flags let max() vectorize. Neither changes the result of a
# subtraction or a comparison.
_OPTIONS = {"nogil": True, "fastmath": {"nnan", "nsz"}, "error_model": "numpy"}
_compile: Callable[..., Callable[[Callable[..., object]], object]] = numba.njit
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk if any folder is writable.

    numba watches only the kernel's own file, and not those of what it inlines, such as `lanes.py`.
    It names a cache after its function, so that name is given a checksum of this whole folder.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(_Function, _compile(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, _compile(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile into the kernels that call it. Python cannot."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, _compile(**options, **_OPTIONS)(function))
