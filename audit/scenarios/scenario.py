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
    """`[problem]`: sensor fusion, in which agent i's cost is ‖v_i − M_i x‖² + ω‖x‖².

    Attributes:
        data: With "normal", each trial draws v and x(0) from N(0, 1), and M from N(0, 1/(mp)),
            which keeps the same steps stable in any dimension. With "uniform", M is U[0, 10] and
            v = M x̃ + N(0, I), for one x̃ in U[0, 1]^p.
        dimension: p, the length of x.
        measurements: m, the rows of each M. For a claim on records it is 8 by default.
        regularization: ω.
    """

    kind: Literal["sensor-fusion"] = "sensor-fusion"
    data: Literal["normal", "uniform"] = "normal"
    dimension: int = Field(default=1, ge=1, le=1000)
    measurements: int = Field(default=1, ge=1, le=10_000)
    regularization: float = Field(default=0.5, gt=0, le=1e6)


class DataSpec(Strict):
    """`[data]`: a table in place of sensor fusion. A column may be named by its number, from 1.

    Attributes:
        file: A table; or diabetes, breast-cancer, wine, iris or digits from scikit-learn.
        agent_column: Says which agent holds each row. Without it, rows are dealt among the agents.
        person_column: Says whom each row is about.
        target_column: What is predicted.
        attribute: A column that adversaries try to guess.
        features, drop: The columns to use, or to leave out. By default all others are used.
        categories: More columns to encode, beside those of words. Each category but the first
            becomes one feature of 0 and 1.
        model: "ridge", "logistic" for a target with two values, or "file.py:function".
        regularization: ω. An agent's cost is its mean loss plus ω‖x‖².
        split: Deal the rows at random, or with "skew" in order of their target.
        clip: Clip each agent's gradient to an L1 norm of δ/2, which makes δ true.
        encoding, header, sheet, decimal_comma, keep_na: Each settles a doubt about the file.
        drop_missing: Leave out the rows that have a missing value, and count them.
        show_values: Plot true against recovered secrets, which puts them in the report.
    """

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
    """`[network_file]`: how a network is read, where its file leaves a doubt."""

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
    """`[images]`: a neural network in place of sensor fusion.

    Attributes:
        source: A folder of IDX files; or "mnist", which scikit-learn downloads from OpenML once.
            The folder holds train-images-idx3-ubyte and train-labels-idx1-ubyte, and the same with
            t10k or test. They may be gzipped, have a prefix, or lie up to two folders down. Each
            holds at most 2 GB of grey bytes. With no test files, a fifth is held out.
        model: "cnn", "softmax" (which has no inversion attack), or "file.py:Name". The CNN is twice
            a padded 5×5 convolution, BatchNorm, 2×2 max pooling and ReLU, and then one linear
            layer. Its loss is cross-entropy, on pixels in [0, 1].
        channels: The widths of the CNN's two convolutions.
        batch: The images behind each gradient.
        split: Deal the images at random, or with "skew" in order of their label.
        clip: Clip each gradient to an L1 norm of δ/2, which makes δ true.
        show_values: Put training images and their reconstructions in the report.
    """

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
    """`[[mechanisms]]`: one row of the report.

    Attributes:
        name: A built-in or installed name, or "file.py:Class".
        label: Its name in the report.
        group: Rows of one group share a figure of convergence, and are ranked.
        epsilon: Replaces the scenario's. A list makes one row for each value.
        parameters: The values of its fields.
        adversaries: Replace the scenario's.
        published: A paper's eavesdropper, coalition, accuracy and efficiency, to be shown beside
            ours, with a comment. It is dropped if an option changes the experiment.
        network, delta, clip: Replace the scenario's, with images only.
    """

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
    """The keys at the top of a scenario. An audit of a log or a program has these too.

    Attributes:
        format: The version of the format. With 2, claims are judged against `adversaries`.
        title, notes: Text for the report.
        seed: Decides all randomness.
        trials: Independent runs, for leakage (at least 40) and accuracy.
        attack_trials: The trials on each side of the attack on ε.
        iterations: The length of a run. By default it is the claim's, if that states one.
        delta: δ, the most that one agent's gradient or start may differ between adjacent problems.
        adjacency, curvature, dp_delta: Replace the claim's own.
        require_proof: Only a proved claim passes, and `epsilon` scales noise to a proved figure.
        confidence: Of attack bounds, intervals and noise floors.
        network: A generated network or a file. By default it is complete:3, or a ring if the data
            names the agents.
        target: The agent whose leakage is measured, by default the first. In format 2 without
            leakage, it is the one agent that a claim is tested for, and by default any is.
        checks: Of leakage, sensitivity, epsilon, cost and membership. Accuracy is always measured.
        estimator: "npeet" is the slower reference.
        secrets: What attacks try to learn of the target.
        attacks: Built-in names narrow the set, and "file.py:Class" adds to it.
        fit_unknowns: The most unknowns that the fit takes on, 80 by default.
        epsilon: Scale every row's noise until it replays to this.
        tune: Tune every row first, with this many evaluations.
        stop_below: Also report the time and traffic until the residual is under this.
        leak_map: Attack every agent, and draw the result.
        epsilon_map: Measure each agent's ε on each other, for up to 1,000 agents.
        coalition_sweep: Search for the worst coalition of each size up to this, by leakage if that
            is measured, and otherwise by ε.
        search: Search for adjacent pairs. If false, only `pairs` are replayed.
    """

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
    """A whole scenario. Only `mechanisms` is required."""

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
