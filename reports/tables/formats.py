"""A table as CSV, Markdown and LaTeX. In each, a user's text stays text."""

import csv
import io
import re
from collections.abc import Sequence

from reports.tables.content import Cell, Table, Value, records_of
from reports.wording import printable

_CHARACTERS = 118
"""About how many fit across a two-column article, at \\scriptsize."""
_LATEX = {
    "\0": r"\allowbreak{}",
    **{char: f"\\{char}" for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "ε": r"$\varepsilon$",
    "δ": r"$\delta$",
    "Δ": r"$\Delta$",
    "α": r"$\alpha$",
    "β": r"$\beta$",
    "γ": r"$\gamma$",
    "µ": r"$\mu$",
    "μ": r"$\mu$",
    "₁": "$_1$",
    "₂": "$_2$",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "²": "$^2$",
    "ρ": r"$\rho$",
    "≤": r"$\leq$",
    "′": "$'$",
    "∞": r"$\infty$",
}


def as_csv(table: Table) -> bytes:
    """One column for each value, at full precision."""
    columns, records = records_of(table)
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns)
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in record.items()} for record in records)
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _inert(value: Value) -> Value:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_markdown(table: Table) -> bytes:
    """A pipe table, with its caption below."""

    def escape(text: str) -> str:
        text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return re.sub(r"([\\`*_\[\]|~$@]|:(?=//)|(?<=www)\.)", r"\\\1", text)

    def line(texts: list[str]) -> str:
        return f"| {' | '.join(texts)} |"

    def cell(content: Cell) -> str:
        return escape(
            content.text + (f" ({'; '.join(content.details)})" if content.details else "")
        )

    lines = [line([escape(h) for h in table.headings]), line(["---"] * len(table.headings))]
    lines += [line([cell(content) for content in row]) for row in table.rows]
    return "\n".join([*lines, "", escape(table.caption), ""]).encode()


def as_latex(table: Table) -> bytes:
    """A table that needs no package. Its columns share out the width of the page, and wrap."""

    def escape(text: str) -> str:
        breakable = re.sub(r"[^ -]{16,}", lambda word: "\0".join(word[0]), printable(text))
        return "".join(_LATEX.get(char, char) for char in breakable)

    def cell(content: Cell) -> str:
        details = (rf"\newline{{\tiny {escape(detail)}}}" for detail in content.details)
        return rf"\raggedright {escape(content.text)}{''.join(details)}"

    rows = [[Cell(heading) for heading in table.headings], *table.rows]
    needs = [_width(column) for column in zip(*rows, strict=True)]
    scale = 1 / max(sum(needs), _CHARACTERS)
    columns = "".join(
        rf"p{{\dimexpr {int(n * scale * 1000) / 1000}\textwidth-6pt\relax}}" for n in needs
    )
    heading, *body = (" & ".join(map(cell, row)) + r" \tabularnewline" for row in rows)
    size = r"\scriptsize" if sum(needs) < 1.1 * _CHARACTERS else r"\tiny"
    lines = [r"\begin{table*}", rf"\caption{{{escape(table.caption)}}}"]
    lines += [
        rf"\centering{size}\setlength{{\tabcolsep}}{{3pt}}",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    lines += [r"\hline", heading + r" \hline", *body, r"\hline", r"\end{tabular}", r"\end{table*}"]
    return "\n".join([*lines, ""]).encode()


def _width(cells: Sequence[Cell]) -> float:
    """In characters: room for a column's longest word, and more if it has much to wrap."""
    words: list[float] = [
        min(len(word), 15) for cell in cells for word in re.split("[ -]", cell.text)
    ]
    words += [min(0.8 * len(w), 13) for c in cells for text in c.details for w in text.split()]
    lines = [len(cell.text) for cell in cells[1:]] + [
        0.8 * len(d) for c in cells for d in c.details
    ]
    return 2.5 + max(*words, min(0.55 * max(lines, default=0), 30))
