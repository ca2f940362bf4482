"""From rows to a problem: who holds which, on what scale, and under what loss."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audit.io.tables.table import fold
from audit.io.user_code import find_function
from audit.problems.loaded import Length, LoadedProblem
from audit.problems.needed_deltas import needed_deltas
from audit.problems.networks import DEFAULT_NETWORK, make_network
from audit.problems.objects import Objects
from audit.problems.rows import Rows, read_rows
from audit.scenarios.scenario import DataSpec, Scenario
from mechanisms.arrays import Array, Integers
from mechanisms.errors import InputError, blame, unknown
from mechanisms.networks.network import Network
from mechanisms.problems.empirical import Empirical, Loss, logistic, ridge
from mechanisms.problems.persons import Persons
from mechanisms.randomness import stream
from mechanisms.simulation import Setting
from reports.results import DataSummary, NeededDeltas, Report

_LOSSES: dict[str, Loss] = {"ridge": ridge, "logistic": logistic}


@dataclass(frozen=True, kw_only=True)
class TableProblem(LoadedProblem):
    """Regression on a user's rows."""

    empirical: Empirical
    spec: DataSpec
    features: list[str]

    def describe(self, report: Report, length: Length) -> Report:
        """Each result's δ covers the points that its own run visits, and those that any run may."""
        row, agent = needed_deltas(self.empirical, report.seed, length)
        visited = [
            result.needed_deltas or NeededDeltas(row=0, agent=0) for result in report.results
        ]
        needed = [
            NeededDeltas(row=max(row, own.row), agent=max(agent, own.agent)) for own in visited
        ]
        summary = DataSummary(
            model=self.spec.model,
            file=Path(self.spec.file).name,
            features=self.features,
            rows=[len(targets) for targets in self.empirical.targets],
            persons=self.empirical.persons.count if self.empirical.persons else None,
            dimension=self.empirical.dimension,
            clipped=self.spec.clip,
            row_delta=max(own.row for own in needed),
            agent_delta=max(own.agent for own in needed),
        )
        results = [
            result.model_copy(update={"needed_deltas": own})
            for result, own in zip(report.results, needed, strict=True)
        ]
        return report.model_copy(update={"source": "data", "data": summary, "results": results})


def load_table(scenario: Scenario, spec: DataSpec, folder: Path, objects: Objects) -> TableProblem:
    """Read the rows, and make a network for the agents that they name."""
    rows = read_rows(spec, folder, objects.data)
    name = scenario.network or (f"ring:{len(rows.agents)}" if rows.agents else DEFAULT_NETWORK)
    if rows.agents is not None and len(rows.agents) < 2:
        raise InputError(f"column {spec.agent_column!r} names only one agent")
    network = make_network(
        name, folder, scenario.seed, rows.agents, objects.network, reading=scenario.network_file
    )
    empirical, notes = _empirical(spec, rows, network, scenario.delta, scenario.seed, folder)
    setting = Setting(network, empirical, scenario.delta)
    varies = np.ptp(rows.features, axis=0) > 0
    features = [name for name, own in zip(rows.feature_names, varies, strict=True) if own]
    return TableProblem(
        setting, name, notes, spec.show_values, empirical=empirical, spec=spec, features=features
    )


