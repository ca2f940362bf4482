"""Finds a table's header among its first rows, or finds that it has none."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from audit.io.tables.table import TableOptions, fold, is_column_number, numbers_for
from mechanisms.errors import InputError

MISSING = ("na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", ".", "\\n", "nat")
"""What software writes for a missing value, in lower case."""
_NUMBER = re.compile(r"[+\-\u2212]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_INDEX = re.compile(r"|unnamed:\d+(\.\d+)?|\.\.\.\d+|indexlevel\d+|row\.?names?|#")


class Header(NamedTuple):
    """`above` rows come before the data."""

    names: list[str]
    above: int
    notes: list[str]
    numbered: bool = False


def is_number(cell: str) -> bool:
    """With either decimal sign."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_index(name: str) -> bool:
    """Whether pandas or R gives this name to the row labels that it saves."""
    return bool(_INDEX.fullmatch(fold(name)))


def is_comment(row: Sequence[str]) -> bool:
    """Whether a row starts with the mark of a comment."""
    return bool(row) and row[0].lstrip().startswith(("#", "%", "//"))


def find_header(name: str, rows: Sequence[Sequence[str]], options: TableOptions) -> Header:
    """The first row that is about as full as those of the table, unless it is data too."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"{name} is empty")
    plain = [place for place, row in enumerate(rows) if filled[place] and not is_comment(row)]
    plain = plain or [place for place, count in enumerate(filled) if count]
    usual = sorted(filled[place] for place in plain)[len(plain) // 2]
    first = next(place for place in plain if filled[place] >= max(usual - 1, min(usual, 2)))
    top, body = [cell.strip() for cell in rows[first]], [rows[p] for p in plain if p > first]
    is_header = _is_header(top, body, options) if options.header is None else options.header
    above = [place for place in range(first) if filled[place]]
    header = Header(_widened(top, body), first + 1, [])
    if options.header is not False and above and not (is_header and not options.header):
        cells = [cell.strip() for cell in rows[above[-1]]]
        if is_comment(cells):  # as np.savetxt writes a header
            cells[0] = cells[0].lstrip("#%/ ")
            cells = cells[len(cells) > len(top) and not cells[0] :]
        if len(cells) == len(top):
            header, is_header = Header(cells, first, []), True
            above.pop()
    if not is_header:
        doubt = " If its first row is one, pass --header." if options.header is None else ""
        note = f"{name} has no header, so its columns are numbered from 1.{doubt}"
        header = Header(numbers_for(len(top)), first, [note], True)
    elif options.header is None and _counts_columns(top):
        header.notes.append(
            f"{name}: the first row, {','.join(top[:4])}, was taken for the header that pandas "
            "writes. If it is data, pass --no-header."
        )
    if above:
        header.notes.append(f"{name}: lines of text above the table were skipped: {len(above)}.")
    return header


def _counts_columns(top: Sequence[str]) -> bool:
    names = top[not top[0] :]
    return len(names) > 1 and list(names) == [str(place) for place in range(len(names))]


def _is_header(top: Sequence[str], body: Sequence[Sequence[str]], options: TableOptions) -> bool:
    """It is, if it has text above a column of numbers, or if no column has numbers."""
    asked = [name for name in options.wanted if not is_column_number(name, len(top))]
    if _counts_columns(top) or set(map(fold, asked)) & set(map(fold, top)):
        return True
    body = [row for row in body if len(row) == len(top)]
    numeric = [p for p in range(len(top)) if 2 * sum(is_number(r[p]) for r in body) > len(body)]
    own = [top[place] for place in numeric if top[place] and top[place].lower() not in MISSING]
    return not own or not all(map(is_number, own))


def _widened(top: list[str], body: Sequence[Sequence[str]]) -> list[str]:
    """R's write.table has no heading over its row names. Some programs end rows with a comma."""
    if not body or Counter(map(len, body)).most_common(1)[0][0] != len(top) + 1:
        return top
    if not any(row[-1].strip() for row in body):
        return [*top, ""]
    return ["", *top] if len({row[0] for row in body}) == len(body) else top
