"""From the changes of the draws on one trace, to an event and its loss."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.events import SharedShift, Shifts
from audit.loss.linear import LinearNoise
from audit.loss.measured import Loss, measured, unbounded
from audit.loss.tolerances import SOLVED, STEADY, SUMMED
from audit.loss.whitening import whiten
from audit.programs.alignment import Aligner, Alignment
from audit.programs.layers import OwnDraws, SharedDraws, numbers_of
from mechanisms.arrays import Array
from reports.results import Doubt

_LAST_BITS = 8
"""A shift is allowed this many last bits, times the root of the number of layers."""
_NO_PURE = (
    "part of the change is hidden only by Gaussian noise, which gives no pure ε: claim a dp_delta"
)


@dataclass(eq=False)
class Accountant:
    """Reads the traces of one aligner."""

    aligner: Aligner
    dp_delta: float

    @cached_property
    def is_direct(self) -> bool:
        """Whether u gives the loss itself. For sums of draws, it does only if they are normal."""
        first, layers = self.aligner.first, self.aligner.model.layers
        summed = [each for each in layers if not each.shows_its_draws]
        return all((first.laws[each.columns] == "gaussian").all() for each in summed)

    def sizes(self, trace: Alignment) -> Iterator[Array]:
        """|u| without what looks like rounding, the least that it can be, and the most."""
        sizes, model = np.abs(trace.change), self.aligner.model
        allowed = _LAST_BITS * math.sqrt(len(model.layers)) * trace.errors
        allowed += _LAST_BITS * float(model.roundoff.max()) * sizes
        least = sizes - allowed
        yield sizes * (least > 0)
        yield np.maximum(least, 0, out=least)
        yield sizes + 2 * trace.errors

    def event(self, sizes: Array) -> Shifts:
        """These shifts of the unit draws."""
        return Shifts.of(sizes, self.aligner.first.by_law)

    def exact(self, trace: Alignment) -> Loss:
        """The loss if every trace has this one's shifts."""
        if not self.is_direct:
            return self._of_sums(trace)
        usual, least, most = map(self.event, self.sizes(trace))
        bound, dp_delta = loss_of(usual, self.dp_delta), self.dp_delta
        if bound.lower == math.inf:
            return replace(unbounded(_NO_PURE), shifts=[usual])
        certain, blurred = bound.lower * (1 - SOLVED), bound.lower
        if not dp_delta or least.norm < usual.norm * (1 - SOLVED / 10):
            certain = loss_of(least, dp_delta).lower
        if most.norm > usual.norm * (1 + STEADY) or not (dp_delta or most["gaussian"].any()):
            blurred = loss_of(most, dp_delta).lower
        why = f"the shifts of the worst pair, composed at dp_delta = {dp_delta:g}"
        why = why if dp_delta else "the exact loss of the worst trace found"
        loss = measured(Bound(certain, bound.upper), why).described(giveaway=self.giveaway(trace))
        if blurred > certain * (1 + STEADY):
            loss = loss.doubted(Doubt(cause="rounding", detail="the shifts", figure=blurred))
        return replace(
            loss, epsilon=bound.lower, shifts=[usual], gaussian=usual.are_all("gaussian")
        )

    def giveaway(self, trace: Alignment) -> str | None:
        """The output whose own noise is shifted furthest."""
        column = int(np.argmax(np.abs(trace.change))) if trace.change.any() else -1
        for layer in self.aligner.model.layers if column >= 0 else ():
            if isinstance(layer, OwnDraws) and (own := numbers_of(layer.columns) == column).any():
                return self.aligner.first.output.name_of(int(numbers_of(layer.rows)[own][0]))
        return None

    def _of_sums(self, trace: Alignment) -> Loss:
        layers, (usual, least, _) = self.aligner.model.layers, self.sizes(trace)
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
        laws = self.aligner.first.laws[columns]
        shift = matrix @ change[columns]
        shift *= np.abs(shift) > SUMMED * (abs(matrix) @ np.abs(change[columns]))
        noise = LinearNoise(matrix, whiten(matrix, roundoff), laws, roundoff)
        if (bound := loss_of(SharedShift(noise, shift), self.dp_delta)).lower == math.inf:
            return unbounded(_NO_PURE)
        share = float(least.sum() / (usual.sum() or 1.0)) * (1 - SOLVED)
        why = "the least change of the shared draws that hides the worst pair"
        return measured(bound, why, 1 - share)
