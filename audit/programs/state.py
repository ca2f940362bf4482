"""Digests of all that a function or an input holds, so that a change to it can be named."""

import itertools
import sys
import zlib
from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np

from mechanisms.draws.references import SCALARS, package_of, references


def snapshot(root: object, name: str = "") -> list[tuple[str, Hashable]]:
    """A digest of each value that the root holds."""
    return [(held.name, _digest(held.value)) for held in references(root, name)]


def changed(before: list[tuple[str, Hashable]], after: list[tuple[str, Hashable]]) -> str | None:
    """The name of the first value that differs."""
    pairs = itertools.zip_longest(before, after)
    return next(((old or new)[0] for old, new in pairs if old != new), None)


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
    return len(value) if isinstance(value, dict) else id(type(value))
