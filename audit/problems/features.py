"""Decides which of a table's columns are numbers, categories or row labels, and encodes them."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from audit.io.tables.columns import Columns, is_missing, trimmed
from audit.io.tables.decimals import NotANumberError, is_text
from audit.io.tables.headers import is_number
from audit.io.tables.spellings import near_miss, plainest
from audit.io.tables.table import Table, fold
from mechanisms.arrays import Array

MOST_FEATURES = 1000
_MOST_LEVELS, _SAMPLE_ROWS = 100, 1000
_MEASURE = re.compile(
    r"(?i)[^\w]*[\d][\d\W]*[a-zµ°]{0,3}\W*|[+-]?inf(inity)?|.*\d[:/-]\d\d?[:/-]\d.*"
)
"""A number with a unit, a date or a time, which only looks like the name of a category."""
_COUNTERS = ("X", "index", "level_0", "Row", "rowid")
"""Such a column is taken for saved row labels if it counts the rows."""


def text_columns(table: Table, places: Collection[int]) -> list[int]:
    """Those in whose first rows most values are words."""
    _, arrays = next((batch for batch in table.batches() if len(batch[0])), (None, []))
    found = []
    for place in places if arrays else ():
        if is_text(array := trimmed(arrays[place][:_SAMPLE_ROWS])):
            cells = array.filter(pa.array(~is_missing(array))).to_pylist()
            words = sum(not (is_number(cell) or _MEASURE.fullmatch(cell)) for cell in cells)
            if 2 * words > len(cells):
                found.append(place)
    return found


def counts_rows(name: str, values: Array) -> bool:
    """Whether a column is an index that was saved and read again, as X in R or index in pandas."""
    if name not in _COUNTERS:
        return False
    distinct = len(np.unique(values)) == len(values) > 2 and not (values % 1).any()
    return bool(distinct and (name != "X" or (values[0] == 1 and (np.diff(values) > 0).all())))


def require_distinct(table: Table, columns: Columns, place: int, what: str) -> None:
    """Refuse two names that differ by a slip of the keyboard.

    For persons that includes leading zeros, since a person who is split in two looks safer.
    """

    def key(label: str) -> str:
        plain = fold(label).rstrip(".") if what == "category" else plainest(label)
        return re.sub(r"(?<![\d.])0+(?=\d)", "", plain) if what == "person" else plain

    names = columns.names[place]
    if both := near_miss(names.labels, key):
        why = f"{both[1]!r} and {both[0]!r} look like one {what}. Spell them alike, or apart"
        row = columns.rows[np.argmax(names.codes == names.labels.index(both[1]))]
        raise table.fault(row, place, why)


def encoded(
    table: Table, columns: Columns, place: int, asked: bool
) -> tuple[dict[str, Array], Sequence[str]]:
    """A feature of 0 and 1 for each category but the first, and a note that says so."""
    names, heading = columns.names[place], table.header[place]
    levels = names.labels
    if not asked and len(levels) > min(_MOST_LEVELS, max(len(names.codes) // 2, 2)):
        why = f"it holds text, with {len(levels):,} different values, which is many for categories"
        raise NotANumberError(str(table.fault(columns.rows[0], place, why)))
    if len(levels) > MOST_FEATURES:
        raise table.fault(columns.rows[0], place, f"it has over {MOST_FEATURES:,} categories")
    require_distinct(table, columns, place, "category")
    features = {
        f"{heading} (category {code + 1})": (names.codes == code).astype(np.float64)
        for code in range(len(levels))
        if code or len(levels) == 1
    }
    note = (
        f"The column {heading} holds {len(levels):,} categories, and was encoded as a feature "
        "of 0 and 1 for each but the first."
    )
    return features, [note]