def _empirical(
    spec: DataSpec, rows: Rows, network: Network, delta: float, seed: int, folder: Path
) -> tuple[Empirical, list[str]]:
    """The problem, and notes on all that was done to the data."""
    # One order for the rows and the columns, so that the file's own changes nothing.
    by_name = np.argsort([name.casefold() for name in rows.feature_names], kind="stable")
    keys = [*rows.features[:, by_name].T, rows.targets]
    keys = [rows.persons.codes, *keys] if rows.persons else keys
    order = np.lexsort(keys if rows.owners is None else [rows.owners, *keys])
    features, targets = rows.features[order][:, by_name], rows.targets[order]
    notes = list(rows.notes)
    people = rows.persons.codes[order].astype(np.int64) if rows.persons else None
    if rows.agents is None and people is not None:
        shares = _split_by_person(spec, people, targets, network.size, seed)
        how = "at random" if spec.split == "even" else "in order of their mean target"
        notes.append(f"Whole persons were dealt evenly among the agents, {how}.")
    elif rows.agents is None or rows.owners is None:
        shares = _split(spec, len(targets), network.size, seed)
        how = "at random" if spec.split == "even" else "in order of their target, for label skew"
        notes.append(f"The rows were dealt evenly among the agents, {how}.")
    else:
        place = {agent: code for code, agent in enumerate(rows.agents)}
        owners = rows.owners[order]
        shares = [np.flatnonzero(owners == place[label]) for label in network.labels]

    constant = features.min(axis=0) == features.max(axis=0)
    if constant.any():
        names = ", ".join(np.array(rows.feature_names)[by_name][constant])
        notes.append(f"Columns with one value throughout were left out: {names}.")
    features = np.column_stack([_standard(features[:, ~constant]), np.ones(len(targets))])
    features /= max(np.linalg.norm(features[share], 2) / np.sqrt(len(share)) for share in shares)
    if spec.model == "ridge":
        if targets.min() == targets.max():
            raise InputError("the target column has one value throughout")
        targets = _standard(targets)
    scaled = "Features and the target" if spec.model == "ridge" else "Features"
    notes.append(
        f"{scaled} were standardized, an intercept "
        "was added, and all features were scaled so that the default steps are stable. The figures "
        "used for that are taken to be public."
    )
    persons = None
    if rows.persons and people is not None:
        shown = tuple(rows.persons.labels) if spec.show_values else ()
        persons = Persons(tuple(people[share] for share in shares), shown)
    kept = np.array(rows.feature_names)[by_name][~constant].tolist()
    problem = Empirical(
        tuple(features[share] for share in shares),
        tuple(targets[share] for share in shares),
        _LOSSES.get(spec.model) or _OwnLoss(find_function(spec.model, _LOSSES, folder), spec.model),
        spec.regularization,
        delta / 2 if spec.clip else None,
        persons,
        attribute=None
        if spec.attribute is None
        else _attribute(spec.attribute, kept, rows.target_name),
    )
    return problem, notes


def _attribute(name: str, features: list[str], target: str) -> tuple[str, int]:
    """The column's name, and its place among the features or −1 for the target."""
    if fold(name) == fold(target):
        return target, -1
    exact = [n for n, own in enumerate(features) if fold(own) == fold(name)]
    levels = [
        n for n, own in enumerate(features) if fold(own).startswith(fold(f"{name} (category"))
    ]
    if len(found := exact or levels) > 1:
        raise InputError(
            f"the attribute {name!r} has over two categories. Make it a number, or one of two"
        )
    if not found:
        raise InputError(f"attribute: {unknown('column', name, [*features, target])}")
    return name, found[0]


def _split_by_person(
    spec: DataSpec, people: Integers, targets: Array, agents: int, seed: int
) -> list[np.ndarray]:
    if (count := int(people.max()) + 1) < agents:
        raise InputError(f"the data has {count} persons, too few for the network's {agents} agents")
    order = np.argsort(np.bincount(people, targets) / np.bincount(people), kind="stable")
    groups = _split(spec, count, agents, seed)
    return [np.flatnonzero(np.isin(people, order[group])) for group in groups]


def _standard(values: Array) -> Array:
    scaled = values / np.abs(values).max(axis=0)  # so that squares cannot overflow
    return np.asarray((scaled - scaled.mean(axis=0)) / scaled.std(axis=0))


def _split(spec: DataSpec, rows: int, agents: int, seed: int) -> list[np.ndarray]:
    if rows < agents:
        raise InputError(f"the data has {rows} rows, too few for the network's {agents} agents")
    order = stream(seed, "split").permutation(rows) if spec.split == "even" else np.arange(rows)
    return np.array_split(order, agents)


@dataclass(frozen=True)
class _OwnLoss:
    """A user's function, with its faults reported at its own line."""

    function: Loss
    name: str

    def __call__(self, x: Array, features: Array, targets: Array, weights: Array) -> Array:
        try:
            gradient = np.asarray(self.function(x, features, targets, weights), dtype=np.float64)
        except Exception as error:
            raise blame(error, self.function.__code__.co_filename) from error
        if gradient.shape != x.shape:
            raise InputError(f"{self.name} returned shape {gradient.shape}, but x has {x.shape}")
        return gradient
