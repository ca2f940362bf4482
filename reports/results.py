"""The results of an audit as typed data. This is the format of report.json."""

import math
from collections.abc import Sized
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, JsonValue, PlainSerializer, model_validator

FORMAT = 1


def _strict(value: float) -> float | str | None:
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return None if math.isnan(value) else value


Number: TypeAlias = Annotated[float, PlainSerializer(_strict, when_used="json")]
"""A float that is written as the string "inf" when it is infinite."""

AdversaryKind: TypeAlias = Literal["eavesdropper", "coalition"]
SecretKind: TypeAlias = Literal["gradient", "data"]


class Record(BaseModel):
    """An immutable part of a report."""

    model_config = ConfigDict(frozen=True)


def _same_length(first: Sized, *others: Sized | None) -> None:
    if not len(first) or any(other is not None and len(other) != len(first) for other in others):
        raise ValueError("its lists must have the same length, and not be empty")


class Series(Record):
    """Paired coordinates: a curve, or a cloud of points."""

    x: list[Number]
    y: list[Number | None]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        _same_length(self.x, self.y)
        return self


class Leakage(Record):
    """What one attack by one adversary learns of one secret.

    Attributes:
        threat: The label of the adversary's `Threat`.
        m_nmi: The raw estimate, which can be slightly negative. None if `reason` says why.
        noise_floor: The level that this attack's figure stays under when nothing leaks.
        selection_floor: The same, for the best of all the attacks that were run.
        strongest: No other attack by this adversary on this secret did better.
        at_least: The estimator cannot show more, and the truth may be far larger.
        error: The root mean square error of the estimate, as a share of guessing the mean.
        recovered: True (x) against recovered (y) values, in some of the trials.
        key_bits: The figure is from real ciphertexts under keys of this size.
    """

    adversary: AdversaryKind
    threat: str
    attack: str
    secret: SecretKind
    m_nmi: Number | None = None
    bits: Number | None = None
    interval: tuple[Number, Number] | None = None
    noise_floor: Number | None = None
    selection_floor: Number | None = None
    iteration: int | None = None
    trials: int
    iterations: int
    strongest: bool = False
    at_least: bool = False
    error: Number | None = None
    key_bits: int | None = None
    reason: str | None = None
    warnings: list[str] = []
    curve: Series | None = None
    recovered: Series | None = None

    def without_values(self) -> Self:
        """The same figures, with none of the secret's own values."""
        return self.model_copy(update={"recovered": None})

    @property
    def detected(self) -> bool:
        """Whether the figure is above what chance alone gives."""
        floor = self.selection_floor if self.strongest else self.noise_floor
        return self.m_nmi is not None and self.m_nmi > (floor or 0.0)


class LeakMap(Record):
    """For each agent, the strongest M-NMI on its data. None for members of the coalition."""

    m_nmi: list[Number | None]
    noise_floor: Number
    trials: int
    iterations: int


class Threat(Record):
    """An adversary that a mechanism faced.

    Attributes:
        taps: The edges that it listens to from outside.
        exposed: Agents with no honest neighbour, for a mechanism that needs one.
        from_optimum: What the exact optimum and its own data would tell it, with no messages.
    """

    label: str
    kind: AdversaryKind
    members: list[str]
    taps: Literal["all"] | list[tuple[str, str]]
    exposed: list[str] = []
    from_optimum: list[Leakage] = []
    leak_map: LeakMap | None = None


class WorstCoalition(Record):
    """The worst coalition found of one size, measured again on fresh trials."""

    members: list[str]
    tried: int
    exhaustive: bool
    leakage: Leakage


class ChosenPair(Record):
    """A pair of problems that the user asked for. `distance` is between gradients, in L1."""

    description: str
    adjacent: bool
    distance: Number
    largest: Number


