"""Searches the inputs within a bound of a given one for those that are easiest to tell from it.

A change v of the input shifts the unit draws by about Jv. Each number is moved in turn, which gives
J; the best v for that J is tried; and small random steps then follow whatever is not linear.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from audit.loss.tolerances import ROUNDINGS_IN_A_CALL
from audit.programs.alignment import Aligner, UnalignedError
from audit.programs.calling import BudgetSpentError
from audit.programs.cut.meter import Meter
from audit.programs.dealing import ScriptedDealer
from audit.programs.inputs import Movable
from audit.programs.layers import Layers
from audit.programs.outputs import Output
from audit.programs.scripted import OffScriptError, Scripted
from audit.scenarios.program_spec import Norm
from mechanisms.arrays import Array
from mechanisms.errors import InputError
from mechanisms.randomness import stream
from reports.results import Doubt
from reports.wording import number

_ORDERS = {"l1": 1.0, "l2": 2.0, "linf": math.inf}
_SHARE_OF_BUDGET, _MOST_ENTRIES, _FEW_NUMBERS = 0.6, 20_000_000, 500
_RANDOM, _STARTS, _STEPS, _MOST_ODD, _SAMPLES = 24, 12, 60, 3, 20
UNMEASURED = Doubt(cause="partial-search", detail="it could not measure their shifts")


class Found(NamedTuple):
    """The inputs that are worth a full replay, each with its description."""

    inputs: list[tuple[Any, str]]
    tried: int
    doubts: list[Doubt]


@dataclass(eq=False)
class PairSearch:
    """Changes are ranked by their shifts, from a `model` of the first input or else from a `meter`.

    Without either they are ranked by the means of some real calls, which cannot pass a claim.

    Attributes:
        power: 1 if the loss is the sum of the shifts, as a pure ε is, and otherwise 2.
    """

    first: Scripted
    model: Layers | None
    meter: Meter | None
    bound: float
    norm: Norm
    power: int
    _best: tuple[float, Array] | None = None
    _odd: list[Array] = field(default_factory=list)
    _tried: int = 0

    def __post_init__(self) -> None:
        self._input, self._rng = Movable(self.first.copy()), stream(self.first.seed, "search")
        if self._input.whole and self.bound < 1:
            raise InputError(
                f"the input holds whole numbers alone, which cannot change by {self.bound:g}. "
                "Make them floats"
            )

    def run(self) -> Found:
        """The best change, and the first few on which the function does something else."""
        self.first.caller.stage, complete = "searching for the worst pair", False
        with suppress(BudgetSpentError):
            for change in self._spread():
                self._try(change)
            if (matrix := self._jacobian()) is not None:
                self._solve(matrix)
                complete = True
            else:
                self._halve()
            self._climb()
        changes = [*self._odd, self._best[1] if self._best else self._fitted(self._axis(0))]
        doubt = Doubt(cause="partial-search", detail=f"the input has {self._input.size:,} numbers")
        if not (self.model or self.meter):
            doubt, complete = UNMEASURED, False
        inputs = [(self._input.moved(change), self._described(change)) for change in changes]
        return Found(inputs, self._tried, [] if complete else [doubt])

    def _axis(self, place: int, sign: float = 1.0) -> Array:
        change = np.zeros(self._input.size)
        change[place] = sign
        return change

    def _fitted(self, change: Array, share: float = 1.0) -> Array:
        """On the edge of the ball, and in whole steps if the input needs those."""
        length = float(np.linalg.norm(change, _ORDERS[self.norm]))
        change = change / (length or 1.0) * share * self.bound
        if not self._input.whole:
            return change * (1 - 2.0**-50 * (self.norm != "linf" and np.count_nonzero(change) > 1))
        steps = np.trunc(change * (1 + 1e-12))
        for place in np.argsort(-np.abs(change - steps))[:100]:
            steps[place] += np.sign(change[place])
            if np.linalg.norm(steps, _ORDERS[self.norm]) > self.bound:
                steps[place] -= np.sign(change[place])
        return steps

    def _spread(self) -> Iterator[Array]:
        size = self._input.size
        for sign in (1.0, -1.0):
            yield from map(self._fitted, (np.full(size, sign), self._axis(0, sign)))
        for count in range(_RANDOM if size <= _FEW_NUMBERS else 2):
            signs = self._rng.choice([-1.0, 1.0], size)
            yield self._fitted(signs, self._rng.uniform(0.05, 1) if count % 2 else 1.0)

    def _try(self, change: Array) -> Array | None:
        """The shifts of the draws, or None if no change of them gives the same outputs."""
        if self.first.caller.spent > _SHARE_OF_BUDGET:
            raise BudgetSpentError
        self._tried += 1
        watched = replace(self.first.watched, copy=lambda: self._input.moved(change))
        second = replace(self.first, watched=watched)
        if self.model:
            shifts = self._shifts(second, self.model)
        else:
            shifts = self.meter(watched) if self.meter else self._gap(second)
        if shifts is None:
            if len(self._odd) < _MOST_ODD:
                self._odd.append(change)
        elif (score := self._score(shifts)) > (self._best[0] * (1 + 1e-9) if self._best else -1):
            self._best = score, change
        return shifts

    def _score(self, shifts: Array) -> float:
        return float(np.linalg.norm(shifts, self.power))

    def _shifts(self, second: Scripted, model: Layers) -> Array | None:
        first, script = self.first, ScriptedDealer(second.watched, second.base, second.seed)
        second.output = output = first.caller(second.copy(), script)
        if output.layout != first.output.layout or script.noise != first.script.noise:
            return None
        gap = np.abs(output.values - first.output.values) * ~model.moved
        if (gap > ROUNDINGS_IN_A_CALL * output.roundoff * np.abs(output.values)).any():
            return None
        try:
            trace = Aligner(first, second, model).follow(
                lambda layer, _: self._units[layer.columns]
            )
        except (UnalignedError, OffScriptError):
            return None
        return trace.change if trace.mismatch is None else None

    @cached_property
    def _units(self) -> Array:
        """Noise that is not zero shows whether its size depends on the input."""
        return self.first.typical("search")

    @cached_property
    def _usual(self) -> list[Output]:
        return [self.first.outcome(None, n) for n in range(_SAMPLES)]

    def _gap(self, second: Scripted) -> Array | None:
        outputs = [second.outcome(None, n) for n in range(_SAMPLES)]
        if any(output.layout != self.first.output.layout for output in [*outputs, *self._usual]):
            return None
        ours, theirs = (
            np.array([output.values for output in side]) for side in (self._usual, outputs)
        )
        return np.asarray((theirs - ours).mean(axis=0) / (ours.std(axis=0) + 1e-140))

    def _jacobian(self) -> Any:
        """From one call for each number; or for a large input, from two if no shift has several."""
        size, caller = self._input.size, self.first.caller
        if size > _FEW_NUMBERS and (matrix := self._decoded()) is not None:
            return matrix
        affordable = 2 * size * caller.spent / self._tried < _SHARE_OF_BUDGET - caller.spent
        if not affordable or size * len(self.first.base) > _MOST_ENTRIES:
            return None
        columns = []
        for place in range(size):
            up, down = (self._try(self._fitted(self._axis(place, sign))) for sign in (1, -1))
            sides = [sign * own for sign, own in ((1, up), (-1, down)) if own is not None]
            columns.append(max(sides, key=self._score) if sides else None)
        known = next((column for column in columns if column is not None), np.zeros(1))
        return np.column_stack([0 * known if column is None else column for column in columns])

    def _decoded(self) -> Any:
        """Each number is moved in proportion to its place, so a shift shows which one it has."""
        size = self._input.size
        shapes = np.ones(size), 1 + np.arange(size) / size, self._rng.uniform(-1, 1, size)
        changes = [self._fitted(shape) for shape in shapes]
        even, graded, mixed = map(self._try, changes)
        if even is None or graded is None or mixed is None or not changes[0][0]:
            return None
        rows = np.flatnonzero(np.abs(even) > 1e-9 * np.abs(even).max(initial=0))
        gains = even[rows] / changes[0][0]
        places = np.rint((graded[rows] / gains / changes[1][0] - 1) * size).clip(0, size - 1)
        matrix = sparse.csr_array((gains, (rows, places.astype(np.int64))), (len(even), size))
        fits = np.linalg.norm(matrix @ changes[2] - mixed) <= 1e-3 * np.linalg.norm(mixed)
        return matrix if fits else None

    def _solve(self, matrix: Any) -> None:
        """The power method for these two norms, from the largest column and from random starts."""
        gains = np.asarray((abs(matrix) ** self.power).sum(axis=0))
        starts = [self._axis(int(np.argmax(gains))), np.ones(len(gains))]
        starts += list(self._rng.standard_normal((_STARTS * (len(gains) <= 10_000), len(gains))))
        ends = []
        for change in starts[: 1 if self.norm == "l1" else None]:
            for _ in range(0 if self.norm == "l1" else 200):
                shifts = matrix @ change
                slope = matrix.T @ (np.sign(shifts) if self.power == 1 else shifts)
                before, change = change, np.sign(slope) if self.norm == "linf" else slope
                change = change / (np.linalg.norm(change) or 1.0)
                if np.linalg.norm(change - before) < 1e-7:
                    break
            ends.append(self._fitted(change))
        best = max(ends, key=lambda change: self._score(matrix @ change))
        for sign in (1, -1):
            self._try(sign * best)

    def _halve(self) -> None:
        """Follow the half of the numbers that moves the outputs more, down to a single number."""
        places = np.arange(self._input.size)
        while len(places) > 1:
            scores = {}
            for half in np.array_split(places, 2):
                change = np.zeros(self._input.size)
                change[half] = 1.0
                shifts = self._try(self._fitted(change))
                scores[math.inf if shifts is None else self._score(shifts)] = half
            places = scores[max(scores)]

    def _climb(self) -> None:
        size = self._input.size
        for step in range(_STEPS if 1 < size <= _FEW_NUMBERS and self.model else 0):
            if self._best is None or self.first.caller.spent > _SHARE_OF_BUDGET / 2:
                return
            move = self._fitted(self._rng.standard_normal(size), 0.5 * 0.95**step)
            self._try(self._fitted(self._best[1] + move))

    def _described(self, change: Array) -> str:
        top = int(np.argmax(np.abs(change)))
        if (count := np.count_nonzero(change)) == 1:
            return f"the pair that moves {self._input.name_of(top)} by {number(change[top], 6)}"
        length = number(float(np.linalg.norm(change, _ORDERS[self.norm])), 6)
        return f"the pair that moves {count:,} numbers by {length} in {self.norm.upper()}"
