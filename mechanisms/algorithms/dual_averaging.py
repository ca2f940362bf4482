"""The step that the two forms of dual averaging share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Array
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges


@dataclass(frozen=True, kw_only=True)
class DualAveraging(Mechanism):
    """x = Π(−`step`·z/√k) for a dual variable z, where Π projects on a ball of this `radius`."""

    tunable: ClassVar[Ranges] = {"step": (1e-3, 2)}

    step: float = 0.2
    radius: float = 10.0

    def __post_init__(self) -> None:
        require_between("step", self.step)
        require_between("radius", self.radius)

    def primal(self, dual: Array, k: int) -> Array:
        """x at iteration k."""
        x = -self.step / k**0.5 * dual
        norms = np.linalg.norm(x, axis=-1, keepdims=True)
        return np.asarray(x * (self.radius / np.maximum(norms, self.radius)))