class Sensitivity(Record):
    """Δ(k) for k = 1, 2, ..., the largest over the pairs tried.

    Attributes:
        holds: None if there is no bound, or `reason` says why it cannot be judged.
        predicted: A bound from analysis that differs from the claim.
        below_resolution: The iterations at which rounding is as large as what is measured.
        worst_ratio: The largest measured/bound, which is at `worst_iteration`.
    """

    measured: list[Number]
    bound: list[Number] | None
    holds: bool | None
    predicted: list[Number] | None = None
    below_resolution: list[int] = []
    worst_pair: str
    worst_iteration: int
    worst_ratio: Number | None = None
    first_violation: int | None = None
    variables: list[str]
    pairs_tried: int
    chosen_pairs: list[ChosenPair] = []
    reason: str | None = None
    notes: list[str] = []

    @model_validator(mode="after")
    def _paired(self) -> Self:
        _same_length(self.measured, self.bound, self.predicted)
        return self


class Spending(Record):
    """One message's share of the loss. Nine tenths of it falls in `first` to `last`."""

    agent: str
    message: str
    share: float
    first: int
    last: int


class Replay(Record):
    """How the replayed ε came about.

    Attributes:
        explanation: Why it is infinite or unknown, or how it was found.
        certain: The figure less all that rounding could have added. Only this can refute.
        unresolved_from: From this iteration the differences are too small to tell from rounding.
        cumulative: The loss up to each iteration, where it is a finite sum of Laplace terms.
        counterexample: The file that runs the worst pair again.
    """

    pair: str
    pairs_tried: int
    explanation: str
    certain: Number | None
    still_growing: bool = False
    unresolved_from: int | None = None
    spending: list[Spending] = []
    cumulative: list[Number] = []
    counterexample: str | None = None


class Distinguishing(Record):
    """How the attack's bound on ε came about.

    Attributes:
        trials: On each side, apart from those that chose the pair, score and threshold.
        most: The bound that a perfect attack would give on this many trials.
        roc: False positive rate (x) against true positive rate (y).
    """

    pair: str
    score: str
    confidence: float
    trials: int
    iterations: int
    most: Number
    true_positives: int
    false_positives: int
    roc: Series


class Epsilon(Record):
    """The claimed ε beside two lower bounds. `curve` is dp_delta (x) against ε (y)."""

    claimed: Number | None
    replay: Number | None
    attack: Number | None
    verdict: Literal["refuted", "consistent", "no-claim"]
    dp_delta: float = 0.0
    refuted_by: list[Literal["replay", "attack"]] = []
    replay_details: Replay
    attack_details: Distinguishing | None = None
    curve: Series | None = None
    notes: list[str] = []


class Stopping(Record):
    """For each trial, the first iteration with a residual under `below`; None if there is none."""

    below: float
    iterations: list[int | None] = Field(min_length=1)


class Theory(Record):
    """A bound on the squared error of the agents' average, with the constants put into it."""

    applies: bool
    bound: Number
    measured: Number
    convexity: Number
    smoothness: Number
    c1: Number
    c2: Number


class Calibration(Record):
    """The factor on all declared noise at which replay gave `epsilon`, or why there is none."""

    epsilon: float
    factor: Number | None = None
    replay: Number | None = None
    reason: str | None = None


class Tuning(Record):
    """Which parameters a search chose, and from how many candidates."""

    varied: list[str]
    evaluations: int


class Accuracy(Record):
    """The residual ‖x(k) − x*‖², stacked over agents: its mean and spread over trials.

    Attributes:
        residual: The mean at the last iteration. `distance` is the mean of its square root.
        deviation: The standard deviation at the last iteration.
        low, high: The 10th and 90th percentiles.
    """

    residual: Number
    distance: Number
    deviation: Number | None = None
    stopping: Stopping | None = None
    theory: Theory | None = None
    mean: list[Number]
    low: list[Number]
    high: list[Number]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        _same_length(self.mean, self.low, self.high)
        return self


class Cost(Record):
    """For one iteration of one trial, over all agents and links. The counts are for one agent."""

    seconds: Number
    bytes: Number
    numbers_sent: Number | None = None
    noise_draws: Number | None = None
    key_bits: int | None = None


