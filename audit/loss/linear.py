"""Noise Bξ, where ξ holds independent unit draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from audit.loss.whitening import Innovations
from mechanisms.arrays import Array


class Solution(NamedTuple):
    """The least change of the draws that has the effect of some shift, and the dual to that."""

    change: Array
    dual: Array


@dataclass(frozen=True, eq=False)
class LinearNoise:
    """`matrix` is B, with a row for each observed value and a column for each unit draw.

    Attributes:
        laws: The name of each unit draw's law.
        roundoff: The relative rounding error with which B was measured.
        solutions: Those found so far. Each is checked before it is reused, so they can be shared.
    """

    matrix: sparse.csr_array
    innovations: Innovations
    laws: np.ndarray
    roundoff: float
    solutions: list[Solution] = field(default_factory=list, kw_only=True)

    @property
    def precision(self) -> float:
        """The share of a row of B that can be rounding."""
        return 2048 * self.roundoff

    @cached_property
    def errors(self) -> Array:
        """For each entry, what its row may have beyond the earlier ones by rounding alone."""
        return self.precision * self.innovations.norms

    @property
    def is_resolved(self) -> bool:
        """Whether every entry clearly has noise of its own, or clearly has none."""
        return bool((self.innovations.left <= self.errors).all())

    def whitened(self, values: Array, transposed: bool = False) -> Array:
        """(I + L)⁻¹ times `values`, or its transpose times them."""
        lower = self.innovations.lower
        if not lower.nnz:
            return values
        system = (lower + sparse.eye_array(lower.shape[0])).tocsr()
        # SciPy 1.15 solves only with 32-bit indices.
        system.indices, system.indptr = (a.astype(np.intc) for a in (system.indices, system.indptr))
        return np.asarray(
            spsolve_triangular(system.T if transposed else system, values, not transposed)
        )

    def least_draws(self, shifts: Array) -> Array:
        """B⁺ times columns of shifts: the shortest changes of the draws that have their effect."""
        scales = np.where(self.innovations.scales > 0, self.innovations.scales, np.inf)[:, None]
        return np.asarray(
            self.matrix.T @ self.whitened(self.whitened(shifts) / scales / scales, True)
        )
