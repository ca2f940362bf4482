"""Opens a table in an xlsx workbook."""

import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
import pyarrow as pa

from audit.io.tables.headers import find_header
from audit.io.tables.table import Batch, Table, TableOptions
from audit.io.unpacking import Content
from mechanisms.errors import InputError, unknown

_BATCH_ROWS, _SAMPLE_ROWS = 65_536, 200


def open_workbook(content: Content, options: TableOptions) -> Table:
    """The sheet that is named, or the only one with a table."""
    sheet, notes = choose_sheet(content, options.sheet, "--sheet")
    start = list(islice(sheet_rows(content, sheet), _SAMPLE_ROWS))
    width = max(map(len, start), default=0)
    header = find_header(content.short_name, [_padded(row, width) for row in start], options)

    def batches() -> Iterator[Batch]:
        seen, rest = header.above, islice(sheet_rows(content, sheet), header.above, None)
        while block := list(islice(rest, _BATCH_ROWS)):
            for place, row in enumerate(block, seen + 1):
                if any(row[width:]):
                    raise InputError(f"{content.name}, row {place}: it is wider than the header")
            columns = zip(*(_padded(row, width) for row in block), strict=True)
            yield np.arange(len(block)) + seen + 1, [pa.array(c, pa.string()) for c in columns]
            seen += len(block)

    return Table(content.name, header.names, batches, header.notes + notes, None, header.numbered)


def choose_sheet(content: Content, named: str | None, option: str) -> tuple[str, list[str]]:
    """A sheet's title, and a note if others were passed over."""
    try:
        with content.file.open("rb") as file:
            sheets = _sheets(file, True).items()
            starts = {title: list(islice(rows, _SAMPLE_ROWS)) for title, rows in sheets}
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise _damaged(content, error) from None
    if named is not None:
        if named not in starts:
            raise InputError(f"{content.name}: {unknown('sheet', named, starts)}")
        return named, []
    filled = {t: [sum(cell is not None for cell in r) for r in rows] for t, rows in starts.items()}
    used = [title for title, counts in filled.items() if any(counts)]
    wide = [title for title in used if sum(count > 1 for count in filled[title]) > 2]
    if len(wide) > 1:
        raise InputError(
            f"{content.name} has tables on several sheets ({', '.join(wide)}). Choose one with "
            f"{option}"
        )
    if not starts:
        raise InputError(f"{content.name} is empty")
    chosen = (wide or used or list(starts))[0]
    note = f"{content.short_name}: only the sheet {chosen!r} was read."
    return chosen, [note] if len(used) > 1 else []


def sheet_rows(content: Content, sheet: str) -> Iterator[list[str]]:
    """Each row as text. A formula gives the value that was stored with it."""
    from openpyxl.utils import get_column_letter

    try:
        with content.file.open("rb") as file, content.file.open("rb") as again:
            formulas = _sheets(again, False)[sheet] if _lacks_values(content) else repeat(())
            for n, (row, own) in enumerate(zip(_sheets(file, True)[sheet], formulas, strict=False)):
                for place, (value, formula) in enumerate(zip(row, own, strict=False), 1):
                    if value is None and formula is not None:
                        raise InputError(
                            f"{content.name}, cell {get_column_letter(place)}{n + 1}: it is a "
                            "formula with no stored value. Open the workbook in a spreadsheet "
                            "program and save it, so that its formulas are calculated"
                        )
                yield ["" if value is None else str(value) for value in row]
    except InputError:
        raise
    except Exception as error:
        raise _damaged(content, error) from None


def _lacks_values(content: Content) -> bool:
    """Whether any formula has no result. One whose result is empty text has the type str."""
    bare = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>')
    with zipfile.ZipFile(content.file) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(bare.search(archive.read(name)) for name in sheets)


def _sheets(file: Any, values: bool) -> dict[str, Iterator[tuple[Any, ...]]]:
    import openpyxl  # it is slow to load

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in sheets}


def _damaged(content: Content, error: Exception) -> InputError:
    return InputError(f"{content.name} is not a valid xlsx workbook: {error}")


def _padded(row: list[str], width: int) -> list[str]:
    return list(islice(chain(row, [""] * width), width))
