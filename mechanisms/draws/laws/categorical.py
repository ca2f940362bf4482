"""A draw from a table that the mechanism gives, which is how a discrete Gaussian is drawn."""

from types import MappingProxyType
from typing import Any

import numpy as np

from mechanisms.draws.discrete import LONGEST_TABLE, Call, Discrete, Masses


def _choice(a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Call | None:
    if not replace or np.ndim(a) > 1 or (len(a) if np.ndim(a) else a) > LONGEST_TABLE:
        return None
    values = np.asarray(a) if np.ndim(a) else np.arange(a)
    if values.dtype.kind not in "biuf":
        return None
    chances = np.ones(len(values)) if p is None else np.asarray(p, np.float64)
    return Call((), size, (tuple(values.tolist()), tuple(chances.tolist())))


class Categorical(Discrete):
    """NumPy's `choice`, with replacement."""

    samplers = MappingProxyType({"choice": _choice})

    @staticmethod
    def masses(*parameters: Any) -> Masses:
        values, places = np.unique(np.array(parameters[0], np.float64), return_inverse=True)
        chances = np.bincount(places, parameters[1])
        return Masses(values[chances > 0], chances[chances > 0] / chances.sum())
