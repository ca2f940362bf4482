"""Reads a table with a row for each canary: its score, and whether it was in the training data."""

from pathlib import Path

import numpy as np

from audit.io.tables.columns import plain_name, read_columns
from audit.io.tables.opening import open_table
from audit.io.tables.table import TableOptions
from mechanisms.arrays import Array, Mask

_ANSWERS = {
    **dict.fromkeys(["1", "true", "yes", "in"], True),
    **dict.fromkeys(["0", "-1", "false", "no", "out"], False),
}


def read_canaries(
    path: Path, score: str, included: str, options: TableOptions, decimal_comma: bool | None
) -> tuple[Array, Mask, list[str]]:
    """The two columns that have these names or numbers, and notes on how the file was read."""
    table = open_table(path, options)
    scores, coins = table.column(score), table.column(included)
    if scores == coins:
        raise table.fault(1, scores, "one column cannot be both the score and the coin")
    columns = read_columns(table, [scores], [coins], decimal_comma=decimal_comma)
    names = columns.names[coins]
    answers = [_ANSWERS.get(plain_name(label).lower()) for label in names.labels]
    if None in answers:
        first = int(np.argmax(np.array([answer is None for answer in answers])[names.codes]))
        what = f"{names.labels[names.codes[first]]!r} is not 1 or 0, true or false, or yes or no"
        raise table.fault(int(columns.rows[first]), coins, what)
    return columns.numbers[scores], np.array(answers, dtype=bool)[names.codes], table.notes
