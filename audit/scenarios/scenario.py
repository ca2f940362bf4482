"""The scenario format: all that decides an audit's figures."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, JsonValue, ValidationError, field_validator, model_validator

from audit.scenarios.fields import Label, Strict, explain
from audit.scenarios.pair import Pair
from audit.scenarios.sweep import SweepSpec
from mechanisms.claim import checked_curvature, require_adjacency
from mechanisms.errors import InputError
from reports.results import AdversaryKind, Published, SecretKind

FEWEST_TRIALS = 40
_MOST_TRAININGS = 100
_Width: TypeAlias = Annotated[int, Field(ge=1, le=1024)]
_NOT_WITH_IMAGES = (
    "data",
    "problem",
    "attacks",
    "fit_unknowns",
    "adversaries",
    "estimator",
    "secrets",
    "epsilon",
    "tune",
    "stop_below",
    "leak_map",
    "epsilon_map",
    "coalition_sweep",
    "sweep",
)


class ProblemSpec(Strict):
    """Sensor fusion, with `measurements` rows in each agent's M."""

    kind: Literal["sensor-fusion"] = "sensor-fusion"
    data: Literal["normal", "uniform"] = "normal"
    dimension: int = Field(default=1, ge=1, le=1000)
    measurements: int = Field(default=1, ge=1, le=10_000)
    regularization: float = Field(default=0.5, gt=0, le=1e6)


class DataSpec(Strict):
    """A data set in place of sensor fusion. See docs/own-data.md."""

    file: str
    agent_column: Label | None = None
    person_column: Label | None = None
    target_column: Label | None = None
    attribute: Label | None = None
    features: list[Label] = []
    drop: list[Label] = []
    categories: list[Label] | None = None
    model: str = "ridge"
    regularization: float = Field(default=0.1, gt=0, le=1e6)
    split: Literal["even", "skew"] = "even"
    clip: bool = False
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    decimal_comma: bool | None = None
    drop_missing: bool | None = None
    keep_na: bool | None = None
    show_values: bool = False


class NetworkFileSpec(Strict):
    """How a network is read, where its file leaves a doubt. See docs/own-data.md."""

    layout: Literal["edges", "matrix", "adjacency-list"] | None = None
    header: bool | None = None
    columns: list[Label] | None = Field(default=None, min_length=2, max_length=3)
    sheet: str | None = None
    keep_case: bool | None = None
    largest_part: bool | None = None


class InversionSpec(Strict):
    """Gradient inversion on the first minibatch of some agents, at each factor on the noise."""

    agents: int = Field(default=6, ge=1, le=32)
    batch: int = Field(default=1, ge=1, le=32)
    steps: int = Field(default=300, ge=1, le=100_000)
    noise: list[Annotated[float, Field(ge=0, le=1e30)]] = Field(
        default=[0.0, 0.1, 1.0, 10.0], min_length=1, max_length=12
    )


class ImageSpec(Strict):
    """A neural network on images, in place of sensor fusion. See docs/images.md."""

    source: str = "mnist"
    model: str = "cnn"
    channels: tuple[_Width, _Width] = (16, 32)
    batch: int = Field(default=16, ge=1, le=4096)
    split: Literal["even", "skew"] = "even"
    clip: bool = False
    show_values: bool = False
    inversion: InversionSpec = InversionSpec()


class AdversarySpec(Strict):
    """An eavesdropper taps every link, and a coalition none, unless `taps` says otherwise.

    In place of names, `nearest` and `hops` place an adversary by its distance from the target. A
    coalition with neither names nor `nearest` is every agent that is `hops` away.
    """

    kind: AdversaryKind
    members: list[Label] | None = Field(default=None, min_length=1)
    taps: list[tuple[Label, Label]] | None = Field(default=None, min_length=1)
    eavesdrops: bool = False
    nearest: int | None = Field(default=None, ge=1)
    hops: int = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "eavesdropper" and self.members:
            raise ValueError("an eavesdropper has no members; use a coalition that eavesdrops")
        if (self.members if self.kind == "coalition" else self.taps) and (
            self.nearest or self.hops > 1
        ):
            raise ValueError("give either names, or nearest and hops")
        if self.kind == "eavesdropper" and self.hops > 1 and not self.nearest:
            raise ValueError("an eavesdropper that is placed by hops needs nearest too")
        if self.eavesdrops and (self.taps or self.kind == "eavesdropper"):
            raise ValueError(
                "eavesdrops is for a coalition that hears every link; use taps for some"
            )
        return self


DEFAULT_ADVERSARIES = [AdversarySpec(kind="eavesdropper"), AdversarySpec(kind="coalition")]


class MechanismSpec(Strict):
    """One row of the report. Its own `adversaries` replace the scenario's."""

    name: str
    label: str | None = None
    group: str | None = None
    epsilon: float | None = Field(default=None, gt=0)
    parameters: dict[str, JsonValue] = {}
    adversaries: list[AdversarySpec] | None = Field(default=None, min_length=1)
    published: Published | None = None
    network: str | None = None
    delta: float | None = Field(default=None, ge=1e-30, le=1e30)
    clip: bool | None = None


