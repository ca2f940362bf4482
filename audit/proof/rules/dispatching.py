"""From a call of NumPy to its rule. A call that has none is free if its arguments are public."""

from collections.abc import Callable
from typing import Any

import numpy as np

from audit.proof.rules import functions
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
from audit.proof.rules.context import CURRENT, current, errors_are_caught, give_up
from audit.proof.rules.functions import astype, traced
from audit.proof.rules.indexing import Selection, constants, get, put
from audit.proof.rules.public import on_constants, on_public
from audit.proof.rules.ufuncs import ON_TRUTH_VALUES, UFUNCS, NoRuleError, narrowed
from audit.proof.values.ranges import ANY, hull
from audit.proof.values.scalars import range_of, scalars_among

_REDUCTIONS = {np.add.reduce: np.sum, np.maximum.reduce: np.max, np.minimum.reduce: np.min}
_DIVIDING = ("divide", "floor_divide", "remainder")
_SIGN_OF_ZERO = (np.signbit, np.copysign, np.arctan2)
_GIVING_ARRAYS = (np.where, np.zeros_like, np.ones_like, np.full_like)


def dispatch(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """No error reaches the mechanism, which could catch it and go on as no real run would."""
    if isinstance(function, np.ufunc) and Selection in map(type, args):
        return NotImplemented  # so that NumPy asks the selection
    if errors_are_caught() and not all(each.is_constant for each in traced_in([args, kwargs])):
        give_up("computes in a function that catches errors, and an error is a branch")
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
        return (get if function is getitem else put)(*args)
    if function in functions.REARRANGING:
        return _rearranged(function, *args, **kwargs)
    is_constant = all(array.is_constant for array in traced_in([args, kwargs]))
    if function is np.astype and not (is_constant and np.dtype(args[1]) != args[0].dtype):
        return astype(*args, **kwargs)
    if is_constant:
        raise NoRuleError
    if isinstance(function, np.ufunc):
        return _ufunc(function, *args, **kwargs).as_number()
    if function in functions.FUNCTIONS:
        result = functions.FUNCTIONS[function](traced(args[0]), *args[1:], **kwargs)
        return result if function in _GIVING_ARRAYS else traced(result).as_number()
    if function in functions.AS_CALLED:
        return functions.AS_CALLED[function](*args, **kwargs)
    if function in _REDUCTIONS:
        return _by_rule(_REDUCTIONS[function], args, kwargs if args[1:] else {"axis": 0} | kwargs)
    if function == np.add.at:
        return _add_at(*args)
    raise NoRuleError


def _without_rule(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    arrays = traced_in([args, kwargs])
    if function in _SIGN_OF_ZERO and CURRENT.context and any(0 in a.cells.flat for a in arrays):
        give_up("reads the sign of a zero, which real numbers do not have")
    if all(array.is_constant for array in arrays):
        if function is np.astype:  # which takes no scalar, and the method does
            function = np.ndarray.astype
        return on_constants(function, args, kwargs)
    cells = scalars_among([cell for array in arrays for cell in array.cells.flat])
    current().settle([cell for cell in cells if cell.noise or cell.draws])
    if not all(array.is_public for array in arrays):
        name = "indexes" if function in (getitem, setitem) else f"calls {function.__name__} on"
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
    in_python = all(type(a) in (int, float) or (type(a) is Traced and a.in_python) for a in args)
    if in_python and name in _DIVIDING and range_of(arrays[1].item()).has_zero:
        give_up("divides by a Python float that can be 0, which would raise an error")
    if any(each.kind == "f" and each != FLOAT for each in working):
        arrays = [narrowed(cells, each) for cells, each in zip(arrays, working, strict=True)]
    cells = UFUNCS[name](*arrays)
    result = Traced(cells if dtype in (FLOAT, bool, np.int64) else narrowed(cells, dtype), dtype)
    result.in_python = in_python
    return result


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


def _rearranged(function: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
    if "dtype" in kwargs or (function.__name__.startswith("atleast") and args):
        raise NoRuleError
    dtype, several = dtype_of(data), isinstance(data, list | tuple)
    cells = [cells_of(part) for part in data] if several else cells_of(data)
    result = function(cells, *constants(args), **constants(kwargs))
    return replaced(result, lambda part: Traced(np.asarray(part, dtype=object), dtype))


def _add_at(array: Any, index: Any, values: Any) -> None:
    places = np.arange(array.size).reshape(array.shape)[constants(index)]
    for place, value in zip(
        places.flat, np.broadcast_to(traced(values), places.shape).ravel(), strict=True
    ):
        at = np.unravel_index(place, array.shape)
        array[at] = array[at] + value


Traced.dispatch = dispatch
