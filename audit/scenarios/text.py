"""Reads a text file in whatever encoding an editor saved it."""

import codecs
from pathlib import Path

from mechanisms.errors import InputError

MOST_BYTES = 200 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content, or an error that says why not."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than the limit of {MOST_BYTES // 2**20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> tuple[str, list[str]]:
    """The text, with plain newlines, and a note if its encoding had to be guessed."""
    data, notes = read_bytes(path), []
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        try:
            text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding)
        except UnicodeDecodeError:
            raise InputError(f"{path}, line {line}: not readable text. Save it as UTF-8") from None
        notes.append(
            f"{path.name} is not UTF-8 (line {line}), and was read as Windows-1252. If its text "
            "looks wrong, save it as UTF-8."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes
