"""What adversaries learn."""

import math
from statistics import NormalDist
from typing import Literal, Self, TypeAlias

from reports.results.base import Number, Record, Series

AdversaryKind: TypeAlias = Literal["eavesdropper", "coalition"]


SecretKind: TypeAlias = Literal["gradient", "data"]

Hearing: TypeAlias = Literal["nothing", "nothing of the cost", "something"]
TotalBound: TypeAlias = Literal["direction", "coordinates", "covariance"]
"""How the bits of a secret with several dimensions were bounded: by its most exposed direction, by
a sum over its coordinates, or from the covariance of the error."""


def ceiling_in_bits(trials: int) -> float:
    """What an M-NMI of 1 stands for: ψ(N) − ψ(4), which is 1/4 + 1/5 + ... + 1/(N − 1) nats."""
    harmonic = math.log(trials) - 1 / (2 * trials) - 1 / (12 * trials**2) + 0.5772156649015329
    return (harmonic - 11 / 6) / math.log(2)


def least_error(bits: float, trials: int) -> float:
    """In bits, the standard error that even a perfect estimator has, for a Gaussian channel."""
    return math.sqrt((1 - 4 ** -max(bits, 0.0)) / trials) / math.log(2)


class Leakage(Record):
    """What one attack by one adversary learns of one secret.

    Attributes:
        threat: The label of the adversary's `Threat`.
        m_nmi: The raw estimate, which can be slightly negative. None if `reason` says why.
        bits: In all directions of the secret together, by the method that `bound` names.
        bits_interval: It has no upper end where the estimator is saturated.
        about: The function of the secret that the figures are of, if not the secret itself. With
            a `bound`, `bits` is still of the whole secret.
        solutions: The attack leaves this many candidates, such as two mirror images. `error` is of
            the nearest, and the other figures are less what it takes to say which that is.
        detectable_bits: For the strongest attack, the leak that is found nine times in ten.
        unexamined: For the strongest attack, what no attack looked at.
        skipped: For the strongest attack, the others that did not run, each with its reason.
        interval, standard_error: Of `m_nmi`. `bits_error` is the standard error of `bits`.
        flags, tied_with: For a cell of the privacy table, what qualifies its figure, and the other
            rows that it cannot be told from.
        noise_floor: The level that this attack's figure stays under when nothing leaks.
        selection_floor: The same, for the best of all attacks, secrets and adversaries.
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
    bits_interval: tuple[Number, Number | None] | None = None
    bound: TotalBound | None = None
    about: str | None = None
    solutions: int = 1
    detectable_bits: Number | None = None
    unexamined: list[str] = []
    skipped: dict[str, str] = {}
    interval: tuple[Number, Number] | None = None
    standard_error: Number | None = None
    bits_error: Number | None = None
    flags: list[str] = []
    tied_with: list[str] = []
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

    def exposure(self, confidence: float) -> tuple[float, float]:
        """Its M-NMI in bits, which compare across numbers of trials, and their standard error.

        A report that stores no standard error has it in the upper half of its interval.
        """
        figure, error = self.m_nmi or 0.0, self.standard_error
        if error is None:
            reach = self.interval[1] - figure if self.interval else 0.0
            error = reach / NormalDist().inv_cdf((1 + confidence) / 2)
        scale = ceiling_in_bits(self.trials)
        return scale * figure, max(scale * error, least_error(scale * figure, self.trials))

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


class Solvable(Record):
    """Whose data an adversary can solve for in exact arithmetic.

    Attributes:
        agents: For each such agent, the iteration from which it can.
        honest: How many agents are outside the coalition.
        iterations: How many were examined.
        needs_curvature: It must also know how each gradient changes with the point.
        nonlinear: Its equations are not linear, so they can have several solutions, all isolated.
        ignores_rounding: The protocol's fixed-point integers were taken as real numbers.
    """

    agents: dict[str, int]
    honest: int
    iterations: int
    needs_curvature: bool
    nonlinear: bool = False
    ignores_rounding: bool = False


class Threat(Record):
    """An adversary that a mechanism faced.

    Attributes:
        taps: The edges that it listens to from outside.
        exposed: Agents with no honest neighbour, for a mechanism that needs one.
        from_optimum: What the exact optimum and its own data would tell it, with no messages.
        hears: Whether it can read `nothing` at all, or only what stayed the same when the target's
            cost was replaced, or `something` more.
        solvable, unsolved: What the rank test solved, and why it did not apply or broke off.
    """

    label: str
    kind: AdversaryKind
    members: list[str]
    taps: Literal["all"] | list[tuple[str, str]]
    exposed: list[str] = []
    from_optimum: list[Leakage] = []
    leak_map: LeakMap | None = None
    hears: Hearing | None = None
    solvable: Solvable | None = None
    unsolved: str | None = None


class WorstCoalition(Record):
    """The worst coalition found of one size, measured again on fresh trials."""

    members: list[str]
    tried: int
    exhaustive: bool
    leakage: Leakage
