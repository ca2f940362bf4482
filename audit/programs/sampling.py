"""The outputs of many real calls on two inputs, as two tables for an attack."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from audit.programs.calling import BudgetSpentError
from audit.programs.outputs import Output, Part
from audit.programs.scripted import Scripted
from mechanisms.arrays import Array
from mechanisms.randomness import derive_seed

_PILOT, _MOST_COLUMNS, _MOST_MARKS = 20, 500, 12


@dataclass(frozen=True)
class Samples:
    """Each table is shaped (columns, trials, 1), and has a name for each column."""

    tables: list[Array]
    names: list[str]


def sample(first: Scripted, second: Scripted, trials: int, steps: float) -> Samples:
    """Up to `trials` calls on each input, in turn, for as long as the steps and the budget last.

    A pilot, which is not kept, chooses the values that differ most between the two.
    """
    caller, seed, programs = first.caller, derive_seed(first.seed, "samples"), (first, second)
    caller.stage = "sampling its outputs"
    pilot = [
        [each.outcome(None, seed + 2 * count + side) for side, each in enumerate(programs)]
        for count in caller.rounds(1, _PILOT, steps / 20)
    ]
    columns, rows = _Columns(pilot), []
    with suppress(BudgetSpentError):
        for count in caller.rounds(0, trials, steps / 2):
            own = seed + 2 * (_PILOT + count)
            rows.append([columns.row(p.outcome(None, own + n)) for n, p in enumerate(programs)])
    table = np.array(rows).reshape(len(rows), 2, len(columns.names))
    return Samples([table[:, side].T[:, :, None] for side in range(2)], columns.names)


class _Columns:
    """Values by their names, so that layouts may differ; and marks for the rest of a layout."""

    def __init__(self, pilot: list[list[Output]]) -> None:
        outputs = {output.layout: output for both in pilot for output in both}
        self._sizes: dict[str, int] = {}
        for output in outputs.values():
            for name, _, at in output.leaves():
                self._sizes[name] = max(self._sizes.get(name, 0), at.stop - at.start)
        ends = np.cumsum(list(self._sizes.values()))
        self._starts = dict(zip(self._sizes, ends - list(self._sizes.values()), strict=True))
        self._places: dict[tuple[Part, ...], np.ndarray] = {}
        self._chosen = np.arange(ends[-1])
        if len(self._chosen) > _MOST_COLUMNS:
            self._chosen = self._most_moved(pilot)
            self._places.clear()
        self._marks: dict[Hashable, int] = {}
        self._varied = _MOST_MARKS * (len(outputs) > 1) or 1
        leaves, names = np.searchsorted(ends, self._chosen, "right"), list(self._sizes)
        self.names = [
            f"value {place - self._starts[names[leaf]] + 1} of {names[leaf]}"
            for leaf, place in zip(leaves, self._chosen, strict=True)
        ] + ["the layout"] * (self._varied + 2)

    def _most_moved(self, pilot: list[list[Output]]) -> np.ndarray:
        sums, squares = np.zeros((2, 2, len(self._chosen)))
        for both in pilot:
            values = np.array([self._values(output) for output in both])
            sums, squares = sums + values / len(pilot), squares + values**2 / len(pilot)
        spread = np.sqrt(np.maximum(squares - sums**2, 0).sum(axis=0)) + 1e-140
        order = np.argsort(-np.abs(sums[0] - sums[1]) / spread, kind="stable")
        return np.union1d(order[: _MOST_COLUMNS // 2], np.arange(_MOST_COLUMNS // 2))

    def _values(self, output: Output) -> Array:
        """Zero where the view has no such value."""
        if (places := self._places.get(output.layout)) is None:
            every = np.full(sum(self._sizes.values()), -1)
            for name, _, at in output.leaves():
                own = np.arange(at.start, at.stop)[: self._sizes.get(name, 0)]
                every[self._starts.get(name, 0) :][: len(own)] = own
            self._places[output.layout] = places = every[self._chosen]
        return (
            np.where(places >= 0, output.values[places], 0) if len(output.values) else 0.0 * places
        )

    def row(self, output: Output) -> Array:
        marks = np.zeros(self._varied + 2)
        kind = self._marks.setdefault((output.layout, *output.order), len(self._marks))
        marks[min(kind, self._varied)], marks[-1] = 1, len(output.values)
        return np.concatenate([self._values(output), marks])
