"""The scenarios that are saved beside a report, to run it or its worst pair again."""

import os
from collections.abc import Sequence
from pathlib import Path

from audit.io.user_code import NO_FILE, split_reference
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.planning.parameters import parameters_of
from audit.problems.bundled import is_bundled
from audit.problems.networks import is_network_file
from audit.problems.objects import OBJECT_NAMES
from audit.scenarios.pair import Pair
from audit.scenarios.scenario import DEFAULT_ADVERSARIES, MechanismSpec, Scenario


def resolved(scenario: Scenario, experiments: Sequence[Experiment], target: str) -> Scenario:
    """The scenario with its parameters spelt out, and its target unless a claim is for any."""
    specs = list(map(_spelt_out, scenario.mechanisms, experiments))
    spelt = scenario.target if scenario.names_observers else target
    return scenario.model_copy(update={"mechanisms": specs, "target": spelt})


def unsaved(scenario: Scenario) -> list[str]:
    """A note on each part of a scenario that its file cannot hold."""
    names = [spec.name for spec in scenario.mechanisms if spec.name.startswith(f"{NO_FILE}:")]
    notes = [
        f"{name.rpartition(':')[2]} was defined in a notebook or inside a function, so a saved "
        "scenario cannot load it. To run one, put the class in a file and name that."
        for name in dict.fromkeys(names)
    ]
    given = {"network": scenario.network, "data": scenario.data and scenario.data.file}
    return notes + [
        f"The {part} was {name} from Python, which a saved scenario does not hold."
        for part, name in given.items()
        if name in OBJECT_NAMES
    ]


def _spelt_out(spec: MechanismSpec, experiment: Experiment) -> MechanismSpec:
    """TOML has no null, and a repr cannot be read back: such values stay at their defaults."""
    mechanism = experiment.simulation.mechanism
    parameters = {
        key: value
        for key, value in parameters_of(mechanism).items()
        if value is not None and value != repr(getattr(mechanism, key))
    }
    return spec.model_copy(update={"parameters": parameters, "label": experiment.result.family})


def counterexample(
    scenario: Scenario, place: int, experiment: Experiment, pair: Pair, who: Against
) -> Scenario:
    """A scenario that replays one pair on one mechanism, and nothing else."""
    spec = _spelt_out(scenario.mechanisms[place], experiment)  # it may have been tuned since
    spec = spec.model_copy(update={"published": None, "epsilon": None})
    changes = {
        "title": f"Counterexample for {spec.label}",
        "notes": [],
        "checks": ["epsilon"],
        "mechanisms": [spec],
        "attacks": [],
        "pairs": [pair],
        "search": False,
        "tune": 0,
        "epsilon": None,
        "dp_delta": None,
        "epsilon_map": None,
        "coalition_sweep": 0,
    }
    if not scenario.names_observers:  # its adversaries were there for leakage
        changes |= {"format": 1, "adversaries": DEFAULT_ADVERSARIES}
        changes["mechanisms"] = [spec.model_copy(update={"adversaries": None})]
    if who.spec:
        changes |= {"format": 2, "adversaries": [who.spec], "target": None}
    return scenario.model_copy(update=changes)


def path_from(folder: Path, file: Path) -> str:
    """The file's path as a scenario in that folder names it."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(file.resolve())


def moved(scenario: Scenario, source: Path, destination: Path) -> Scenario:
    """The same scenario for a file in another folder."""

    def path(file: str) -> str:
        return path_from(destination, source / file)

    def reference(name: str) -> str:
        parts = split_reference(name)
        return name if parts is None or parts[0] == NO_FILE else f"{path(parts[0])}:{parts[1]}"

    network, data = scenario.network or "", scenario.data
    if data is not None:
        file = (
            data.file
            if (is_bundled(data.file) or data.file in OBJECT_NAMES)
            and not (source / data.file).exists()
            else path(data.file)
        )
        data = data.model_copy(update={"file": file, "model": reference(data.model)})
    if (images := scenario.images) is not None:
        place = path(images.source) if (source / images.source).exists() else images.source
        images = images.model_copy(update={"source": place, "model": reference(images.model)})
    if (sweep := scenario.sweep) and sweep.vary == "network":
        values = [path(name) if is_network_file(name) else name for name in map(str, sweep.values)]
        sweep = sweep.model_copy(update={"values": values})
    changes = {
        "sweep": sweep,
        "images": images,
        "network": path(network) if is_network_file(network) else network,
        "data": data,
        "attacks": [reference(name) for name in scenario.attacks],
        "mechanisms": [
            spec.model_copy(update={"name": reference(spec.name)}) for spec in scenario.mechanisms
        ],
    }
    return scenario.model_copy(update=changes)
