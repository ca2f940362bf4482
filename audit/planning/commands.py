"""What each kind of audit asks for, whether from Python or from the command line."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from audit.io.user_code import NO_FILE, home_of, split_reference
from audit.planning.overrides import names_images, override
from audit.planning.parameters import parameters_of
from audit.planning.plan import Plan
from audit.planning.programs import plan_saved_program
from audit.planning.saving import path_from
from audit.planning.sweeps import plan_with_sweep
from audit.problems.networks import is_network_file
from audit.problems.objects import Objects, name_and_object
from audit.runtime.exits import without_exit
from audit.scenarios.files import read_scenario
from audit.scenarios.scenario import Scenario, parse_scenario
from mechanisms.catalog import MECHANISMS
from mechanisms.errors import InputError
from mechanisms.mechanism import Mechanism

# Claims are checked in two dimensions, since faults between coordinates cannot show in one.
_CLAIMS = {"trials": 500, "iterations": 1000, "problem": {"dimension": 2}}
_WITH_DATA = {"trials": 500, "iterations": 100, "attack_trials": 500}  # a gradient costs far more
_COLUMNS = "agent_column", "person_column", "target_column", "attribute"
_RECORDS = 8
_USUAL_ENTRIES, _FEWEST_BY_DEFAULT = 1000, 200
KINDS: dict[str, dict[str, Any]] = {
    "compare": {"title": "Mechanisms compared", "checks": ["leakage", "cost"]},
    "sensitivity": {"title": "Sensitivity check", "checks": ["sensitivity"], **_CLAIMS},
    "verify": {"title": "Is the claimed ε true?", "checks": ["sensitivity", "epsilon"], **_CLAIMS},
}


@without_exit()
def plan_scenario(name: str, settings: Mapping[str, Any]) -> Plan:
    """The plan of a file or preset. `trials` sets the attack's too."""
    data, folder, notes = read_scenario(name)
    if "program" in data:
        return plan_saved_program(data, name, folder, settings)
    settings, objects = _plain(settings)
    if isinstance(settings.get("trials"), int) and settings["trials"] >= 10:
        settings.setdefault("attack_trials", settings["trials"])
    if folder != Path():  # paths in the file start from its folder, and these from ours
        if is_network_file(settings.get("network", "")):
            settings["network"] = str(Path(settings["network"]).resolve())
        if isinstance(sweep := settings.get("sweep"), Mapping) and sweep.get("vary") == "network":
            files = [
                v for v in sweep.get("values", ()) if isinstance(v, str) and is_network_file(v)
            ]
            values = [str(Path(v).resolve()) if v in files else v for v in sweep.get("values", ())]
            settings["sweep"] = {**sweep, "values": values}
        for key in ("file", "model"):
            value = settings.get("data", {}).get(key, "")
            if value and Path(value.rpartition(":")[0] or value).exists():
                settings["data"] = {**settings["data"], key: str(Path(value).absolute())}
        if "attacks" in settings:
            settings["attacks"] = [
                str(Path(attack).absolute()) if split_reference(attack) else attack
                for attack in settings["attacks"]
            ]
    scenario = override(parse_scenario(data, name), settings, folder)
    any_length = "iterations" not in data | settings
    plan = _with_records(
        scenario,
        partial(plan_with_sweep, folder=folder, objects=objects, any_length=any_length),
        data,
        settings,
    )
    return replace(plan, notes=[*notes, *plan.notes])


@without_exit()
def plan_kind(
    kind: str, mechanisms: Sequence[str | Mechanism], settings: Mapping[str, Any]
) -> Plan:
    """The plan of `compare`, `sensitivity` or `verify`. For `verify`, trials are the attack's."""
    settings, objects = _plain(settings)
    if kind == "verify" and "trials" in settings:
        settings["attack_trials"] = settings.pop("trials")
    given = {place: m for place, m in enumerate(mechanisms) if not isinstance(m, str)}
    if given and settings.get("parameters"):
        raise InputError("parameters are for mechanisms given by name; set an object's own fields")
    specs = [{"name": m} if isinstance(m, str) else _spec(m) for m in mechanisms]
    base = {**KINDS[kind], **(_WITH_DATA if "data" in settings else {}), "mechanisms": specs}
    if "images" in settings or names_images(settings.get("data", {})):
        checks = [check for check in settings.pop("checks", base["checks"]) if check != "cost"]
        if "softmax" in (settings.get(key, {}).get("model") for key in ("data", "images")):
            checks = [check for check in checks if check != "leakage"] or ["epsilon"]
        length = 200 if checks == ["leakage"] else 20  # a replay trains in double precision
        base = {"title": base["title"], "mechanisms": specs, "images": {}}
        base |= {"checks": checks, "iterations": length}
    scenario = parse_scenario(base)
    any_length = "iterations" not in settings
    planner = partial(plan_with_sweep, given=given, objects=objects, any_length=any_length)
    plan = _with_records(override(scenario, settings, Path()), planner, settings)
    return plan if scenario.images else _fitted(plan, settings)


def _with_records(
    scenario: Scenario, planner: Callable[[Scenario], Plan], *asked: Mapping[str, Any]
) -> Plan:
    """With one record for each agent, a claim about records or agents could pass for that alone."""
    plan = planner(scenario)
    if (
        scenario.data
        or scenario.images
        or any("measurements" in k.get("problem", ()) for k in asked)
    ):
        return plan
    if not any(not e.adjacency.bounded and e.simulation.reads_records for e in plan.experiments):
        return plan
    problem = scenario.problem.model_copy(update={"measurements": _RECORDS})
    plan = planner(scenario.model_copy(update={"problem": problem}))
    note = (
        f"A mechanism reads single records, so each agent has {_RECORDS}. The key measurements "
        "of [problem], or your own data, sets another number."
    )
    return replace(plan, notes=[*plan.notes, note])


def _fitted(plan: Plan, settings: Mapping[str, Any]) -> Plan:
    """On a large network, the trials that were not asked for are fewer, and a note says so."""
    scenario, used = plan.scenario, [each.simulation.setting for each in plan.experiments]
    entries = max(setting.network.size * setting.problem.dimension for setting in used)
    counted = {"trials": "trials"}
    if "epsilon" in scenario.checks:
        counted["attack_trials"] = "attack trials"
    fewer = {
        key: max(getattr(scenario, key) * _USUAL_ENTRIES // entries, _FEWEST_BY_DEFAULT)
        for key in counted
        if key not in settings and entries > _USUAL_ENTRIES
    }
    if not fewer:
        return plan
    sizes = " and ".join(f"{count:,} {counted[key]}" for key, count in fewer.items())
    note = f"For a run this large, the default falls to {sizes}. More can detect more."
    trials = fewer.get("trials", scenario.trials)
    return replace(
        plan,
        experiments=[
            replace(e, scenario=e.scenario.model_copy(update=fewer)).rerun(trials=trials)
            for e in plan.experiments
        ],
        resolved=plan.resolved and plan.resolved.model_copy(update=fewer),
        origins=[(own.model_copy(update=fewer), row) for own, row in plan.origins],
        notes=[*plan.notes, note],
    )


def _plain(settings: Mapping[str, Any]) -> tuple[dict[str, Any], Objects]:
    """The settings as a scenario can hold them, and the objects that stand for files."""

    def text(value: object) -> object:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    plain: dict[str, Any] = {
        key: text(value) for key, value in settings.items() if value is not None
    }
    network = rows = None
    columns = {key: plain.pop(key) for key in _COLUMNS if key in plain}
    if "data" in plain or columns:
        data = plain.get("data", {})
        data = dict(data) if isinstance(data, Mapping) else {"file": data}
        if "file" in data:
            data["file"], rows = name_and_object(data["file"])
        plain["data"] = {key: text(value) for key, value in data.items()} | columns
    if isinstance(plain.get("images"), Mapping):
        plain["images"] = {key: text(value) for key, value in plain["images"].items()}
    if "network" in plain:
        plain["network"], network = name_and_object(plain["network"])
    return plain, Objects(network, rows)


def _spec(mechanism: object) -> dict[str, Any]:
    """A mechanism object as a scenario would name it."""
    if not isinstance(mechanism, Mechanism):
        hint = f"; did you mean {mechanism.__name__}()?" if isinstance(mechanism, type) else ""
        raise InputError(f"expected a Mechanism or its name, got {mechanism!r}{hint}")
    cls = type(mechanism)
    name = next((name for name, known in MECHANISMS.items() if known is cls), None)
    if name is None:
        home = home_of(cls)
        name = f"{path_from(Path(), home[0]) if home else NO_FILE}:{cls.__name__}"
    return {"name": name, "parameters": parameters_of(mechanism)}
