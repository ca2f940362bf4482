"""Reads a message log and a table of secrets, and checks them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from audit.io.tables.columns import Columns, Missing, Names, read_columns
from audit.io.tables.headers import is_index
from audit.io.tables.lists import list_columns, spread
from audit.io.tables.opening import open_table
from audit.io.tables.spellings import near_miss
from audit.io.tables.table import Table, TableOptions, fold
from audit.io.tables.typed import from_object
from audit.sources.logs.receivers import Receivers
from mechanisms.arrays import Array, Integers
from mechanisms.errors import InputError


@dataclass(frozen=True)
class Log:
    """Values by slot and trial. A slot is one combination of the key columns, in sorted order.

    Attributes:
        keys: For each key column, its value in each slot.
        cells: For each row, slot × number of trials + trial, in increasing order.
        numbers: Each row's values, with NaN past the end of a narrower message.
    """

    name: str
    trials: list[str]
    keys: dict[str, Names]
    cells: Integers
    numbers: Array
    notes: list[str]

    @property
    def slots(self) -> int:
        """How many there are."""
        return len(next(iter(self.keys.values())).codes)

    def values(self, first: int = 0, last: int | None = None) -> Array:
        """Some slots in a row, shaped (slots, trials, width), with NaN where a trial has none."""
        trials, last = len(self.trials), self.slots if last is None else last
        rows = slice(*np.searchsorted(self.cells, [first * trials, last * trials]))
        values = self.numbers[rows]
        if len(values) < (last - first) * trials:
            values = np.full(((last - first) * trials, values.shape[1]), np.nan)
            values[self.cells[rows] - first * trials] = self.numbers[rows]
        return values.reshape(last - first, trials, -1)

    def over(self, trials: list[str]) -> "Log":
        """The same rows among these trials, which include its own, in the same order."""
        places = np.flatnonzero(np.isin(trials, self.trials))
        slots, own = np.divmod(self.cells, len(self.trials))
        return replace(self, trials=trials, cells=slots * len(trials) + places[own])

    def iterations(self) -> list[int]:
        """The iteration numbers that appear, in order."""
        return [int(label) for label in self.keys["iteration"].labels]

    def agents(self) -> set[str]:
        """Every sender and receiver."""
        return {*self.keys["sender"].labels, *self.keys["receiver"].labels} - {""}


def open_log(path: Path, options: TableOptions, given: Any = None) -> Table:
    """A file, or the DataFrame or array that is `given` in its place."""
    options = replace(options, wanted=["trial"])
    return open_table(path, options) if given is None else from_object(str(path), given)


def read_messages(table: Table, known: Receivers, decimal_comma: bool | None = None) -> Log:
    """The columns are trial, iteration, sender, receiver, message, v0, v1, ..."""
    table = _named(table, ["trial", "iteration", "sender", "receiver", "message"])
    return _read(table, ["iteration", "message", "sender", "receiver"], decimal_comma, known)


def read_secrets(table: Table, decimal_comma: bool | None = None) -> Log:
    """The columns are trial, agent, v0, ..., and iteration if the secret changes."""
    table = _named(table, ["trial", "agent"])
    keys = ["agent"] if table.find("iteration") is None else ["agent", "iteration"]
    return _read(table, keys, decimal_comma)


def _named(table: Table, keys: Sequence[str]) -> Table:
    """Columns with no header are in the format's order. One column of lists holds the values."""
    if table.numbered:
        header = [*keys, *(f"v{n}" for n in range(len(table.header) - len(keys)))]
        note = (
            f"{Path(table.name).name} has no header, so its columns were taken to be "
            f"{', '.join(keys)}, and then the values."
        )
        notes = [own for own in table.notes if "has no header" not in own]
        table = replace(
            table, header=header[: len(table.header)], notes=[*notes, note], numbered=False
        )
    lists, first = list_columns(table), table.find("v0")
    if first in lists or (first is None and len(lists) == 1):
        return spread(table, lists[0] if first is None else first, "v{}".format)
    return table


