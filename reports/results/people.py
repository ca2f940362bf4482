"""What a report says about people."""

from typing import Literal

from reports.results.base import Number, Record, Series


class PersonLoss(Record):
    """The replayed ε of `persons` whose records lie alike, out of `among` in all."""

    persons: int
    among: int
    records: int
    agents: int
    replay: Number | None


class Detection(Record):
    """How often a person is found, by a test that raises this many false alarms."""

    false_positive_rate: float
    true_positive_rate: float
    interval: tuple[float, float]


class Membership(Record):
    """How well one adversary tells whether the most exposed person took part.

    Attributes:
        auc, interval: The chance that a run with the person outscores one without. Guessing has ½.
        trials: On each side, apart from those that chose the person.
        score: The exact likelihood ratio; or that under Gaussian noise of a size that was fitted
            on other trials; or none is needed, since the coalition holds a row of every person.
        rows, agents: How many rows the person has, and with how many agents.
        persons: How many there are in the table.
        person: The identifier, if values may be shown.
        epsilon: A lower bound on this person's ε.
        claimed, covered: The mechanism's ε, and whether that is about this person and adversary.
        refutes: The claim covers them, and `epsilon` is above it.
    """

    threat: str
    auc: float
    interval: tuple[float, float]
    detections: list[Detection] = []
    roc: Series | None = None
    trials: int = 0
    score: Literal["likelihood ratio", "fitted noise", "own rows"]
    rows: int = 0
    agents: int = 0
    persons: int
    person: str | None = None
    epsilon: Number | None = None
    claimed: Number | None = None
    dp_delta: float = 0.0
    covered: bool = False
    refutes: bool = False

    @property
    def detected(self) -> bool:
        """Whether it does better than chance allows."""
        return self.interval[0] > 0.5


class AttributeGuess(Record):
    """How well one adversary guesses a column, for persons whose other columns it knows.

    Attributes:
        error_without, error_with: The root mean square error without and with the messages, as a
            share of the standard deviation of the column among persons.
        gain_interval: Of the first less the second.
    """

    threat: str
    column: str
    persons: int
    error_without: Number
    error_with: Number
    gain_interval: tuple[Number, Number]

    @property
    def detected(self) -> bool:
        """Whether the messages help beyond chance, and by a hundredth of the spread."""
        return self.gain_interval[0] > 0 and self.error_without - self.error_with > 0.01


class Utility(Record):
    """The task's own measure on persons, or rows, that were held out of training.

    Attributes:
        without_privacy: That of the exact optimum of all agents' training rows.
        alone: That of one agent's own optimum, averaged over agents.
        blind: That of always giving the mean, or the commoner class.
    """

    measure: Literal["R²", "accuracy"]
    held_out: Literal["persons", "rows"]
    reached: Number
    without_privacy: Number
    alone: Number
    blind: Number

    def beats_guessing(self, figure: float) -> bool:
        """Whether it gains a hundredth on a blind guess, and on an R² of 0."""
        return figure > max(self.blind, 0.0) + 0.01
