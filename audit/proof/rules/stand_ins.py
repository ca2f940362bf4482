"""Lets a mechanism hand traced values to functions that NumPy's protocols do not reach.

Those are `np.asarray`, the makers of arrays that are filled later, a few of Python's built-ins, and
the plain functions of SciPy, scikit-learn and `math`. While a run is traced, their names in the
mechanism's own modules stand for wrappers. The libraries themselves are not touched.
"""

import builtins
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np

from audit.proof.rules.array import FLOAT, Traced, traced_in
from audit.proof.rules.context import CURRENT
from audit.proof.rules.dispatching import dispatch
from audit.proof.rules.functions import astype, traced
from audit.proof.rules.public import writable
from mechanisms.draws.references import is_installed, references
from mechanisms.mechanism import Mechanism

_LIBRARIES = ("numpy", "scipy", "sklearn", "math")
_DRAWING = ("numpy.random", "scipy.stats")
_ONE_THREAD = threading.RLock()


def _converter(original: Callable[..., Any], copies: bool) -> Callable[..., Any]:
    def convert(values: Any, dtype: Any = None, **kwargs: Any) -> Any:
        if not traced_in(values) or kwargs.keys() - {"copy", "order"}:
            made = original(values, dtype, **kwargs)
            is_new = made.base is None and not isinstance(values, np.ndarray)
            return writable(made) if CURRENT.context and is_new else made
        array = traced(values)
        return astype(array, dtype or array.dtype, copy=bool(kwargs.get("copy", copies)))

    return convert


def _maker(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    made = original(*args, **kwargs)
    if not CURRENT.context or made.dtype != FLOAT:
        return made
    return writable(np.full(made.shape, math.nan) if original is np.empty else made)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if type(fill_value) is not Traced:
        return _maker(np.full, shape, fill_value, dtype)
    return astype(np.broadcast_to(fill_value, shape), dtype or fill_value.dtype)


def _extreme(original: Callable[..., Any], ufunc: np.ufunc, *args: Any, **kwargs: Any) -> Any:
    if len(args) == 1 and not kwargs:
        args = (items := list(args[0]),)
    else:
        items = list(args)
    numbers = all(isinstance(item, int | float | np.number | np.ndarray) for item in items)
    if kwargs or not numbers or not traced_in(items):
        return original(*args, **kwargs)
    result = reduce(ufunc, items)
    if any(type(item) is Traced and item.in_python for item in items):
        return _Float(result)
    return result


def _library(original: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    if not traced_in([args, kwargs]):
        return original(*args, **kwargs)
    if original in _TWINS and len(args) == 1:
        return _Float(dispatch(_TWINS[original], args, kwargs))
    return dispatch(original, args, kwargs)


class _LikeFloat(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float)


class _Float(float, metaclass=_LikeFloat):
    """Python's `float`, which leaves a traced number traced. NumPy reads its `dtype`."""

    dtype = FLOAT

    def __new__(cls, value: Any = 0.0) -> Any:
        return astype(value, FLOAT).item() if type(value) is Traced else float(value)


def _type(*args: Any) -> Any:
    """Code that asks for a type must get the answer that a real run gives."""
    found: Any = type(*args)
    if len(args) == 1 and found.__module__.startswith("audit.proof."):
        found = float if found is Traced and args[0].in_python else args[0].__class__
    return _Float if found is float else found


_TWINS: dict[Any, Any] = {
    getattr(math, name): getattr(np, name) for name in ("sqrt", "exp", "log", "tanh", "fabs")
}
_OWN: dict[Any, Any] = {
    np.array: _converter(np.array, True),
    np.asarray: _converter(np.asarray, False),
    np.asanyarray: _converter(np.asanyarray, False),
    np.full: _full,
    **{each: partial(_maker, each) for each in (np.zeros, np.ones, np.empty, np.eye)},
}
_BUILT_IN = {
    "float": _Float,
    "type": _type,
    "min": partial(_extreme, builtins.min, np.minimum),
    "max": partial(_extreme, builtins.max, np.maximum),
}


class _Library:
    """A module, whose functions take traced values."""

    def __init__(self, module: ModuleType) -> None:
        self.__module = module

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := _stand_in(getattr(self.__module, name)))
        return found


def _stand_in(value: Any) -> Any:
    if isinstance(value, FunctionType | BuiltinFunctionType | type(np.sum)):
        if value in _OWN:
            return _OWN[value]
        return partial(_library, value) if _is_library(value.__module__) else value
    return _Library(value) if type(value) is ModuleType and _is_library(value.__name__) else value


def _is_library(module: str | None) -> bool:
    return str(module).split(".")[0] in _LIBRARIES and not str(module).startswith(_DRAWING)


@contextmanager
def standing_in(mechanism: object) -> Iterator[None]:
    """While it is entered, the modules of a mechanism, or of a function, see the wrappers."""
    own = [r.value for r in references(mechanism) if isinstance(r.value, FunctionType)]
    spaces = [f.__globals__ for f in own if not is_installed(f.__code__.co_filename)]
    classes = [cls for cls in type(mechanism).__mro__ if cls not in Mechanism.__mro__]
    classes = classes if isinstance(mechanism, Mechanism) else []
    spaces += [vars(sys.modules[c.__module__]) for c in classes if c.__module__ in sys.modules]
    ours = ("audit.", "mechanisms.draws.")
    distinct = {id(s): s for s in spaces if not str(s.get("__name__")).startswith(ours)}.values()
    with _ONE_THREAD:
        swaps = []
        for space in distinct:
            old = {name: value for name, value in space.items() if _stand_in(value) is not value}
            added = {name: own for name, own in _BUILT_IN.items() if name not in space}
            swaps.append((space, old, added))
            space.update({name: _stand_in(value) for name, value in old.items()} | added)
        try:
            yield
        finally:
            for space, old, added in swaps:
                space.update(old)
                for name in added:
                    space.pop(name, None)
