"""A program's outputs as the rows of a table. Any fixed function of one serves an attack."""

import zlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from audit.programs.outputs import HUGE, Output, Part, output_of
from mechanisms.arrays import Array

_MOST_COLUMNS, _MOST_MARKS = 500, 12


class Columns:
    """Values by their names, so that layouts may differ; and marks for the rest of a layout.

    The pilot, which is not kept, chooses the values that differ most between the two inputs.
    """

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
        kinds = dict.fromkeys(_kind(output) for both in pilot for output in both)
        self._known = dict(zip(kinds, range(_MOST_MARKS), strict=False))
        self._marks: dict[Hashable, Array] = {}
        plain = [o.layout[0].detail for o in outputs.values() if o.layout[0].kind == "numbers"]
        self._shapes = (
            set(plain) if len(plain) == len(outputs) and ends[-1] <= _MOST_COLUMNS else set()
        )
        leaves, names = np.searchsorted(ends, self._chosen, "right"), list(self._sizes)
        self.names = [
            f"value {place - self._starts[names[leaf]] + 1} of {names[leaf]}"
            for leaf, place in zip(leaves, self._chosen, strict=True)
        ] + ["the layout"] * (len(self._known) + 2)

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
        if len(self._places) > _MOST_COLUMNS:  # a message of its own for each call would pile up
            self._places.clear()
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
        """A layout that the pilot has not seen is known by its checksum alone."""
        if (marks := self._marks.get(kind := _kind(output))) is None:
            marks = np.zeros(len(self._known) + 2)
            if kind in self._known:
                marks[self._known[kind]] = 1
            marks[-2:] = zlib.crc32(repr(kind).encode()), len(output.values)
            if len(self._marks) < _MOST_COLUMNS:
                self._marks[kind] = marks
        return np.concatenate([self._values(output), marks])

    def table(self, count: int) -> Array:
        """An empty one."""
        return np.zeros((count, len(self.names)))

    def writer(self, table: Array) -> Callable[[int, Any], None]:
        """Puts what a call returned in a row. Plain numbers go there without being looked at."""
        size, shapes = len(self._chosen), self._shapes
        values = (
            table[:, :size].reshape(len(table), *next(iter(shapes))) if len(shapes) == 1 else None
        )
        lists, lengths = bool(shapes) and all(len(shape) == 1 for shape in shapes), table[:, -1]

        def write(number: int, returned: Any) -> None:
            try:
                if lists:
                    table[number, : min(length := len(returned), size)] = returned
                    lengths[number] = length
                    return
                if values is not None:
                    values[number] = returned
                    return
            except Exception:  # it is of another kind than the pilot's
                pass
            table[number] = self.row(output_of(returned))

        return write

    @staticmethod
    def finished(table: Array) -> Array:
        """With NaN and the infinities held as an `Output` holds them."""
        return np.asarray(np.nan_to_num(table.clip(-HUGE, HUGE), nan=2 * HUGE, copy=False))


def _kind(output: Output) -> Hashable:
    return output.layout, *output.order
