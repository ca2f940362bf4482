"""Applies options and keyword arguments on top of a scenario's keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from audit.planning.parameters import fields_of, plain
from audit.planning.simulations import mechanism_class
from audit.scenarios.scenario import DEFAULT_ADVERSARIES, Scenario, parse_scenario
from mechanisms.errors import InputError, unknown

_CHANGE_THE_EXPERIMENT = {
    "data",
    "images",
    "delta",
    "adjacency",
    "curvature",
    "epsilon",
    "tune",
    "network",
    "dimension",
    "problem",
    "parameters",
    "target",
    "adversaries",
    "sweep",
}


def override(scenario: Scenario, settings: Mapping[str, Any], folder: Path) -> Scenario:
    """Replace keys. `dimension` is the problem's; `parameters` go to each mechanism that has them.

    A paper's figures are dropped once the experiment is no longer the paper's.
    """
    changes = {key: value for key, value in settings.items() if value is not None}
    data = scenario.model_dump()
    data["sweep"] = _sweep_left(scenario, changes)
    if changed := sorted(_CHANGE_THE_EXPERIMENT & changes.keys()):
        if any(spec.published for spec in scenario.mechanisms):
            data["notes"] = [
                f"Published figures are not shown, since this run changes: {', '.join(changed)}."
            ]
        for spec in data["mechanisms"]:
            spec["published"] = None
            spec |= dict.fromkeys(changes.keys() & {"adversaries", "epsilon"})
    for key, value in changes.pop("parameters", {}).items():
        known = [fields_of(mechanism_class(spec["name"], folder)) for spec in data["mechanisms"]]
        if not any(key in fields for fields in known):
            names = dict.fromkeys(name for fields in known for name in fields)
            raise InputError(unknown("parameter", key, names))
        for spec, fields in zip(data["mechanisms"], known, strict=True):
            if key in fields:
                spec["parameters"][key] = plain(value)
    dimension = changes.pop("dimension", None)
    if isinstance(given := changes.get("network_file", {}), dict):  # a new file starts afresh
        kept = {} if "network" in changes else data["network_file"] or {}
        changes["network_file"] = {**kept, **given} or None
    if isinstance(given := changes.get("data"), dict) and (scenario.images or names_images(given)):
        changes["images"] = {**changes.get("images", {}), **_as_images(changes.pop("data"))}
    if isinstance(given := changes.get("images"), dict):
        changes["images"] = {**(data["images"] or {}), **given}
    for spec in data["mechanisms"]:
        spec |= dict.fromkeys({"network", "delta"} & changes.keys())
        if isinstance(given, dict) and "clip" in given:
            spec["clip"] = None
    if dimension is not None and (data["images"] or changes.get("images")):
        raise InputError("with images, the dimension is the network's number of weights")
    if isinstance(given := changes.get("data"), dict):
        # A new file starts afresh, since the old one's columns and notes do not describe it.
        changes["data"] = given if "file" in given else {**(data["data"] or {}), **given}
        if "file" in given and scenario.data:
            data |= {"title": "Privacy audit", "notes": []}
            data["network"] = None if given.get("agent_column") else data["network"]
    if dimension is not None and (data["data"] or changes.get("data")):
        raise InputError("with data, the dimension is its number of features")
    data |= _with_named_observers(data, changes)
    if dimension is not None:
        data["problem"] = {**data["problem"], "dimension": dimension}
    return parse_scenario(data)


def _sweep_left(scenario: Scenario, changes: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The scenario's sweep, unless a change sets what it varies."""
    fixed = {f"parameters.{name}" for name in changes.get("parameters", ())}
    fixed |= {name.removeprefix("parameters.") for name in fixed} | (changes.keys() & {"network"})
    asked = changes.get("sweep")
    if isinstance(asked, Mapping) and str(asked.get("vary")) in fixed:
        raise InputError(f"{asked['vary']} is both set and swept. Give one or the other")
    sweep = scenario.sweep
    return sweep.model_dump() if sweep and sweep.vary not in fixed else None


def _with_named_observers(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A claim is judged against the adversaries and the target that a caller names."""
    checks = changes.get("checks", data["checks"])
    named = changes.keys() & {"adversaries", "target"} or changes.get("format") == 2
    if not named or data["format"] > 1 or "epsilon" not in checks or "leakage" in checks:
        return dict(changes)
    usual = data["adversaries"] == [who.model_dump() for who in DEFAULT_ADVERSARIES]
    return {"format": 2, **({"adversaries": None} if usual else {}), **changes}


def names_images(data: Mapping[str, Any]) -> bool:
    """Whether `--data` and its kin ask for images and not for a table."""
    file = str(data.get("file", ""))
    if data.get("model") in ("cnn", "softmax") or (file == "mnist" and not Path(file).is_file()):
        return True
    return bool(file) and Path(file).is_dir()


def _as_images(data: Mapping[str, Any]) -> dict[str, Any]:
    if unfit := sorted(data.keys() - {"file", "model", "split", "clip", "show_values"}):
        raise InputError(
            f"{', '.join(unfit)} is for a table, but this audit is of images, from a folder of IDX "
            "files"
        )
    return {"source" if key == "file" else key: value for key, value in data.items()}
