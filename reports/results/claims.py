"""What became of claimed sensitivity and claimed ε."""

from typing import Literal, Self, TypeAlias

from pydantic import model_validator

from reports.results.base import Number, Record, Series, same_length

Verdict: TypeAlias = Literal["refuted", "consistent", "undecided", "no-claim"]
DoubtCause: TypeAlias = Literal[
    "own-draws",
    "unseeded",
    "unknown-noise",
    "not-affine",
    "shared-draw",
    "unowned-draw",
    "unmarked",
    "random-choices",
    "mixed-noise",
    "faint-noise",
    "too-large",
    "mixed-trials",
    "unused-cost",
    "nothing-sent",
    "rounding",
    "unreached",
    "unbounded",
    "varying",
    "unmasked",
    "control-flow",
    "search-failed",
    "small-problem",
    "small-sample",
    "batches-interact",
    "sampling-bounds",
    "other-records",
    "several-records",
    "sampled-map",
    "dimension",
    "currency",
    "short-run",
    "some-coalitions",
    "some-persons",
    "estimate",
    "random-start",
    "branches",
    "hidden-state",
    "unequal-noise",
    "rare-leak",
    "key-order",
    "budget",
    "partial-search",
    "no-bound",
    "jump",
    "contradiction",
    "at-noise",
    "bypass",
    "raw-noise",
    "lost-noise",
    "unequal-sites",
    "shared-stream",
    "many-values",
]
FormerCause: TypeAlias = Literal[
    "few-pairs",
    "not-intercepted",
    "other-draws",
    "not-additive",
    "growing",
    "many-shared-draws",
    "same-outputs",
    "curvature",
]
"""Stored reports may have these. All but the last mean the same as one of the present causes."""
Refuter: TypeAlias = Literal["replay", "attack", "floating-point"]


class Doubt(Record):
    """A way in which a check could have missed a loss above the claim.

    Attributes:
        detail: The message, class or error that it concerns.
        figure: For a doubt that has a size, the ε that could not be ruled out. For a small sample,
            the most that it could have shown.
    """

    cause: DoubtCause | FormerCause
    detail: str = ""
    figure: Number | None = None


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
        below_resolution: The iterations at which Δ(k) is as small as the rounding of the problem's
            own states. Only costs that are centred on zero can measure it there.
        worst_ratio: The largest measured/bound, which is at `worst_iteration`.
        upper: A bound on each Δ(k) that holds for every pair and every trace.
        proved, unproved: Whether that is within the claim, but for rounding; and else why not.
        any_curvature: Whether `upper` holds for costs of any curvature.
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
    upper: list[Number] | None = None
    proved: bool = False
    unproved: str | None = None
    any_curvature: bool = False

    @model_validator(mode="after")
    def _paired(self) -> Self:
        same_length(self.measured, self.bound, self.predicted, self.upper)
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
        giveaway: The combination of messages that shows most, if no single message does.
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
    giveaway: str | None = None


class Distinguishing(Record):
    """How the attack's bound on ε came about.

    Attributes:
        trials: On each side, apart from those that chose the pair, score and threshold.
        most: The bound that a perfect attack would give on this many trials.
        roc: False positive rate (x) against true positive rate (y).
        both: If the bound uses that the two sides shared their draws, how many trials were flagged
            on both.
        caught: If it refuted nothing, the least true loss that it would probably have caught, in
            the claim's currency, for one shifted value and the best score.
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
    both: int | None = None
    caught: Number | None = None


class LowBits(Record):
    """A bound on the ε of the floating-point numbers themselves, from the last bits of one value.

    Attributes:
        exponent: The attack flags a value that is not a multiple of 2 to this power.
        counts: How many of the `trials` it flagged, on the side that gives such values and on the
            other.
    """

    bound: Number
    value: str
    exponent: int
    trials: int
    counts: tuple[int, int]


class PairFigure(Record):
    """The ε of one pair of a program's inputs."""

    pair: str
    replay: Number | None
    at_noise: Number | None = None


class NoiseSite(Record):
    """A line of a program at which noise is added.

    Attributes:
        calls, values: How many calls for noise end there in one run, and their values in all.
        shift, scale: Those of its worst call. The shift is in L2 if Gaussian, and else in L1.
        cost: Shift over scale, for all its calls together.
    """

    file: str
    line: int
    law: str
    calls: int
    values: int
    shift: Number
    scale: Number
    cost: Number


class Cut(Record):
    """How a program's loss at the noise came about.

    Attributes:
        sites: Those of the worst of the `traces` that were tried.
        sampling, credited: How the code picks records, and whether that lowers the figure.
    """

    traces: int
    sites: list[NoiseSite]
    sampling: str | None = None
    credited: bool = False


