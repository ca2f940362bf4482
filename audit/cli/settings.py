"""Turns the text of options into a scenario's keys."""

import csv
import tomllib
from collections.abc import Mapping
from typing import Any

from audit.cli.groups import DATA, NETWORK
from mechanisms.errors import InputError

_NOT_SETTINGS = {
    "kind",
    "scenario",
    "mechanism",
    "subject",
    "out",
    "jobs",
    "scheduler",
    "strict",
    "allow_undecided",
    "parquet",
    "json",
    "no_report",
}


def settings_of(options: Mapping[str, Any], only_named: bool = False) -> dict[str, Any]:
    """A command's options as keys. Most have the key's own name.

    Leakage is measured for both kinds of adversary. With `only_named`, neither is there by default.
    """
    settings = {key: value for key, value in options.items() if key not in _NOT_SETTINGS}
    settings["parameters"] = dict(map(_parameter, settings.pop("parameters", None) or ()))
    settings["pairs"] = [_pair(text) for text in settings.get("pairs") or ()]
    if settings.get("curvature") is not None:
        settings["curvature"] = _curvature(settings["curvature"])
    if settings.get("sweep") is not None:
        settings["sweep"] = _sweep(settings["sweep"])
    _read_adversaries(settings, only_named)
    reading = {key.removeprefix("network_"): settings.pop(key, None) for key in list(NETWORK)[1:]}
    settings["network_file"] = _given(reading | {"columns": _names(reading["columns"] or "")})
    if "file" in settings:
        settings["data"] = _given({key: settings.pop(key, None) for key in (*DATA, "show_values")})
    return _given(settings)


def _read_adversaries(settings: dict[str, Any], only_named: bool) -> None:
    coalitions = [_names(text) for text in settings.pop("coalitions", None) or ()]
    taps = [_link(text) for text in settings.pop("taps", None) or ()] or None
    colluding = settings.pop("colluding", False)
    if coalitions or taps or colluding:
        extra = {"taps": taps, "eavesdrops": taps is None} if colluding else {}
        named: list[dict[str, object]] = [{"members": members} for members in coalitions] or [{}]
        outside = [{"kind": "eavesdropper", "taps": taps}]
        inside = [{"kind": "coalition", **members, **extra} for members in named]
        if only_named:
            outside = outside if taps and not colluding else []
            inside = inside if coalitions or colluding else []
        settings["adversaries"] = [*outside, *inside]


def program_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a command for a program. A plain name is looked for in its own file."""
    settings = {key: value for key, value in options.items() if key not in _NOT_SETTINGS}
    _read_adversaries(settings, only_named="draw" not in settings)
    if not {"around", "bound", "draw"} & (settings := _given(settings)).keys():
        settings.setdefault("pairs", "PAIRS")
    file = settings["function"].rpartition(":")[0]
    names = {key: settings.get(key, "") for key in ("pairs", "around", "draw")}
    return settings | {key: f"{file}:{name}" for key, name in names.items() if name.isidentifier()}


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value not in (None, [], (), {})}


def _parameter(text: str) -> tuple[str, object]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"--set needs NAME=VALUE, as in epsilon=2; got {text!r}")
    return name, _value(value)


def _value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _sweep(text: str) -> dict[str, object]:
    name, _, values = (part.strip() for part in text.partition("="))
    if not (name and values and all(_names(values))):
        raise InputError(
            "--sweep needs NAME=A,B,C, as in epsilon=0.1,1,10, network=ring:5,star:5 or "
            f"coalition=1,2,3; got {text!r}"
        )
    return {"vary": name, "values": list(map(_value, _names(values)))}


def _names(text: str) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    line = " ".join(text.splitlines())
    return [name.strip() for name in next(csv.reader([line], skipinitialspace=True), [])]


def _curvature(text: str) -> tuple[float, float]:
    try:
        least, most = map(float, text.strip("()[] ").split(","))
    except ValueError:
        raise InputError(f"--curvature needs LEAST,MOST, as in 1,19; got {text!r}") from None
    return least, most


def _link(text: str) -> list[str]:
    if len(ends := _names(text)) != 2:
        raise InputError(f"--tap needs the two ends of a link, as in 1,2; got {text!r}")
    return ends


def _pair(text: str) -> dict[str, str]:
    if len(parts := _names(text)) != 3:
        raise InputError(f"--pair needs AGENT,PART,BY, as in 1,sensor,0.1; got {text!r}")
    return dict(zip(("agent", "change", "by"), parts, strict=True))
