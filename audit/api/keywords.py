"""The types of the functions' keywords."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

from mechanisms.claim import AdjacencyName

FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = Mapping[str, Any]
"""A table of a scenario, such as `[data]` or one of the `[[adversaries]]`."""


class NetworkxGraph(Protocol):
    """Any graph of networkx."""

    def is_directed(self) -> bool: ...


class Shaped(Protocol):
    """An array, a sparse matrix or a DataFrame."""

    @property
    def shape(self) -> tuple[int, ...]: ...


NetworkSource: TypeAlias = FilePath | NetworkxGraph | Shaped
"""A generated network such as `ring:8`, a file, a graph, or a matrix or a list of edges."""
TableSource: TypeAlias = FilePath | Shaped
DataSource: TypeAlias = TableSource | tuple[Shaped, Shaped] | Table
"""A table, the pair (X, y), or the keys of `[data]`, whose `file` may be either."""


class StudyKeys(TypedDict, total=False):
    """The scenario keys that no function spells out. `Settings` gives their meaning."""

    format: Literal[1, 2] | None
    title: str | None
    notes: Sequence[str] | None
    attack_trials: int | None
    checks: Sequence[str] | None
    estimator: str | None
    secrets: Sequence[str] | None
    attacks: Sequence[str] | None
    fit_unknowns: int | None
    dp_delta: float | None
    curvature: tuple[float, float] | None
    require_proof: bool | None
    stop_below: float | None
    tune: int | None
    leak_map: bool | None
    epsilon_map: bool | None
    coalition_sweep: int | None
    sweep: Table | None
    search: bool | None
    problem: Table | None
    network_file: Table | None
    agent_column: str | int | None
    person_column: str | int | None
    attribute: str | int | None
    target_column: str | int | None
    pairs: Sequence[Table] | None


class RunKeys(StudyKeys, total=False):
    """`run` can also replace a scenario's mechanisms."""

    mechanisms: Sequence[Table] | None


class TuneKeys(StudyKeys, total=False):
    """The scenario keys that `tune` does not spell out."""

    images: Table | None
    adjacency: AdjacencyName | None
    confidence: float | None
    target: str | int | None
    adversaries: Sequence[Table] | None


class VerifyKeys(TuneKeys, total=False):
    """Every keyword of `verify`."""

    network: NetworkSource | None
    data: DataSource | None
    dimension: int | None
    delta: float | None
    parameters: Mapping[str, Any] | None
    epsilon: float | None
    trials: int | None
    iterations: int | None
    seed: int | None
    out: FilePath | None
    jobs: int | None
    scheduler: str | None


class NoOtherKeys(TypedDict):
    """A type checker refuses any other keyword. At run time, the nearest one is suggested."""