class ObservedLoss(Record):
    """The replayed ε against one adversary. Only one that the claim is judged by has a verdict.

    Attributes:
        doubts: Why the true ε may be above `replay`, or why there is no figure.
    """

    observer: str
    target: str | None = None
    replay: Number | None
    upper: Number | None = None
    at_noise: Number | None = None
    verdict: Verdict | None = None
    doubts: list[Doubt] = []


class Currency(Record):
    """A claim of Gaussian DP (mu) or of zCDP (rho), with the figures that `Epsilon` has."""

    name: Literal["mu", "rho"]
    claimed: Number
    replay: Number | None
    upper: Number | None = None
    attack: Number | None = None
    at_noise: Number | None = None


class Terms(Record):
    """What a claim is judged under.

    Attributes:
        against: The observer, in words.
        curvature: The range that was stated, if one was.
        notes: Where these are not the claim's own terms.
    """

    adjacency: str
    against: str
    iterations: int
    curvature: tuple[Number, Number] | None = None
    notes: list[str] = []


class Scope(Record):
    """The runs that a verdict holds for. `records` is the most that an agent has."""

    network: str
    dimension: int
    records: int
    iterations: int
    curvature: tuple[Number, Number]


class ProofRow(Record):
    """One message of a proof.

    Attributes:
        sensitivity: How far the secret can move it, given all that was seen before. That is in L2
            for Gaussian noise, and else in L1.
        noise: The scale of the noise that is left in it.
        relative: Whether both are multiples of a public value that varies from run to run.
        cost: Their ratio.
        measure: For other randomness than added noise, what the cost counts.
    """

    iteration: int
    message: str
    law: str
    sensitivity: Number
    noise: Number
    relative: bool = False
    cost: Number
    measure: str | None = None


class Proof(Record):
    """How an upper bound came about, for the agent who costs most.

    Attributes:
        composition: How the rows' costs make the bound.
        any_curvature: Whether it holds for costs of any curvature.
        still_growing: Whether the last tenth of the run adds over 0.1% of it.
    """

    agent: str
    observer: str = "eavesdropper"
    rows: list[ProofRow]
    composition: str
    any_curvature: bool
    still_growing: bool


class Alternative(Record):
    """A neighbouring definition under which a refuted claim would stand."""

    adjacency: str
    iterations: int
    replay: Number | None


class Epsilon(Record):
    """The claimed ε, between two lower bounds and an upper one.

    Attributes:
        upper, proof: A bound that holds for every pair and every trace, and how it came about.
        proved, unproved: Whether that is within the claim, but for rounding; and else why not.
        at_noise, cut: A program's loss for an observer of every noisy value, and how it came about.
            It bounds the loss of the output on the traces that were tried.
        outgrows: Whether the loss is still growing, under a claim that is for a run of any length.
        observer: The adversary that the figures are about. Of several, it is the worst.
        target: The one agent whose cost was changed, if not any outside the coalition.
        others: The figures against the scenario's other adversaries.
        curve: dp_delta (x) against ε (y).
        trade_off: The best attacker's false positive rate (x) against its true one (y).
        currency: Set if the claim is a μ or a ρ. `claimed` is then the ε of a Gaussian
            mechanism that just meets it.
        estimate: From samples, if the loss is that of a Gaussian mechanism. It is no bound.
        floating_point: Set if the last bits show more than `replay` and `attack` do.
        pairs: The figure of each pair of a program's inputs, if there are several.
        doubts: Why the verdict is undecided. With no claim, why the true ε may be above `replay`.
    """

    claimed: Number | None
    replay: Number | None
    attack: Number | None
    verdict: Verdict
    upper: Number | None = None
    proved: bool = False
    unproved: str | None = None
    proof: Proof | None = None
    at_noise: Number | None = None
    cut: Cut | None = None
    outgrows: bool = False
    dp_delta: float = 0.0
    observer: str = "eavesdropper"
    target: str | None = None
    others: list[ObservedLoss] = []
    refuted_by: list[Refuter] = []
    replay_details: Replay
    attack_details: Distinguishing | None = None
    curve: Series | None = None
    trade_off: Series | None = None
    currency: Currency | None = None
    estimate: Number | None = None
    floating_point: LowBits | None = None
    pairs: list[PairFigure] = []
    stands_under: list[Alternative] = []
    doubts: list[Doubt] = []
    notes: list[str] = []

    @property
    def attacker_success(self) -> float | None:
        """The best attacker's true positive rate at 1% of false positives, on the worst pair."""
        points = zip(self.trade_off.x, self.trade_off.y, strict=True) if self.trade_off else ()
        return next((hits for alarms, hits in points if alarms >= 0.01), None)
