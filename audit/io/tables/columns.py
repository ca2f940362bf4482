"""Turns a table's cells into numbers and names. Nothing is dropped or retyped in silence."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from audit.io.tables.decimals import Decimals, is_text
from audit.io.tables.headers import MISSING
from audit.io.tables.spellings import natural
from audit.io.tables.table import MOST_CELLS, Table
from mechanisms.arrays import Array
from mechanisms.errors import InputError

_MISSING = pa.array(MISSING)


@dataclass(frozen=True)
class Names:
    """A column of names: the distinct ones in natural order, and each row's place among them."""

    labels: list[str]
    codes: NDArray[np.int32]


@dataclass(frozen=True)
class Columns:
    """Columns by their place in the table. An empty number is NaN, where that was allowed."""

    rows: NDArray[np.int32]
    numbers: dict[int, Array]
    names: dict[int, Names]
    dropped: int = 0


@dataclass(frozen=True)
class Missing:
    """What becomes of empty cells, and of words such as NA.

    Attributes:
        optional: The columns that may have them.
        literal: The columns of names in which such words are names.
        drop: Leave out a row that has one in any other column, in place of an error.
        advice: What that error ends with.
    """

    optional: Collection[int] = ()
    literal: Collection[int] = ()
    drop: bool = False
    advice: str = ""


def clean_name(text: str) -> str:
    """A name without the differences that cannot be seen."""
    return " ".join(
        unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split()
    )


def plain_name(text: str) -> str:
    """The name 3 becomes 3.0 in a column that has empty cells, and 3.0e+00 in np.savetxt."""
    name = clean_name(text)
    if re.fullmatch(r"-?[0-9]{1,15}[.,]0+|-?\d(\.\d+)?[eE]\+(0\d|1[0-4])|[０-９]+", name):
        value = float(name.replace(",", "."))
        return str(int(value)) if value.is_integer() else name
    return name


def read_columns(
    table: Table,
    numbers: Collection[int],
    names: Collection[int],
    missing: Missing | None = None,
    decimal_comma: bool | None = None,
) -> Columns:
    """Read these columns. Rows that are wholly empty are passed over."""
    decimals, cells, dropped, missing = Decimals(table, decimal_comma), 0, 0, missing or Missing()
    row_parts: list[NDArray[np.int32]] = []
    parts: dict[int, list[Any]] = {place: [] for place in (*numbers, *names)}
    known: dict[int, dict[str, int]] = {place: {} for place in names}
    for rows, arrays in table.batches():
        if (cells := cells + len(rows) * len(arrays)) > MOST_CELLS:
            raise InputError(f"{table.name} has more than the limit of {MOST_CELLS:,} cells")
        arrays = [trimmed(array) for array in arrays]
        empty = [_is_empty(array) for array in arrays]
        kept = ~np.logical_and.reduce(empty)
        for place in parts:
            if place not in missing.literal:
                empty[place] = is_missing(arrays[place])
            if place not in missing.optional and (gaps := empty[place] & kept).any():
                if not missing.drop:
                    cell = arrays[place][first := int(np.argmax(gaps))].as_py()
                    why = _why_missing(cell, place in known) + missing.advice
                    raise table.fault(rows[first], place, why)
                kept, dropped = kept & ~gaps, dropped + int(gaps.sum())
        rows = rows[kept]
        row_parts.append(rows.astype(np.int32))
        for place in parts if len(rows) else ():
            array = arrays[place].filter(kept)
            if place in known:
                parts[place].append(_codes(table, place, array, known[place]))
            else:
                parts[place].append(decimals.convert(array, empty[place][kept], rows, place))
    decimals.finish()
    if not sum(map(len, row_parts)):
        lack = "a missing value in every row" if dropped else "a header and no rows"
        raise InputError(f"{table.name} has {lack}")
    found = {}
    for place, seen in known.items():
        labels = sorted(seen, key=natural)
        order = np.argsort([seen[label] for label in labels]).astype(np.int32)
        found[place] = Names(labels, order[np.concatenate(parts.pop(place))])
    return Columns(
        np.concatenate(row_parts),
        {p: np.concatenate(parts.pop(p)) for p in list(parts)},
        found,
        dropped,
    )


def _why_missing(cell: object, is_name: bool) -> str:
    if not (cell and isinstance(cell, str)):
        return "the cell is empty"
    if is_name:
        return f"{cell!r} marks a missing value. If it is a name, pass --keep-na"
    return f"{cell!r} is not a finite number, and marks a missing value"


def trimmed(array: Any) -> Any:
    """A column as plain text without spaces at its ends, if it is text of any kind."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if str(array.type) in ("string_view", "binary_view", "binary", "large_binary"):
        cells = array.to_pylist()
        texts = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells]
        array = pa.array(texts, pa.string())
    return compute.utf8_trim_whitespace(array) if is_text(array) else array


def is_missing(array: Any) -> NDArray[np.bool_]:
    """For each cell of a trimmed column, whether it is empty or a word such as NA."""
    empty = _is_empty(array)
    if (
        not is_text(array)
        or not (short := np.asarray(compute.binary_length(array).fill_null(0)) < 5).any()
    ):
        return empty
    empty = empty.copy()
    words = compute.ascii_lower(array.filter(short)).cast(pa.string())
    empty[short] |= np.asarray(compute.is_in(words, _MISSING))
    return empty


def _is_empty(array: Any) -> NDArray[np.bool_]:
    empty = (
        compute.equal(array, "").fill_null(True)
        if is_text(array)
        else array.is_null(nan_is_null=True)
    )
    return np.asarray(empty)


def _codes(table: Table, place: int, array: Any, known: dict[str, int]) -> NDArray[np.int32]:
    try:
        present = compute.if_else(array.is_null(nan_is_null=True), None, array)
        encoded = present.cast(pa.string()).fill_null("").dictionary_encode()
    except pa.ArrowException:
        raise InputError(
            f"{table.name}, column {table.header[place]!r}: it holds {array.type}"
        ) from None
    labels = (plain_name(text) for text in encoded.dictionary.to_pylist())
    lookup = np.array([known.setdefault(label, len(known)) for label in labels], dtype=np.int32)
    return np.asarray(lookup[np.asarray(encoded.indices)])
