"""Names for the array types, and their layout in memory."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def trials_innermost(values: ArrayLike) -> Array:
    """A copy of the same shape in which axis 0, the trials, is contiguous in memory.

    NumPy's loops run along the contiguous axis, and the other axes are often only 1 to 3 long.
    Arithmetic keeps the layout, so it is set only where arrays enter a run.
    """
    array = np.asarray(values, dtype=np.float64)
    last = array.ndim - 1
    copy = array.transpose(*range(1, last + 1), 0).copy()
    return copy.transpose(last, *range(last))


def is_short(values: Array, length: float) -> bool:
    """Whether its L2 norm is below this, which is a quick way to see that each entry is."""
    flat = values.ravel("K")
    return bool(np.vdot(flat, flat) < length * length)
