"""What became of a claimed ε."""

from typing import Literal, TypeAlias

from reports.results.base import Number, Record, Series
from reports.results.doubts import Doubt
from reports.results.upper_bounds import Cut, Proof

Verdict: TypeAlias = Literal["refuted", "consistent", "undecided", "no-claim"]
Refuter: TypeAlias = Literal["replay", "attack", "floating-point"]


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
