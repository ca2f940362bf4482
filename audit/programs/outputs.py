"""What a function returned, as one row of numbers and a layout that holds all the rest."""

import dataclasses
import math
import re
import sys
from collections import deque
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from audit.loss.tolerances import DOUBLE
from mechanisms.arrays import Array
from mechanisms.draws.references import package_of
from mechanisms.errors import InputError

HUGE = 1e140
"""NaN and the infinities are held as three multiples of this, so that they can be compared."""
_DEEPEST = 100
_ADDRESS = re.compile(" at 0x[0-9a-fA-F]+")
_ROUNDOFFS = {np.dtype(kind): float(np.finfo(kind).eps) / 2 for kind in (np.float32, np.float16)}


class Part(NamedTuple):
    """One node of a layout, which lists them depth first.

    Attributes:
        kind: "numbers", "list", "dict", "text" or "raises".
        detail: A shape, a length, the keys in sorted order, a `repr`, or an exception's name and
            message.
    """

    kind: str
    detail: Any


_SCALAR = Part("numbers", ())


@dataclass(frozen=True, eq=False)
class Output:
    """The outcome of one call.

    Attributes:
        precisions: The size and the roundoff of each array, in the order of `values`.
        order: The keys of each dictionary, in the order in which it held them.
    """

    values: Array
    layout: tuple[Part, ...]
    precisions: Sequence[tuple[int, float]] = ()
    order: Sequence[Hashable] = ()
    error: BaseException | None = None

    @cached_property
    def roundoff(self) -> Array:
        """The relative rounding error of each value's type, or one number if they are all alike."""
        if len(kinds := {roundoff for _, roundoff in self.precisions} or {DOUBLE}) == 1:
            return np.array(kinds.pop())
        sizes, roundoffs = zip(*self.precisions, strict=True)
        return np.repeat(roundoffs, sizes)

    def difference_from(self, other: "Output") -> str | None:
        """In words, or None if the two are the same, bit for bit."""
        if self.layout != other.layout:
            return difference_in_layout(self, other)
        if (unlike := self.values.view(np.int64) != other.values.view(np.int64)).any():
            return f"{self.name_of(int(np.argmax(unlike)))} differs between the two inputs"
        return None if self.order == other.order else "the order of a dictionary's keys differs"

    def leaves(self) -> Iterator[tuple[str, Part, slice]]:
        """The name of every part, and the place of its numbers."""
        names, first = ["output"], 0
        for part in self.layout:
            name, size = names.pop(), math.prod(part.detail) if part.kind == "numbers" else 0
            yield name, part, slice(first, first := first + size)
            if part.kind in ("list", "dict"):
                keys = range(part.detail) if part.kind == "list" else part.detail
                names += [f"{name}[{key}]" for key in reversed(keys)]

    def name_of(self, place: int) -> str:
        """One value, as the user would index it."""
        name, part, at = next(leaf for leaf in self.leaves() if place < leaf[2].stop)
        index = np.unravel_index(place - at.start, part.detail) if part.detail else ()
        return name + (f"[{', '.join(map(str, index))}]" if part.detail else "")


def failure(error: BaseException) -> Output:
    """An observer sees that there is no result, the kind of error, and what it says."""
    try:
        message = _ADDRESS.sub("", str(error))
    except Exception:  # the user's own class may fail at that too
        message = ""
    return Output(np.zeros(0), (Part("raises", (type(error).__name__, message)),), error=error)


def output_of(output: object) -> Output:
    """Read nested numbers, arrays and tensors. Text and None are part of the layout.

    Raises:
        InputError: It holds something else.
    """
    reader = _Reader()
    try:
        reader.read(output, 0)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"what the function returned cannot be read ({type(error).__name__}: {error})"
        ) from error
    values = np.concatenate(reader.arrays or [np.zeros(0)], dtype=np.float64)
    if not abs(float(values @ values)) < HUGE**2:
        values = np.nan_to_num(values.clip(-HUGE, HUGE), nan=2 * HUGE)
    return Output(values, tuple(reader.layout), reader.precisions, reader.order)


