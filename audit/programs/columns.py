"""A program's outputs as the rows of a table. Any fixed function of one serves an attack."""

import math
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np

from audit.programs.outputs import HUGE, Output, Part, output_of
from mechanisms.arrays import Array

_MOST_COLUMNS, _MOST_MARKS = 500, 12
Writer = Callable[[int, Any], None]
"""Takes the number of a row, and what a call returned."""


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
        flat = all(
            o.layout[0].kind == "numbers" and len(o.layout[0].detail) == 1 for o in outputs.values()
        )
        self._flat, self._fixed = (
            each and ends[-1] <= _MOST_COLUMNS for each in (flat, len(kinds) == 1)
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

    def writer(self, table: Array, example: Any) -> Writer:
        """Puts what a call returned in a row. What is built like the example is not looked into."""
        size, lengths = len(self._chosen), table[:, -1]

        def write_list(number: int, returned: Any) -> None:
            table[number, : min(length := len(returned), size)] = returned
            lengths[number] = length

        quick: Writer | None = write_list if self._flat else None
        if self._fixed and not self._flat:
            with suppress(Exception):
                quick = _writer_for(example, table[:, :size])[0]

        def write(number: int, returned: Any) -> None:
            if quick:
                try:
                    quick(number, returned)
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


def _writer_for(example: Any, table: Array) -> tuple[Writer, int]:
    """For what is built like the example, into the first columns; and how many those are."""
    if isinstance(example, dict | list | tuple):
        keys = sorted(example, key=repr) if isinstance(example, dict) else range(len(example))
        parts, width = [], 0
        for key in keys:
            write, size = _writer_for(example[key], table[:, width:])
            parts.append((key, write))
            width += size

        def write_parts(number: int, returned: Any) -> None:
            if len(returned) != len(parts):
                raise ValueError
            for key, write in parts:
                write(number, returned[key])

        return write_parts, width
    shape = np.asarray(example).astype(np.float64, casting="same_kind").shape
    return table[:, : math.prod(shape)].reshape(len(table), *shape).__setitem__, math.prod(shape)
