"""A whole report, and its result for each mechanism."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from reports.results.base import Number, Record
from reports.results.claims import Epsilon
from reports.results.images import Classification, Conditions, ImageSummary, Inversion, RealChange
from reports.results.leakage import (
    Leakage,
    SecretKind,
    Threat,
    WorstCoalition,
)
from reports.results.observers import CoalitionLoss, EpsilonMap
from reports.results.people import AttributeGuess, Membership, PersonLoss, Utility
from reports.results.performance import Accuracy, Calibration, Cost, Tuning
from reports.results.scope import Scope, Terms
from reports.results.sensitivity import Sensitivity

FORMAT = 3
"""The newest format. Format 2 added `undecided`, programs, and other terms than the paper's. This
adds claims for a range of curvatures, verdicts that rest on a traced run, sweeps and persons."""


class Published(Record):
    """A paper's figures for a row, and a sentence on why ours may differ."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    eavesdropper: float | None = None
    coalition: float | None = None
    accuracy: float | None = None
    efficiency: str | None = None
    comment: str = ""


class NeededDeltas(Record):
    """The δ that replacing one row of data, and one whole agent, was seen to need."""

    row: Number
    agent: Number


class SweepPoint(Record):
    """The value that a row has of what its scenario varies."""

    varied: str
    value: int | Number | str

    @property
    def text(self) -> str:
        """The value, for a reader."""
        return f"{self.value:.12g}" if isinstance(self.value, float) else str(self.value)


class Result(Record):
    """All that was measured of one mechanism. A check that did not run is None.

    Rows of one `family` are one mechanism at several budgets, or along a sweep. Rows of one `group`
    are compared. `remarks` are those of the `caveats` that do not bear on privacy.
    """

    mechanism: str
    label: str
    parameters: dict[str, JsonValue]
    claimed_epsilon: float | None = None
    family: str | None = None
    group: str | None = None
    sweep: SweepPoint | None = None
    tuning: Tuning | None = None
    calibration: Calibration | None = None
    diverged: str | None = None
    caveats: list[str] = []
    remarks: list[str] = []
    needs_honest_neighbour: bool = False
    terms: Terms | None = None
    scope: Scope | None = None
    threats: list[Threat] = []
    leakage: list[Leakage] | None = None
    worst_coalitions: list[WorstCoalition] | None = None
    sensitivity: Sensitivity | None = None
    epsilon: Epsilon | None = None
    epsilon_map: EpsilonMap | None = None
    coalition_losses: list[CoalitionLoss] | None = None
    accuracy: Accuracy | Classification | None = None
    cost: Cost | None = None
    ideal_primitive: bool = False
    published: Published | None = None
    conditions: Conditions | None = None
    needed_deltas: NeededDeltas | None = None
    real_changes: list[RealChange] | None = None
    inversions: list[Inversion] | None = None
    persons: list[PersonLoss] | None = None
    membership: list[Membership] | None = None
    attributes: list[AttributeGuess] | None = None
    utility: Utility | None = None

    @property
    def convergence(self) -> Accuracy | None:
        """Its accuracy, where that is a distance from the optimum."""
        return self.accuracy if isinstance(self.accuracy, Accuracy) else None

    @property
    def classification(self) -> Classification | None:
        """Its accuracy, where that is a classifier's."""
        return self.accuracy if isinstance(self.accuracy, Classification) else None

    @property
    def bounds_gradients(self) -> bool:
        """Whether its adjacency takes δ to bound the change of a gradient."""
        return self.terms is None or self.terms.adjacency.startswith("gradient")

    @property
    def nominal(self) -> bool:
        """Whether real changes to the images move a gradient by more than its δ."""
        delta = self.conditions.delta if self.conditions else math.inf
        return any(change.difference > delta * (1 + 1e-9) for change in self.real_changes or ())

    @property
    def inversion(self) -> Inversion | None:
        """The inversion at its own noise."""
        return next((found for found in self.inversions or () if found.noise_factor == 1), None)

    @property
    def refuted(self) -> bool:
        """Whether its claimed ε or its claimed sensitivity was shown to be false.

        An attack on membership that passes a proved claim has done so by chance.
        """
        is_proved = self.epsilon is not None and self.epsilon.proved
        if not is_proved and any(found.refutes for found in self.membership or ()):
            return True
        return (self.epsilon is not None and self.epsilon.verdict == "refuted") or (
            self.sensitivity is not None and self.sensitivity.holds is False
        )

    @property
    def claims_something(self) -> bool:
        """Whether a claimed ε or a claimed sensitivity was tested."""
        return (self.epsilon is not None and self.epsilon.claimed is not None) or (
            self.sensitivity is not None and self.sensitivity.bound is not None
        )

    @property
    def proved(self) -> bool:
        """Whether it claims something, and all that it claims is proved."""
        epsilon, sensitivity = self.epsilon, self.sensitivity
        if epsilon and epsilon.claimed is not None and not epsilon.proved:
            return False
        if sensitivity and sensitivity.bound is not None and not sensitivity.proved:
            return False
        return self.claims_something

    @property
    def laplace_epsilon(self) -> float | None:
        """The larger of its replayed and its claimed pure ε, which grow in step with δ."""
        if not self.bounds_gradients:
            return None
        if self.epsilon is None:
            return self.claimed_epsilon
        figure = max(self.epsilon.replay or 0.0, self.epsilon.claimed or 0.0)
        return figure if figure and math.isfinite(figure) and not self.epsilon.dp_delta else None

    @property
    def undecided(self) -> bool:
        """Whether it diverged, or its claimed ε or its claimed sensitivity could not be judged."""
        if self.diverged or (self.epsilon is not None and self.epsilon.verdict == "undecided"):
            return True
        check = self.sensitivity
        return check is not None and check.bound is not None and check.holds is None

    def leak(self, threat: str, secret: SecretKind, attack: str | None = None) -> Leakage | None:
        """One attack's figure, under any of its names, or the strongest one's."""
        for entry in self.leakage or ():
            chosen = entry.strongest if attack is None else entry.attack == attack
            if chosen and (entry.threat, entry.secret) == (threat, secret):
                return entry
        return self.leak(threat, secret, "linear-fit") if attack in ("gossip", "sums") else None