def _read(
    table: Table,
    key_names: Sequence[str],
    decimal_comma: bool | None,
    known: Receivers | None = None,
) -> Log:
    trial, places = table.column("trial"), {name: table.column(name) for name in key_names}
    count = sum(bool(re.fullmatch(r"v\d+", fold(name))) for name in table.header)
    entries = [table.column(f"v{n}") for n in range(max(count, 1))]
    is_log = "message" in places
    optional = [places["receiver"], *entries[1:]] if is_log else []
    keyed = [trial, *places.values()]
    columns = read_columns(table, entries, keyed, Missing(optional, keyed), decimal_comma)
    notes, used = list(table.notes), {trial, *places.values(), *entries}
    if unused := [
        name for place, name in enumerate(table.header) if not is_index(name) and place not in used
    ]:
        notes.append(f"{Path(table.name).name}: these columns were not used: {', '.join(unused)}.")
    names = {name: columns.names[place] for name, place in places.items()}
    if "iteration" in names:
        _require_whole(table, columns, places["iteration"])
    if known is not None:
        names["receiver"], said = known.read(names["sender"], names["receiver"])
        columns.names[places["receiver"]] = names["receiver"]
        notes += [f"{Path(table.name).name}: {note}" for note in said]
        _check_messages(table, columns, places, entries)

    slots = np.zeros(len(columns.rows), dtype=np.int64)
    for column in names.values():
        slots = _dense(slots * len(column.labels) + column.codes)
    trials = columns.names[trial]
    example = np.empty(slots.max() + 1, dtype=np.int64)  # a row of each slot
    example[slots] = np.arange(len(slots))

    def describe(row: int) -> str:
        found = {name: column.labels[column.codes[row]] for name, column in names.items()}
        return ", ".join(f"{name} {value}" for name, value in found.items() if value)

    cells = slots * len(trials.labels) + trials.codes
    order = _in_order(
        table, columns.rows, cells, len(example) * len(trials.labels), trials, describe
    )
    agents = (names[name].labels for name in ("sender", "receiver", "agent") if name in names)
    both = near_miss(sorted({label for own in agents for label in own}))
    slip = f"{both[0]!r} and {both[1]!r} look like one agent" if both else ""
    if list(names) == ["agent"] and len(cells) < len(example) * len(trials.labels):
        slot = int(np.argmax(np.bincount(slots) < len(trials.labels)))
        absent = np.setdiff1d(np.arange(len(trials.labels)), trials.codes[slots == slot])[0]
        raise InputError(
            f"{table.name}: trial {trials.labels[absent]} has no row for "
            f"{describe(example[slot])}, which row {columns.rows[example[slot]]} has for "
            "another trial" + (f". {slip}" if slip else "")
        )
    numbers = np.empty((len(cells), len(entries)))
    for n, place in enumerate(entries):
        numbers[:, n] = columns.numbers.pop(place)[order]
    keys = {name: Names(column.labels, column.codes[example]) for name, column in names.items()}
    if slip:
        notes = [*notes, f"{slip}, and were read as two."]
    return Log(table.name, trials.labels, keys, cells[order], numbers, notes)


def _dense(codes: np.ndarray) -> np.ndarray:
    """Each code's rank among the distinct ones, without a sort where they are close together."""
    if codes.max() > 4 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    present = np.zeros(codes.max() + 1, dtype=bool)
    present[codes] = True
    return np.asarray((np.cumsum(present) - 1)[codes])


def _require_whole(table: Table, columns: Columns, place: int) -> None:
    column, seen = columns.names[place], set()
    for code, label in enumerate(column.labels):
        if not re.fullmatch(r"[0-9]{1,18}", label) or int(label) in seen:
            row = columns.rows[np.argmax(column.codes == code)]
            raise table.fault(
                row, place, f"{label!r} is not a whole number from 0 up, spelt one way"
            )
        seen.add(int(label))


def _check_messages(
    table: Table, columns: Columns, places: dict[str, int], entries: list[int]
) -> None:
    sender, receiver, message = (
        columns.names[places[n]] for n in ("sender", "receiver", "message")
    )
    as_sender = {label: code for code, label in enumerate(sender.labels)}
    same = np.array([as_sender.get(label, -1) for label in receiver.labels], np.int32)[
        receiver.codes
    ]
    for row in np.flatnonzero(same == sender.codes)[:1]:
        raise table.fault(
            columns.rows[row], places["receiver"], "an agent sends to itself; leave such rows out"
        )
    # A message may be narrower than the table, but it has one width throughout.
    before = np.ones(len(message.labels), dtype=bool)
    for place in entries[1:]:
        empty = np.isnan(columns.numbers[place])
        used = np.bincount(message.codes[~empty], minlength=len(before)) > 0
        for row in np.flatnonzero(np.where(empty, used[message.codes], ~before[message.codes]))[:1]:
            why = "the cell is empty" if empty[row] else "it follows a column that is empty"
            raise table.fault(columns.rows[row], place, why)
        before = used


def _in_order(
    table: Table,
    rows: np.ndarray,
    cells: Integers,
    count: int,
    trials: Names,
    describe: Callable[[int], str],
) -> Integers:
    """The order that sorts the cells, of which there could be `count`. None may come twice."""
    if len(cells) == count and np.bincount(cells).max() == 1:  # a complete table needs no sort
        order = np.empty_like(cells)
        order[cells] = np.arange(count)
        return order
    order = np.argsort(cells, kind="stable")
    for place in np.flatnonzero(np.diff(cells[order]) == 0)[:1]:
        first, second = order[place], order[place + 1]
        trial = trials.labels[trials.codes[first]]
        raise InputError(
            f"{table.name}, row {rows[second]}: it repeats row {rows[first]} "
            f"(trial {trial}, {describe(first)})"
        )
    return order
