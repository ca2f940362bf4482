"""Remembers what was worked out from the last few arrays."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from mechanisms.arrays import Array

_Value = TypeVar("_Value")


class Recent(Generic[_Value]):
    """A cache whose keys are arrays. They are compared, which is far quicker than hashing them.

    The arrays are held as they are, and must not be changed.
    """

    def __init__(self, size: int | None) -> None:
        self._held: deque[tuple[object, tuple[Array, ...], _Value]] = deque(maxlen=size)

    def get(self, compute: Callable[..., _Value], *arrays: Array) -> _Value:
        """`compute(*arrays)`, unless equal arrays came lately."""
        glance = [(array.shape, array.flat[:1].tolist()) for array in arrays]
        for seen, known, value in self._held:
            if seen == glance and all(map(_equal, known, arrays)):
                return value
        value = compute(*arrays)
        self._held.appendleft((glance, arrays, value))
        return value


def _equal(ours: Array, theirs: Array) -> bool:
    return ours is theirs or np.array_equal(ours, theirs)
