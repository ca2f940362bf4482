"""From the changes of the draws, on one trace or many, to ε."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from audit.programs.alignment import Aligner, Alignment
from audit.programs.layers import OwnDraws, SharedDraws, numbers_of
from audit.replay.accounting.composition import epsilons_at
from audit.replay.accounting.mixed_noise import bounds_on
from audit.replay.noise.linear import LinearNoise
from audit.replay.noise.whitening import whiten
from mechanisms.arrays import Array
from reports.results import Doubt

Shifts: TypeAlias = tuple[Array, Array]
"""The Laplace shifts and the Gaussian ones, in units of their noise."""
_LAST_BITS = 8
"""A shift is allowed this many last bits, times the root of the number of layers."""
_NO_PURE = (
    "part of the change is hidden only by Gaussian noise, which gives no pure ε: claim a dp_delta"
)


@dataclass(frozen=True)
class Figure:
    """What replay shows of one pair of inputs.

    Attributes:
        certain: The figure less all that rounding could have added. Only this can refute.
        shifts: Set if every trace has the same ones.
        giveaway: The output that shows most.
    """

    epsilon: float | None
    certain: float | None
    explanation: str
    doubts: Sequence[Doubt] = ()
    shifts: Shifts | None = None
    giveaway: str | None = None
    notes: Sequence[str] = field(default=(), kw_only=True)


def unbounded(why: str) -> Figure:
    """The figure of a pair that an observer can tell apart for certain."""
    return Figure(math.inf, math.inf, why)


def composed(shifts: Shifts, dp_delta: float) -> float:
    """The ε of independent shifts."""
    if dp_delta:
        return epsilons_at([dp_delta], *shifts, fine=True)[0]
    return math.inf if shifts[1].any() else float(shifts[0].sum())


@dataclass(eq=False)
class Accountant:
    """Reads the traces of one aligner."""

    aligner: Aligner
    dp_delta: float

    @cached_property
    def is_direct(self) -> bool:
        """Whether u gives the loss itself, which it does not for sums of Laplace draws."""
        laplace, layers = self.aligner.first.laplace, self.aligner.model.layers
        return all(each.shows_its_draws or not laplace[each.columns].any() for each in layers)

    def sizes(self, trace: Alignment) -> Iterator[Array]:
        """|u| without what looks like rounding, the least that it can be, and the most."""
        sizes, model = np.abs(trace.change), self.aligner.model
        allowed = _LAST_BITS * math.sqrt(len(model.layers)) * trace.errors
        allowed += _LAST_BITS * float(model.roundoff.max()) * sizes
        least = sizes - allowed
        yield sizes * (least > 0)
        yield np.maximum(least, 0, out=least)
        yield sizes + 2 * trace.errors

    def split(self, sizes: Array) -> Shifts:
        """Gaussian shifts compose exactly into one."""
        laplace = self.aligner.first.laplace
        normal = sizes[~laplace] if laplace.any() else sizes
        own = sizes if laplace.all() else sizes[laplace]
        return own[own > 0] if self.dp_delta else own, np.array([math.sqrt(normal @ normal)])

    def exact(self, trace: Alignment) -> Figure:
        """The figure if every trace has this one's shifts."""
        if not self.is_direct:
            return self._of_sums(trace)
        usual, least, most = map(self.split, self.sizes(trace))
        if not self.dp_delta and least[1].any():
            return Figure(math.inf, math.inf, _NO_PURE, shifts=usual)
        epsilon = composed(usual, self.dp_delta)
        norms = [math.sqrt(lap @ lap + normal[0] ** 2) for lap, normal in (usual, least, most)]
        certain = epsilon * (1 - 1e-6)
        if not self.dp_delta or norms[1] < norms[0] * (1 - 1e-7):
            certain = composed(least, self.dp_delta)
        blurred = composed(most, self.dp_delta) if norms[2] > 1.001 * norms[0] else epsilon
        if not self.dp_delta and not most[1].any():
            blurred = composed(most, 0.0)
        why = f"the shifts of the worst pair, composed at dp_delta = {self.dp_delta:g}"
        return Figure(
            epsilon,
            certain,
            why if self.dp_delta else "the exact loss of the worst trace found",
            [Doubt(cause="rounding", detail="the shifts", figure=blurred)]
            * (blurred > 1.001 * certain),
            usual,
            self.giveaway(trace),
        )

    def giveaway(self, trace: Alignment) -> str | None:
        """The output whose own noise is shifted furthest."""
        column = int(np.argmax(np.abs(trace.change))) if trace.change.any() else -1
        for layer in self.aligner.model.layers if column >= 0 else ():
            if isinstance(layer, OwnDraws) and (own := numbers_of(layer.columns) == column).any():
                return self.aligner.first.view.name_of(int(numbers_of(layer.rows)[own][0]))
        return None

    def _of_sums(self, trace: Alignment) -> Figure:
        layers, laplace = self.aligner.model.layers, self.aligner.first.laplace
        usual, least, _ = self.sizes(trace)
        change = np.copysign(usual, trace.change)
        blocks = [
            each.noise.matrix
            if isinstance(each, SharedDraws)
            else sparse.eye_array(len(change[each.columns]))
            for each in layers
        ]
        matrix = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        columns = np.concatenate([numbers_of(each.columns) for each in layers])
        roundoff = max(each.noise.roundoff for each in layers if isinstance(each, SharedDraws))
        laws = np.where(laplace[columns], "laplace", "gaussian")
        noise = LinearNoise(matrix, whiten(matrix, roundoff), laws, roundoff)
        shift = matrix @ change[columns]
        shift *= np.abs(shift) > 1e-9 * (abs(matrix) @ np.abs(change[columns]))
        lower, upper = bounds_on(noise, self.dp_delta, shift)
        if lower == math.inf:
            return unbounded(_NO_PURE)
        share = float(least.sum() / (usual.sum() or 1.0)) * (1 - 1e-6)
        why = "the least change of the shared draws that hides the worst pair"
        return Figure(lower, lower * share, why, [Doubt(cause="mixed-noise", figure=upper)])
