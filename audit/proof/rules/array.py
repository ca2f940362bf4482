"""The array that a mechanism gets in a traced run. It knows no maths: the tables have the rules.

Its entries are held in an array of objects, so indexing, views and assignment are NumPy's own. It
never turns a number that varies into a plain one. Whatever asks for that ends the trace.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from audit.proof.rules.context import CURRENT, give_up
from audit.proof.rules.mapping import Cells
from audit.proof.values.scalars import Scalar, differs

FLOAT = np.dtype(np.float64)
Dispatch = Callable[[Callable[..., Any], tuple[Any, ...], dict[str, Any]], Any]
_REARRANGING = ("reshape", "transpose", "swapaxes", "squeeze", "ravel", "flatten", "copy")
_AS_FUNCTIONS = (
    *("sum", "mean", "max", "min", "any", "all", "prod", "cumsum", "var", "std", "dot", "clip"),
    *("round", "argmax", "argmin", "argsort", "repeat", "take", "diagonal", "trace", "astype"),
)


class Traced(NDArrayOperatorsMixin):
    """It stands for an ndarray, and `isinstance` says that it is one."""

    is_number = in_python = False
    """Whether it stands for a scalar, which `+=` replaces and does not change; and for Python's."""
    dispatch: Dispatch
    """Calls one of NumPy's functions by its rule. The module of the tables sets it."""

    def __init__(self, cells: Cells, dtype: np.dtype[Any] = FLOAT) -> None:
        self.cells, self.dtype = cells, dtype

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self.dtype.type if self.is_number else np.ndarray

    def as_number(self) -> "Traced":
        """NumPy gives a scalar where a result has no axes."""
        self.is_number = not self.cells.ndim
        return self

    def item(self) -> Any:
        """Its one entry, as a number of Python's."""
        if self.is_constant:
            return self.plain("").item()
        number = Traced(
            self.cells.reshape(()).copy(), FLOAT if self.dtype.kind == "f" else self.dtype
        )
        number.in_python = True
        return number.as_number()

    @property
    def is_constant(self) -> bool:
        """Whether every entry is the same on every trace."""
        return Scalar not in map(type, self.cells.flat)

    @property
    def is_public(self) -> bool:
        """Whether every entry is the same in both problems, and has no hidden noise."""
        return not any(differs(c.refresh()) for c in self.cells.flat if type(c) is Scalar)

    def plain(self, use: str) -> np.ndarray:
        """A copy of its constants. `use` says what the mechanism does, if it has anything else."""
        if not self.is_constant:
            what = "varies from run to run" if self.is_public else "depends on the secret"
            give_up(f"{use} a value that {what}")
        return self.cells.astype(np.float64).astype(self.dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return Traced.dispatch(
            ufunc if method == "__call__" else getattr(ufunc, method), args, kwargs
        )

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        return Traced.dispatch(function, args, kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        values = np.asarray(self.plain("makes a plain array of"), dtype)
        if not copy and CURRENT.context:  # it should be a view, so neither may change from now on
            values.flags.writeable = False
            CURRENT.context.frozen[id(self.buffer)] = self.buffer
        return values

    @property
    def buffer(self) -> object:
        """What it shares with all its views."""
        return self.cells if self.cells.base is None else self.cells.base

    def __getitem__(self, index: Any) -> Any:
        return Traced.dispatch(getitem, (self, index), {})

    def __setitem__(self, index: Any, values: Any) -> None:
        Traced.dispatch(setitem, (self, index, values), {})

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "flags"):
            return getattr(self.cells, name)
        if name in ("T", "mT", "real"):
            return Traced(getattr(self.cells, name), self.dtype)
        if name in _REARRANGING:
            return lambda *a, **k: Traced(getattr(self.cells, name)(*a, **k), self.dtype)
        if name in _AS_FUNCTIONS:
            return lambda *a, **k: Traced.dispatch(getattr(np, name), (self, *a), k)
        if name == "itemsize":
            return self.dtype.itemsize
        if name == "fill":
            return partial(self.__setitem__, ...)
        if name.startswith("__") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if callable(method := getattr(np.ndarray, name)):
            return lambda *a, **k: Traced.dispatch(method, (self, *a), k)
        return (
            give_up(f"reads the attribute {name} of an array")
            if CURRENT.context
            else getattr(self.plain(""), name)
        )

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.plain("branches on"))

    def __float__(self) -> float:
        return float(self.plain("takes a Python number from"))

    def __int__(self) -> int:
        return int(self.plain("takes a Python number from"))

    def __index__(self) -> int:
        return self.plain("indexes with").__index__()

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    def __repr__(self) -> str:
        return repr(self.plain("makes text of"))

    def __format__(self, form: str) -> str:
        return format(self.plain("makes text of"), form)

    def __copy__(self, *_: object) -> "Traced":
        return Traced(self.cells.copy(), self.dtype)

    __deepcopy__ = __copy__

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.plain("pickles").__reduce_ex__(protocol)


def getitem(array: Any, index: Any) -> Any:
    """Indexing, as a function that can have a rule."""
    return array[index]


def setitem(array: Any, index: Any, values: Any) -> None:
    """Assignment, as a function that can have a rule."""
    array[index] = values


def traced_in(value: object) -> list[Traced]:
    """Those among some arguments, however they are nested."""
    if type(value) is Traced:
        return [value]
    if type(value) is slice:
        value = (value.start, value.stop, value.step)
    if isinstance(value, dict):
        value = list(value.values())
    return [t for item in value for t in traced_in(item)] if isinstance(value, list | tuple) else []


def replaced(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Some arguments or results, with each array among them converted."""
    if isinstance(value, dict):
        return {key: replaced(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [replaced(item, convert) for item in value]
        return getattr(type(value), "_make", type(value))(items)
    return convert(value)


def cells_of(value: Any) -> Cells:
    """Those of an array, a number, or a list of them."""
    if type(value) is Traced:
        return value.cells
    if traced_in(value):
        return np.stack([cells_of(item) for item in value])
    array = np.asanyarray(value)
    if array.dtype.kind not in "biuf" or type(array) is not np.ndarray:
        give_up(f"computes with a {type(value).__name__} of {array.dtype}")
    return array.astype(np.float64).astype(object)


def dtype_of(*values: Any) -> np.dtype[Any]:
    """The type in which NumPy would combine these."""

    def kind(value: Any) -> Any:
        if type(value) in (bool, int, float):
            return value
        return (
            np.result_type(dtype_of(*value), bool)
            if isinstance(value, list | tuple)
            else value.dtype
        )

    return np.result_type(*(kind(v) if not isinstance(v, range) else np.int64 for v in values))
