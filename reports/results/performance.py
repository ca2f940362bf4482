"""Accuracy and cost, and what was done to a mechanism to get them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from reports.results.base import Number, Record, same_length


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
    """The factor on all declared noise at which replay gave `epsilon`, or why there is none.

    If it is `proved`, it is the upper bound that was brought to `epsilon`.
    """

    epsilon: float
    proved: bool = False
    factor: Number | None = None
    replay: Number | None = None
    reason: str | None = None


class Tuning(Record):
    """Which parameters a search chose, and from how many candidates."""

    varied: list[str]
    evaluations: int


class Fit(Record):
    """The task's own measure on all the rows: of the agents' last states, and of the optimum."""

    measure: Literal["R²", "accuracy"]
    reached: Number
    without_privacy: Number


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
    fit: Fit | None = None
    mean: list[Number]
    low: list[Number]
    high: list[Number]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        same_length(self.mean, self.low, self.high)
        return self


class Cost(Record):
    """For one iteration of one trial, over all agents and links. The counts are for one agent."""

    seconds: Number
    bytes: Number
    numbers_sent: Number | None = None
    noise_draws: Number | None = None
    key_bits: int | None = None
    ciphers: list[str] = []
