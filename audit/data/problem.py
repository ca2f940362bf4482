"""From rows to a problem: who holds which, on what scale, and under what loss."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from audit.data.reading import Rows
from audit.scenarios.loading import find_function
from audit.scenarios.scenario import DataSpec
from mechanisms.arrays import Array
from mechanisms.errors import InputError, blame
from mechanisms.networks.network import Network
from mechanisms.problems.empirical import Empirical, Loss, logistic, ridge
from mechanisms.randomness import stream

_LOSSES: dict[str, Loss] = {"ridge": ridge, "logistic": logistic}


def make_problem(
    spec: DataSpec, rows: Rows, network: Network, delta: float, seed: int, folder: Path
) -> tuple[Empirical, list[str]]:
    """The problem, and notes on all that was done to the data."""
    # One order for the rows and the columns, so that the file's own changes nothing.
    by_name = np.argsort([name.casefold() for name in rows.feature_names], kind="stable")
    keys = [*rows.features[:, by_name].T, rows.targets]
    order = np.lexsort(keys if rows.owners is None else [rows.owners, *keys])
    features, targets = rows.features[order][:, by_name], rows.targets[order]
    notes = list(rows.notes)
    if rows.agents is None or rows.owners is None:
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
    notes.append(
        f"Features{' and the target' * (spec.model == 'ridge')} were standardized, an intercept "
        "was added, and all features were scaled so that the default steps are stable. The figures "
        "used for that are taken to be public."
    )
    problem = Empirical(
        tuple(features[share] for share in shares),
        tuple(targets[share] for share in shares),
        _LOSSES.get(spec.model) or _OwnLoss(find_function(spec.model, _LOSSES, folder), spec.model),
        spec.regularization,
        delta / 2 if spec.clip else None,
    )
    return problem, notes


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