class Graph(Record):
    """The network. Edges are pairs of positions in `agents`. A file has a `read_as`."""

    name: str
    agents: list[str]
    edges: list[tuple[int, int]]
    target: str
    notes: list[str] = []
    read_as: str | None = None

    @model_validator(mode="after")
    def _edges_join_agents(self) -> Self:
        if not self.edges or not all(0 <= end < len(self.agents) for e in self.edges for end in e):
            raise ValueError("an edge names no agent, or there is no edge")
        return self


class DataSummary(Record):
    """A user's data, by its sizes and the names of its columns alone.

    Attributes:
        rows: How many each agent has.
        row_delta, agent_delta: The δ that replacing one row, and one whole agent, was seen to need
            under any of the mechanisms.
    """

    model: str
    file: str | None = None
    features: list[str] = []
    rows: list[int]
    persons: int | None = None
    dimension: int
    clipped: bool
    row_delta: Number
    agent_delta: Number


class Finding(Record):
    """A sentence for the reader, and how much it matters."""

    level: Literal["refuted", "undecided", "leak", "warning", "note", "result"]
    mechanism: str
    text: str


class Display(NamedTuple):
    """How a report shows itself. The data knows nothing of pages, so it is handed these."""

    text: Callable[["Report"], str]
    html: Callable[["Report"], str]
    frames: Callable[["Report"], dict[str, Any]]


class Report(Record):
    """An audit: what was asked, with what software, and what was found."""

    display: ClassVar[Display]

    format: Literal[1, 2, 3] = 1
    title: str
    notes: list[str] = []
    command: str
    seed: int
    trials: int
    iterations: int
    delta: float | None
    source: Literal["simulation", "data", "log", "images", "program", "script"] = "simulation"
    images: ImageSummary | None = None
    data: DataSummary | None = None
    confidence: float
    scenario: dict[str, JsonValue]
    versions: dict[str, str]
    network: Graph
    findings: list[Finding] = []
    results: list[Result] = Field(min_length=1)

    @model_validator(mode="after")
    def _maps_fit_the_network(self) -> Self:
        agents = self.network.agents
        for found in filter(None, (result.epsilon_map for result in self.results)):
            named = [*found.worst.members, found.worst.target] if found.worst else []
            if len(found.epsilon) != len(agents) or not set(named) <= set(agents):
                raise ValueError("an ε map does not fit the network")
        return self

    def __repr__(self) -> str:
        return self.display.text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self.display.html(self)

    @property
    def tables(self) -> dict[str, Any]:
        """Each table as a pandas DataFrame, by its name. The first leads its page."""
        return self.display.frames(self)

    @property
    def of_code(self) -> bool:
        """Whether a function was audited: a program, or a script with marks."""
        return self.source in ("program", "script")

    @property
    def refuted(self) -> bool:
        """Whether any mechanism's claim was shown to be false."""
        return any(result.refuted for result in self.results)

    @property
    def undecided(self) -> bool:
        """Whether any mechanism diverged, or has a claim that could not be judged."""
        return any(result.undecided for result in self.results)

    @property
    def networks(self) -> list[str]:
        """The names of those that its rows ran on. `network` describes the first."""
        swept = [r.sweep.text for r in self.results if r.sweep and r.sweep.varied == "network"]
        own = [result.conditions.network for result in self.results if result.conditions]
        return list(dict.fromkeys(swept + own)) or [self.network.name]

    @property
    def lacks_proof(self) -> bool:
        """Whether proofs were required, and a claim or a calibration has none."""
        unproved = any(
            (r.claims_something and not r.proved) or (r.calibration and not r.calibration.proved)
            for r in self.results
        )
        return unproved and self.scenario.get("require_proof") is True

    @property
    def leading_secret(self) -> SecretKind:
        """The paper's, the gradient; but the data for a user's own, or if no cost is heard."""
        entries = [entry for result in self.results for entry in result.leakage or ()]
        has_data = any(entry.secret == "data" and entry.m_nmi is not None for entry in entries)
        only_data = all(entry.secret == "data" for entry in entries)
        public = any(t.hears == "nothing of the cost" for r in self.results for t in r.threats)
        return "data" if only_data or ((self.data or public) and has_data) else "gradient"
