"""What adversaries learn."""

from typing import Literal, Self, TypeAlias

from reports.results.base import Number, Record, Series

AdversaryKind: TypeAlias = Literal["eavesdropper", "coalition"]


SecretKind: TypeAlias = Literal["gradient", "data"]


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
