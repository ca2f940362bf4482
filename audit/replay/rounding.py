"""How much of a difference between two runs can be rounding, entry by entry.

A floating-point operation errs by at most 2⁻⁵³ of its result, or 2⁻²⁴ in single precision. Both
runs perform the same operations, and only those downstream of a difference can round differently.
Each iteration is allowed eight such errors in each run, and iteration k is allowed k times that,
as errors add up in an update that does not contract them. They are taken on the largest value that
the entry itself, or the same coordinate of its sender's state, has had. So a large number
elsewhere, such as a clock, hides nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_AN_ITERATION
from mechanisms.arrays import Array, Integers, trials_innermost

_UNDERFLOW = 1e-300


class Rounding(NamedTuple):
    """The allowances of one iteration of a replay.

    Only P's values are remembered from one iteration to the next. Where P stays at zero, the
    allowance then shrinks with the difference, and steps of any size are resolved.

    Attributes:
        roundoff: The relative error of one operation. With 0, every difference is taken as real.
        state_peak: The largest that each entry of P's state has been.
        now, before: P′'s last two states.
        base_error: The rounding of the numbers that the change is added to, over δ.
    """

    roundoff: float
    iteration: int | Array
    state_peak: Array
    now: Array
    before: Array
    base_error: Array | None
    copies: int

    @classmethod
    def at_start(
        cls, start: Array, roundoff: float, base_size: Array | None, copies: int
    ) -> "Rounding":
        """Before the first iteration."""
        size = trials_innermost(np.abs(start))
        base_error = None if base_size is None else DOUBLE * base_size[:, None, None]
        return cls(roundoff, 0, size, size, size, base_error, copies)

    @classmethod
    def joined(cls, parts: Sequence["Rounding"]) -> "Rounding":
        """Those of several iterations in a row, as if each had trials of its own."""
        first, count = parts[0], len(parts)
        iterations = np.repeat([part.iteration for part in parts], len(first.now))[:, None, None]
        states = np.concatenate([first.before, *(part.now for part in parts)])
        return first._replace(
            iteration=iterations,
            state_peak=np.concatenate([part.state_peak for part in parts]),
            now=states[len(first.now) :],
            before=states[: -len(first.now)],
            base_error=None if first.base_error is None else np.vstack([first.base_error] * count),
        )

    def after(self, led: Array, followed: Array, roundoff: float) -> "Rounding":
        """That of the next iteration, in which the two runs yielded these states."""
        peak = np.abs(led)
        np.maximum(peak, self.state_peak, out=peak)
        roundoff = self.roundoff and max(self.roundoff, roundoff)
        return Rounding(
            roundoff, self.iteration + 1, peak, followed, self.now, self.base_error, self.copies
        )

    def sizes(self, senders: Integers, width: int) -> Array:
        """The size of these agents' states, for each entry of a message of this width."""
        at = np.s_[:, as_slice(senders)]
        size = np.maximum(self.state_peak[at], np.abs(self.now[at]))
        np.maximum(size, np.abs(self.before[at]), out=size)
        return size if size.shape[2] == width else size.max(axis=2, keepdims=True)

    def allowance(self, shift: Array, sizes: Array) -> Array:
        """The most of `shift` that can be rounding, in numbers of these sizes.

        Copies of a pair round differently and are otherwise alike, so what varies between them is
        rounding too. That covers an update which amplifies its errors.
        """
        errors = self.roundoff * sizes
        if self.base_error is not None:
            errors = errors + self.base_error * np.abs(shift)
        errors *= ROUNDINGS_IN_AN_ITERATION * self.iteration
        errors += _UNDERFLOW
        if self.copies > 1:
            spread = np.ptp(shift.reshape(-1, self.copies, *shift.shape[1:]), axis=1)
            errors = errors + 2 * np.repeat(spread, self.copies, axis=0)
        return errors


def as_slice(rows: Integers) -> Integers | slice:
    """A few consecutive rows as a slice, which copies nothing and keeps an array's layout."""
    if len(rows) <= 16 and (listed := rows.tolist()) == [*range(listed[0], listed[-1] + 1)]:
        return slice(listed[0], listed[-1] + 1)
    return rows
