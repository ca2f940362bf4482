"""Digests of all that a function or an input holds, so that a change to it can be named."""

import itertools
import sys
import zlib
from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np

from mechanisms.draws.references import MOST_ITEMS, SCALARS, package_of, references


def snapshot(root: object, name: str = "") -> list[tuple[str, Hashable]]:
    """A digest of each value that the root holds."""
    return [(held.name, _digest(held.value)) for held in references(root, name)]


def changed(before: list[tuple[str, Hashable]], after: list[tuple[str, Hashable]]) -> str | None:
    """The name of the first value that differs."""
    pairs = itertools.zip_longest(before, after)
    return next(((old or new)[0] for old, new in pairs if old != new), None)


def overwritten(
    before: list[tuple[str, Hashable]], after: list[tuple[str, Hashable]], root: str
) -> str | None:
    """The name of a value of the root's own that has changed or is gone.

    New keys and attributes do not count, since merely reading a cache can add them. Nor do the
    globals of a function that the root holds.
    """
    now = set(after)
    own = (each for each in before if f"{each[0]}.".startswith((f"{root}.", f"{root}[")))
    return next((each[0] for each in own if each not in now), None)


def is_plain(root: object) -> bool:
    """Whether it is data alone, all of which a snapshot covers."""
    kinds = (*SCALARS, np.ndarray, list, tuple, dict)
    values = [held.value for held in references(root)]
    long = any(
        isinstance(value, list | tuple | dict) and len(value) > MOST_ITEMS for value in values
    )
    return not long and all(
        isinstance(v, kinds) or type(v).__name__ == "Tensor"
        for v in values
        if not isinstance(v, type)
    )


def _digest(value: Any) -> Hashable:
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor) and value.layout == torch.strided:
        value = value.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy()
    elif package_of(value) == "pandas" and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.ravel().tolist()
    if isinstance(value, np.ndarray):
        return value.shape, zlib.crc32(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
    if isinstance(value, (*SCALARS, itertools.count)):
        return repr(value)
    if isinstance(value, list | tuple | deque | set):
        return len(value), repr([item for item in value if isinstance(item, SCALARS)])
    return id(type(value))