class Published(Record):
    """A paper's figures for a row, and a sentence on why ours may differ."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    eavesdropper: float | None = None
    coalition: float | None = None
    accuracy: float | None = None
    efficiency: str | None = None
    comment: str = ""


class Result(Record):
    """All that was measured of one mechanism. A check that did not run is None.

    Rows of one `family` are one mechanism at several budgets. Rows of one `group` are compared.
    """

    mechanism: str
    label: str
    parameters: dict[str, JsonValue]
    claimed_epsilon: float | None = None
    family: str | None = None
    group: str | None = None
    tuning: Tuning | None = None
    calibration: Calibration | None = None
    diverged: str | None = None
    caveats: list[str] = []
    needs_honest_neighbour: bool = False
    threats: list[Threat] = []
    leakage: list[Leakage] | None = None
    worst_coalitions: list[WorstCoalition] | None = None
    sensitivity: Sensitivity | None = None
    epsilon: Epsilon | None = None
    accuracy: Accuracy | None = None
    cost: Cost | None = None
    published: Published | None = None

    @property
    def refuted(self) -> bool:
        """Whether its claimed ε or its claimed sensitivity was shown to be false."""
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
    def laplace_epsilon(self) -> float | None:
        """The larger of its replayed and its claimed pure ε, which grow in step with δ."""
        if self.epsilon is None:
            return self.claimed_epsilon
        figure = max(self.epsilon.replay or 0.0, self.epsilon.claimed or 0.0)
        return figure if figure and math.isfinite(figure) and not self.epsilon.dp_delta else None

    @property
    def undecided(self) -> bool:
        """Whether it diverged, or its only claim could not be judged."""
        if self.diverged:
            return True
        judged = self.epsilon is not None and self.epsilon.claimed is not None
        check = self.sensitivity
        return not judged and check is not None and check.bound is not None and check.holds is None

    def leak(self, threat: str, secret: SecretKind, attack: str | None = None) -> Leakage | None:
        """One attack's figure, or the strongest one's."""
        for entry in self.leakage or ():
            chosen = entry.strongest if attack is None else entry.attack == attack
            if chosen and (entry.threat, entry.secret) == (threat, secret):
                return entry
        return None


class Graph(Record):
    """The network. Edges are pairs of positions in `agents`."""

    name: str
    agents: list[str]
    edges: list[tuple[int, int]]
    target: str
    notes: list[str] = []

    @model_validator(mode="after")
    def _edges_join_agents(self) -> Self:
        if not self.edges or not all(0 <= end < len(self.agents) for e in self.edges for end in e):
            raise ValueError("an edge names no agent, or there is no edge")
        return self


class DataSummary(Record):
    """A user's data, by its sizes alone.

    Attributes:
        rows: How many each agent has.
        row_delta, agent_delta: The δ that replacing one row, and one whole agent, was seen to need.
    """

    model: str
    rows: list[int]
    dimension: int
    clipped: bool
    row_delta: Number
    agent_delta: Number


class Finding(Record):
    """A sentence for the reader, and how much it matters."""

    level: Literal["refuted", "leak", "warning", "note", "result"]
    mechanism: str
    text: str


class Report(Record):
    """An audit: what was asked, with what software, and what was found."""

    format: Literal[1] = 1
    title: str
    notes: list[str] = []
    command: str
    seed: int
    trials: int
    iterations: int
    delta: float | None
    source: Literal["simulation", "data", "log"] = "simulation"
    data: DataSummary | None = None
    confidence: float
    scenario: dict[str, JsonValue]
    versions: dict[str, str]
    network: Graph
    findings: list[Finding] = []
    results: list[Result] = Field(min_length=1)

    @property
    def refuted(self) -> bool:
        """Whether any mechanism's claim was shown to be false."""
        return any(result.refuted for result in self.results)

    @property
    def leading_secret(self) -> SecretKind:
        """The paper's, the gradient; but for a user's data the data, which misleads less."""
        entries = [entry for result in self.results for entry in result.leakage or ()]
        has_data = any(entry.secret == "data" and entry.m_nmi is not None for entry in entries)
        only_data = all(entry.secret == "data" for entry in entries)
        return "data" if only_data or (self.data and has_data) else "gradient"
