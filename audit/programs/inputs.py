"""An input as one vector of the numbers that a search may change."""

import copy
import dataclasses
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mechanisms.arrays import Array
from mechanisms.errors import InputError


class Movable:
    """Its floats move. Whole numbers, such as labels, move only if it has no floats.

    Attributes:
        whole: Whether it moves by whole steps.
    """

    def __init__(self, value: Any) -> None:
        self._value, self.whole = value, False
        if not (leaves := self._leaves()):
            self.whole = True
            leaves = self._leaves()
        if not leaves:
            raise InputError(
                f"an input of type {type(value).__name__} has no numbers for a search to change. "
                "Use numbers, arrays or tensors, in lists, tuples or dictionaries; or give pairs"
            )
        self._names = [(name, leaf.shape) for name, leaf in leaves]
        self.size: int = sum(leaf.size for _, leaf in leaves)

    def _leaves(self) -> list[tuple[str, Any]]:
        found: list[tuple[str, Any]] = []

        def keep(name: str, leaf: Any) -> Any:
            if leaf.size:
                found.append((name, leaf))
            return leaf

        self._mapped(self._value, "input", keep)
        return found

    def moved(self, change: Array) -> Any:
        """A copy with this change. Rounding to its own types never makes the change larger."""
        first = 0

        def move(_: str, leaf: Any) -> Any:
            nonlocal first
            step = change[first : (first := first + leaf.size)].reshape(leaf.shape)
            if self.whole:
                ends = np.iinfo(leaf.dtype)
                return np.clip(leaf + np.trunc(step), ends.min, ends.max).astype(leaf.dtype)
            new = (leaf + step).astype(leaf.dtype)
            too_far = np.abs(new.astype(np.float64) - leaf) > np.abs(step)
            return np.where(too_far, np.nextafter(new, leaf), new)

        return self._mapped(self._value, "input", move)

    def replaced(self, change: Callable[[Any], Any]) -> Any:
        """A copy in which each array of the numbers that move is what `change` makes of it."""
        return self._mapped(self._value, "input", lambda _, leaf: change(leaf))

    def name_of(self, place: int) -> str:
        """One number, as the user would index it."""
        for name, shape in self._names:
            if place < (size := int(np.prod(shape))):
                index = ", ".join(map(str, np.unravel_index(place, shape))) if shape else ""
                return name + (f"[{index}]" if shape else "")
            place -= size
        raise IndexError(place)

    def _mapped(self, value: Any, name: str, change: Callable[[str, Any], Any]) -> Any:
        torch, kinds = sys.modules.get("torch"), "iu" if self.whole else "f"
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind not in kinds:
                return value
            new = change(name, np.asarray(value))
            new = new if isinstance(new, np.ndarray) else np.asarray(new)
            return new if isinstance(value, np.ndarray) else new[()]
        if type(value) is (int if self.whole else float):
            return change(name, np.array(value)).item()
        if torch and isinstance(value, torch.Tensor) and value.dtype != torch.bfloat16:
            new = self._mapped(value.detach().cpu().numpy(), name, change)
            return torch.tensor(new, device=value.device, requires_grad=value.requires_grad)
        if isinstance(value, list | tuple):
            mixed = set(map(type, value)) == {int, float} and isinstance(value, list)
            items = map(float, value) if mixed else value
            parts = [self._mapped(item, f"{name}[{n}]", change) for n, item in enumerate(items)]
            return getattr(value, "_make", type(value))(parts)
        if isinstance(value, Mapping) and hasattr(value, "update"):
            own: Any = copy.copy(value)
            own.update({k: self._mapped(v, f"{name}[{k!r}]", change) for k, v in value.items()})
            return own
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            own = copy.copy(value)
            for key in (field.name for field in dataclasses.fields(value)):
                part = self._mapped(getattr(value, key), f"{name}.{key}", change)
                object.__setattr__(own, key, part)
            return own
        return value
