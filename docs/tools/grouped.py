"""Our docstrings describe several names at once, as in "a, b: text". This gives each its row."""

import re
from typing import Any

import griffe

_GROUP = re.compile(r"^    (\w+(?:, \w+)+):(.*(?:\n {8}.*)*)", re.MULTILINE)


class GroupedNames(griffe.Extension):
    """mkdocstrings shows it each object that it reads."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _GROUP.sub(_apart, obj.docstring.value)


def _apart(group: re.Match[str]) -> str:
    first, *others = group[1].split(", ")
    return "\n".join([f"    {first}:{group[2]}", *(f"    {n}: See `{first}`." for n in others)])