class Settings(Strict):
    """What is asked of an audit. That of a log or a program has these, and no mechanisms."""

    format: Literal[1, 2] = 1
    title: str = "Privacy audit"
    notes: list[str] = []
    seed: int = Field(default=0, ge=0, lt=2**63)
    trials: int = 2000
    attack_trials: int = Field(default=10_000, ge=10, le=100_000_000)
    iterations: int = 200
    delta: float = Field(default=0.01, ge=1e-30, le=1e30)
    adjacency: str | None = None
    curvature: tuple[float, float] | None = None
    require_proof: bool | None = None
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    network: str | None = None
    network_file: NetworkFileSpec | None = None
    target: Label | None = None
    checks: list[str] = ["leakage", "sensitivity", "epsilon", "cost"]
    estimator: Literal["ksg", "npeet"] = "ksg"
    secrets: list[SecretKind] = Field(default=["gradient", "data"], min_length=1)
    attacks: list[str] = []
    fit_unknowns: int | None = Field(default=None, ge=1, le=2000)
    epsilon: float | None = Field(default=None, gt=0)
    dp_delta: float | None = Field(default=None, ge=0, lt=1)
    tune: int = Field(default=0, ge=0, le=100_000)
    stop_below: float | None = Field(default=None, gt=0)
    leak_map: bool = False
    epsilon_map: bool | None = None  # None is left out of a file, which any release can then read
    coalition_sweep: int = Field(default=0, ge=0)
    search: bool = True
    problem: ProblemSpec = ProblemSpec()
    data: DataSpec | None = None
    images: ImageSpec | None = None
    adversaries: list[AdversarySpec] | None = Field(default=DEFAULT_ADVERSARIES, min_length=1)
    pairs: list[Pair] = []

    @property
    def names_observers(self) -> bool:
        """Whether claims are judged against its adversaries and its target."""
        return self.format > 1 and "leakage" not in self.checks


class Scenario(Settings):
    """See docs/scenarios.md for the meaning of each key."""

    trials: int = Field(default=2000, ge=1, le=10_000_000)
    iterations: int = Field(default=200, ge=1, le=1_000_000)
    sweep: SweepSpec | None = None
    mechanisms: list[MechanismSpec] = Field(min_length=1)

    @field_validator("adjacency")
    @classmethod
    def _known_adjacency(cls, name: str | None) -> str | None:
        if name is not None:
            require_adjacency(name)
        return name

    @field_validator("curvature", mode="before")
    @classmethod
    def _ordered_curvature(cls, ends: Any) -> Any:
        return None if ends is None else checked_curvature(ends)

    @field_validator("mechanisms", mode="before")
    @classmethod
    def _one_row_for_each_budget(cls, rows: Any) -> Any:
        if not isinstance(rows, list):
            return rows
        expanded = []
        for row in rows:
            several = (
                isinstance(row, dict) and isinstance(row.get("epsilon"), list) and row["epsilon"]
            )
            expanded += [{**row, "epsilon": epsilon} for epsilon in several] if several else [row]
        return expanded

    @model_validator(mode="before")
    @classmethod
    def _defaults_for_images(cls, data: Any) -> Any:
        with_images = isinstance(data, dict) and data.get("images") is not None
        return {"trials": 1, "checks": ["leakage"], **data} if with_images else data

    @model_validator(mode="before")
    @classmethod
    def _default_observer(cls, data: Any) -> Any:
        """Where adversaries would decide a verdict, the default is each claim's own."""
        if not (isinstance(data, dict) and data.get("format") == 2):
            return data
        checks = data.get("checks")
        for_claims = isinstance(checks, list) and "leakage" not in checks
        return {"adversaries": None, **data} if for_claims else data

    @model_validator(mode="after")
    def _suits_its_problem(self) -> Self:
        rows = self.mechanisms
        if self.dp_delta is not None and not (self.epsilon or any(row.epsilon for row in rows)):
            raise ValueError(
                "dp_delta is for the epsilon that noise is scaled to. A claim has its own"
            )
        if self.images is None:
            if any(row.network or row.delta or row.clip is not None for row in rows):
                raise ValueError("a mechanism's own network, delta or clip needs [images]")
            return self
        fields = type(self).model_fields
        unfit = [
            key for key in _NOT_WITH_IMAGES if getattr(self, key) not in (None, fields[key].default)
        ]
        unfit += [key for key in ("epsilon", "adversaries") if any(getattr(r, key) for r in rows)]
        if "cost" in self.checks:
            unfit.append("the cost check")
        if unfit:
            raise ValueError(f"images cannot be audited with {', '.join(dict.fromkeys(unfit))}")
        if self.images.model == "softmax" and "leakage" in self.checks:
            raise ValueError("gradient inversion, the leakage check of images, is not for softmax")
        if self.trials > _MOST_TRAININGS:
            raise ValueError(
                f"with images each trial trains a network, so trials must be at most "
                f"{_MOST_TRAININGS}, got {self.trials:,}"
            )
        return self

    @model_validator(mode="after")
    def _suits_its_sweep(self) -> Self:
        if self.sweep and "leakage" not in self.checks:
            raise ValueError("a sweep shows leakage and accuracy, so it needs the leakage check")
        if self.sweep and self.sweep.vary == "network" and (self.leak_map or self.epsilon_map):
            raise ValueError(
                "a map is drawn on one network, so a sweep of networks cannot have one"
            )
        return self

    @model_validator(mode="after")
    def _enough_to_measure(self) -> Self:
        if "leakage" in self.checks and self.images is None and self.trials < FEWEST_TRIALS:
            raise ValueError(f"leakage needs at least {FEWEST_TRIALS} trials, got {self.trials}")
        if "leakage" in self.checks and self.iterations < 2:
            raise ValueError("leakage needs at least 2 iterations: a state is sent in the next one")
        return self


def parse_scenario(data: Mapping[str, Any], source: str = "") -> Scenario:
    """Check a scenario's keys and values.

    Raises:
        InputError: With every fault, each named by its place.
    """
    prefix = f"{source}: " if source else ""
    version = data.get("format", 1)
    if isinstance(version, int) and version > 2:
        raise InputError(f"{prefix}scenario format {version} needs a newer privaudit")
    try:
        return Scenario.model_validate(dict(data))
    except ValidationError as error:
        raise InputError(prefix + explain(error)) from None
