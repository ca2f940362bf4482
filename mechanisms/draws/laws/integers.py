"""A whole number from a range, each as likely as the others."""

from types import MappingProxyType
from typing import Any

import numpy as np

from mechanisms.draws.discrete import LONGEST_TABLE, Call, Discrete, Masses


def integer_ends(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> Call:
    """The least and the greatest value of NumPy's `integers`, given its arguments."""
    low, high = (0, low) if high is None else (low, high)
    return Call((low, np.subtract(high, not endpoint)), size)


class UniformInteger(Discrete):
    """It may pick a coordinate, a time slot or a label."""

    samplers = MappingProxyType({"integers": integer_ends})

    @staticmethod
    def masses(*parameters: Any) -> Masses | None:
        low, high = parameters
        if (count := int(high - low + 1)) > LONGEST_TABLE:
            return None
        return Masses(np.arange(low, high + 1.0), np.full(count, 1 / count))
