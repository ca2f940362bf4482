"""The order of names, and those that differ only by a slip, or in a way that cannot be seen."""

import re
import unicodedata
from collections.abc import Callable, Iterable

_LOOKALIKES = str.maketrans("авекмнорстухіαβεζηικμνορτυχ", "abekmhopctyxiabezhikmnoptyx")
"""The Cyrillic and Greek letters whose capitals look like Latin ones."""
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_PUNCTUATION = re.compile(r"""[\s_.,;:!?"`´“”·。、\-‐–—]+""")


def plainest(name: str) -> str:
    """Without case, width, colour, accents, spaces and punctuation. Signs and decimals stay."""
    text = unicodedata.normalize("NFKD", _COLOURS.sub("", name)).casefold().replace("\u2019", "'")
    text = "".join(char for char in text if unicodedata.category(char) != "Cf")
    text = re.sub(r"(?<=[a-z])[\u0300-\u036f]+|(?<=[a-z])'(?=[a-z])", "", text)
    text = text.translate(_LOOKALIKES) if re.search("[a-z]", text) else text
    text = re.sub(r"(?<![^\s(,])-(?=\d)|-$", "\u2212", text)

    def kept(marks: re.Match[str]) -> str:
        ends = text[: marks.start()][-1:], text[marks.end() :][:1]
        return ("".join(marks[0].split()) or " ") if all(map(str.isdigit, ends)) else ""

    return _PUNCTUATION.sub(kept, text) or name


def near_miss(names: Iterable[str], key: Callable[[str], str] = plainest) -> tuple[str, str] | None:
    """The first two that look like one."""
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(key(name), name)) != name:
            return other, name
    return None


def natural(label: str) -> tuple[list[object], str]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]{1,30})", label)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], label