class _Reader:
    def __init__(self) -> None:
        self.arrays: list[Any] = []
        self.layout: list[Part] = []
        self.precisions: list[tuple[int, float]] = []
        self.order: list[Hashable] = []

    def read(self, value: Any, depth: int) -> None:
        if depth > _DEEPEST:
            raise InputError("the function returned something that contains itself")
        if isinstance(value, np.ndarray | np.number | np.bool_):
            self._array(value, depth)
        elif value is None or isinstance(value, str | bytes | Enum) or _is_long(value):
            self.layout.append(Part("text", repr(value)))
        elif isinstance(value, Real):
            self._numbers(np.array(float(value)), DOUBLE)
        elif isinstance(value, list | tuple | deque | range):
            self._sequence(value, depth)
        elif isinstance(value, Mapping):
            items = {repr(_plain(key)): item for key, item in value.items()}
            self.layout.append(Part("dict", keys := tuple(sorted(items))))
            self.order.append(tuple(items))
            for key in keys:
                self.read(items[key], depth + 1)
        else:
            self._other(value, depth)

    def _other(self, value: Any, depth: int) -> None:
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            tensor = value.detach().cpu().to_dense()
            if tensor.dtype == torch.bfloat16:
                self._numbers(tensor.float().numpy(), 2.0**-8)
            else:
                self._array(tensor.numpy(), depth)
        elif torch and isinstance(value, torch.nn.Module):
            self.read(value.state_dict(), depth + 1)
        elif isinstance(value, set | frozenset):
            self.layout.append(Part("text", repr(sorted(repr(_plain(item)) for item in value))))
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            self.read({f.name: getattr(value, f.name) for f in dataclasses.fields(value)}, depth)
        elif hasattr(value, "to_numpy") and hasattr(value, "axes"):
            labels = [[str(label) for label in axis] for axis in value.axes]
            self.read({"labels": labels, "values": value.to_numpy()}, depth)
        elif package_of(value) == "pandas" or isinstance(value, Decimal | date | timedelta):
            self.read(value.tolist() if hasattr(value, "tolist") else str(value), depth + 1)
        elif hasattr(value, "toarray"):
            self._array(value.toarray(), depth)
        elif isinstance(value, complex) or (hasattr(value, "__array__") and not callable(value)):
            self._array(np.asarray(value), depth)
        else:
            raise InputError(
                f"the function returned an object of type {type(value).__name__}, which cannot be "
                "read. Return what the observer sees as numbers, arrays, tensors, tables or torch "
                "modules, in any nest of lists, tuples, dictionaries and dataclasses"
            )

    def _array(self, array: Any, depth: int) -> None:
        kind = array.dtype.kind
        if isinstance(array, np.ma.MaskedArray):
            self._array(np.ma.filled(array.astype(np.float64), np.nan), depth)
        elif kind == "c":
            self._array(np.stack([array.real, array.imag], axis=-1), depth)
        elif kind not in "fiub" or (kind != "f" and _is_long(int(np.abs(array).max(initial=0)))):
            self.read(array.tolist(), depth + 1)
        else:
            self._numbers(np.asarray(array), _ROUNDOFFS.get(array.dtype, DOUBLE))

    def _numbers(self, array: Any, roundoff: float) -> None:
        self.layout.append(Part("numbers", array.shape))
        self.arrays.append(array.ravel())
        self.precisions.append((array.size, roundoff))

    def _sequence(self, items: Any, depth: int) -> None:
        """A list of numbers is read as an array is, whatever their types."""
        if set(map(type, items)) <= {float, np.float64}:
            self._numbers(np.array(items, dtype=np.float64), DOUBLE)
            return
        start = len(self.layout)
        self.layout.append(Part("list", len(items)))
        for item in items:
            self.read(item, depth + 1)
        if all(part == _SCALAR for part in self.layout[start + 1 :]):
            self.layout[start:] = [Part("numbers", (len(items),))]


def _is_long(value: object) -> bool:
    """A double cannot hold every digit of such a whole number."""
    return isinstance(value, int) and abs(value) > 2**53


def _plain(key: Any) -> Any:
    return key.item() if isinstance(key, np.generic) else key


def difference_in_layout(first: Output, second: Output) -> str:
    """In words, for two outputs whose layouts differ."""
    if first.error and type(first.error) is type(second.error):
        name = type(first.error).__name__
        return f"the function raises {name} on both inputs, with a message that tells them apart"
    for output, which in ((first, "first"), (second, "second")):
        if output.error is not None:
            return f"the function raises {type(output.error).__name__} on the {which} input alone"
    both = zip(first.leaves(), second.layout, strict=False)
    name, part, other = next((name, a, b) for (name, a, _), b in both if a != b)
    if part.kind == other.kind == "numbers":
        return f"{name} has the shape {part.detail} on one input, and {other.detail} on the other"
    words = {"list": "length", "dict": "keys", "text": "text"}
    what = words[part.kind] if part.kind == other.kind else "type"
    return f"{name} differs in its {what} between the two inputs"
