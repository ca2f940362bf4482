"""From a call of NumPy to its rule. A call that has none is free if its arguments are public."""

from collections.abc import Callable
from typing import Any

import numpy as np

from audit.proof.rules import functions, mapping
from audit.proof.rules.array import (
    FLOAT,
    Traced,
    cells_of,
    dtype_of,
    getitem,
    replaced,
    setitem,
    traced_in,
)
from audit.proof.rules.context import CURRENT, current, give_up
from audit.proof.rules.functions import astype, traced
from audit.proof.rules.public import on_constants, on_public, store
from audit.proof.rules.ufuncs import ON_TRUTH_VALUES, UFUNCS, NoRuleError, narrowed
from audit.proof.values.ranges import ANY, hull
from audit.proof.values.scalars import range_of, scalars_among

_GIVING_ARRAYS = (np.where, np.zeros_like, np.ones_like, np.full_like)


def dispatch(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """No error reaches the mechanism, which could catch it and go on as no real run would."""
    try:
        if "out" in kwargs and not isinstance(function, type(np.add.reduce)):
            return _into(function, args, dict(kwargs))
        try:
            return _by_rule(function, args, kwargs)
        except (NoRuleError, TypeError):  # a TypeError is from a parameter that the rule lacks
            return _without_rule(function, args, kwargs)
    except (Exception, RecursionError):
        if not CURRENT.context:
            raise
        give_up(f"calls {function.__name__} in a way for which there is no rule")


def _by_rule(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function in (getitem, setitem):
        return (_get if function is getitem else _set)(*args)
    if function in functions.REARRANGING:
        return _rearranged(function, *args, **kwargs)
    is_constant = all(array.is_constant for array in traced_in([args, kwargs]))
    if function is np.astype and not (is_constant and np.dtype(args[1]) != args[0].dtype):
        return astype(*args, **kwargs)
    if is_constant:
        raise NoRuleError
    if isinstance(function, np.ufunc):
        return _as_number(_ufunc(function, *args, **kwargs))
    if function in functions.FUNCTIONS:
        result = functions.FUNCTIONS[function](traced(args[0]), *args[1:], **kwargs)
        return result if function in _GIVING_ARRAYS else _as_number(result)
    if function in functions.AS_CALLED:
        return functions.AS_CALLED[function](*args, **kwargs)
    if function == np.add.at:
        return _add_at(*args)
    raise NoRuleError


def _without_rule(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    arrays = traced_in([args, kwargs])
    if all(array.is_constant for array in arrays):
        if function is np.astype:  # which takes no scalar, and the method does
            function = np.ndarray.astype
        return on_constants(function, args, kwargs)
    cells = scalars_among([cell for array in arrays for cell in array.cells.flat])
    current().settle([cell for cell in cells if cell.noise])
    if not all(array.is_public for array in arrays):
        name = "indexes by" if function in (getitem, setitem) else f"calls {function.__name__} on"
        give_up(f"{name} a value that depends on the secret, and there is no rule for that")
    moves = function is getitem or function in functions.REARRANGING
    span = hull([*map(range_of, cells_of(args[0]).flat)]) if moves else ANY
    return on_public(function, args, kwargs, span)


def _ufunc(ufunc: np.ufunc, *args: Any) -> Traced:
    name, arrays = ufunc.__name__, [cells_of(each) for each in args]
    kinds = [type(a) if type(a) in (int, float) else dtype_of(a) for a in args]
    *working, dtype = ufunc.resolve_dtypes((*kinds, *[None] * ufunc.nout))
    logical = name.startswith("logical")
    if name in ON_TRUTH_VALUES and (logical or dtype.kind == "b"):
        return Traced(ON_TRUTH_VALUES[name](*(astype(traced(a), bool).cells for a in args)), dtype)
    if name not in UFUNCS or (name == "reciprocal" and dtype.kind != "f"):
        raise NoRuleError
    if any(each.kind == "f" and each != FLOAT for each in working):
        arrays = [narrowed(cells, each) for cells, each in zip(arrays, working, strict=True)]
    cells = UFUNCS[name](*arrays)
    return Traced(cells if dtype in (FLOAT, bool, np.int64) else narrowed(cells, dtype), dtype)


def _into(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A call with `out`, as in x += y."""
    out, mask = kwargs.pop("out"), kwargs.pop("where", True)
    (out,) = out if isinstance(out, tuple) else (out,)
    result = dispatch(function, args, kwargs)
    if out is None or (type(out) is Traced and out.is_number):
        return result
    result = result if mask is True else np.where(mask, result, out)
    if type(out) is not Traced and type(result) is Traced:
        result = result.plain("writes into a plain array")
    out[...] = result
    return out


def _constants(arguments: Any) -> Any:
    if not all(array.is_constant for array in traced_in(arguments)):
        raise NoRuleError
    return replaced(arguments, lambda value: value.plain("") if type(value) is Traced else value)


def _rearranged(function: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
    if "dtype" in kwargs or (function.__name__.startswith("atleast") and args):
        raise NoRuleError
    dtype, several = dtype_of(data), isinstance(data, list | tuple)
    cells = [cells_of(part) for part in data] if several else cells_of(data)
    result = function(cells, *_constants(args), **_constants(kwargs))
    return replaced(result, lambda part: Traced(np.asarray(part, dtype=object), dtype))


def _get(array: Traced, index: Any) -> Any:
    found = array.cells[_constants(index)]
    if type(found) is float:
        return array.dtype.type(found)
    result = Traced(np.asarray(found, dtype=object), array.dtype)
    return result if type(found) is np.ndarray else _as_number(result)


def _as_number(result: Any) -> Any:
    if type(result) is Traced and not result.ndim:
        result.is_number = True
    return result


def _set(array: Traced, index: Any, values: Any) -> None:
    values = astype(traced(values), array.dtype) if CURRENT.context else traced(values)
    if type(index) is Traced and index.dtype == bool and not index.is_constant and not values.ndim:
        mask = index.cells.reshape(index.shape + (1,) * (array.cells.ndim - index.ndim))
        store(array, ..., mapping.where(mask, values.cells, array.cells))
    else:
        store(array, _constants(index), values.cells)


def _add_at(array: Any, index: Any, values: Any) -> None:
    places = np.arange(array.size).reshape(array.shape)[_constants(index)]
    for place, value in zip(
        places.flat, np.broadcast_to(traced(values), places.shape).ravel(), strict=True
    ):
        at = np.unravel_index(place, array.shape)
        array[at] = array[at] + value


Traced.dispatch = dispatch
