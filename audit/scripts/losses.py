"""One observer's loss on a script whose messages are affine in its noise."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from audit.loss.evaluating import loss_of
from audit.loss.events import SharedShift, Shifts
from audit.loss.linear import LinearNoise
from audit.loss.measured import Loss, measured, unbounded
from audit.loss.tolerances import SOLVED
from audit.loss.whitening import whiten
from audit.scripts.response import Response
from audit.scripts.views import Observer
from mechanisms.arrays import Array
from reports.results import Doubt

_CERTAIN = 1e3
"""What is left of a shift has no noise if it is this many times what could be left of the noise."""
_WHY = "the least change of the draws that the observer does not know, which hides the difference"


def noise_of(matrix: Array, laws: np.ndarray, roundoff: float) -> LinearNoise:
    """Gaussian draws that outnumber the rows are replaced by as many that have the same effect."""
    used = matrix.any(axis=0)
    matrix, laws = matrix[:, used], laws[used]
    if (laws == "gaussian").all() and len(laws) > len(matrix):
        matrix, laws = np.asarray(np.linalg.qr(matrix.T, mode="r")).T, laws[: len(matrix)]
    packed = sparse.csr_array(np.pad(matrix, ((0, 0), (0, 1))))  # so that it has a column
    return LinearNoise(packed, whiten(packed, roundoff), np.append(laws, "gaussian"), roundoff)


class Heard:
    """The numbers that an observer reads, as a function of the draws that it does not know."""

    def __init__(self, response: Response, observer: Observer) -> None:
        self._response, self._observer = response, observer
        reads = np.array([observer.reads(message) for message in response.messages])
        self.rows = np.flatnonzero(reads[response.rows])
        self._hidden = np.array([not observer.knows(own) for own in response.owners], dtype=bool)

    @cached_property
    def _noise(self) -> LinearNoise:
        response = self._response
        matrix = response.matrix[self.rows][:, self._hidden]
        # Draws that cancel leave their rounding behind, which must not count as noise.
        sizes = np.maximum.accumulate(np.abs(response.matrix).max(axis=1, initial=0))[self.rows]
        matrix[np.abs(matrix) <= 256 * response.roundoff * sizes[:, None]] = 0
        return noise_of(matrix, response.first.laws[self._hidden].astype(str), response.roundoff)

    def unowned(self) -> str | None:
        """The line of a draw with no owner, which hides something from a coalition."""
        response, observer = self._response, self._observer
        used = self._hidden & response.matrix[self.rows].any(axis=0)
        lines = (
            response.lines[n] for n in np.flatnonzero(used).tolist() if response.owners[n] is None
        )
        return next(lines, None) if observer.members else None

    def whitened(self, shifts: Array) -> Array:
        """Columns of shifts of all the messages, as changes of the draws."""
        if not len(self.rows):
            return np.zeros((1, shifts.shape[1]))
        return self._noise.least_draws(shifts[self.rows])

    def loss(self, shift: Array, dp_delta: float) -> Loss:
        """Of a pair whose messages differ by this much."""
        response, errors = self._response, 2 * self._response.errors[self.rows]
        own = shift[self.rows] * (np.abs(shift[self.rows]) > errors)
        if not own.any():
            return replace(measured(loss_of(Shifts()), _WHY), shifts=[Shifts()], gaussian=True)
        noise, change = self._noise, self.whitened(shift[:, None])[:, 0]
        left = np.abs(shift[self.rows] - noise.matrix @ change) - errors
        faint = (noise.innovations.left + noise.errors) * max(1.0, float(np.linalg.norm(change)))
        if (bare := left > _CERTAIN * faint).any():
            words = response.messages[response.rows[self.rows[np.argmax(bare)]]].words
            return unbounded(f"{words}, differs, and has no noise left that hides it")
        is_gaussian = bool((noise.laws == "gaussian").all())
        shifts = Shifts.of(change, noise.laws)
        bound = loss_of(shifts if is_gaussian else SharedShift(noise, own), dp_delta)
        if not noise.is_resolved or (left > faint).any():
            bound = bound.doubted(Doubt(cause="faint-noise"))
        rounding = SOLVED + min(float(errors.max() / np.abs(own).max()), 1.0)
        found = measured(bound, _WHY, rounding if bound.lower < math.inf else 0.0)
        return replace(found, shifts=[shifts], gaussian=True) if is_gaussian else found
