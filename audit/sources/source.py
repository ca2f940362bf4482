"""What a check can ask of a source of traces, whether that is a simulation, a log or a program."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from attacks.adversary import Adversary
from attacks.attack import Attack, Guess
from mechanisms.arrays import Array
from mechanisms.mechanism import Claim
from mechanisms.networks.network import Network
from mechanisms.problems.problem import ProblemCapability
from reports.results import Hearing

Capability: TypeAlias = ProblemCapability | Literal["mechanism", "adjacent-samples", "function"]
"""What a source allows. Beyond those of its problem, these are running its mechanism again,
comparing given traces of two adjacent problems, and calling its function."""
Watch: TypeAlias = Callable[[Array], None]
"""Is shown every state of a run, which saves running it again."""


class Traffic(NamedTuple):
    """Whether a run sends any open message, and how many ciphertexts in each iteration."""

    any_open: bool
    ciphertexts: Sequence[int]


@dataclass(frozen=True)
class StartedAttack:
    """An attack that has been given its adversary's view.

    Attributes:
        position: How many iterations it has read of a stream that it shares with other attacks.
        close: Stops holding observations for it.
        common: Whether it guesses what it does for any other adversary for whom this is set.
    """

    attack: Attack
    guesses: Callable[[], Iterator[Guess | None]]
    position: Callable[[], int] = lambda: 0
    close: Callable[[], None] = lambda: None
    common: bool = False


class Trace(ABC):
    """One pass over a source. Attacks get views of it, and only the scorer gets its secrets."""

    @abstractmethod
    def start(
        self, attacks: Sequence[Attack], adversary: Adversary, target: int
    ) -> list[StartedAttack]:
        """Those of the attacks that apply. Start them all before any of them reads."""

    @abstractmethod
    def secret(self, target: int, guess: Guess) -> Array | str:
        """The truth that a guess is about, or the reason why it is not at hand."""

    def advance(self) -> bool:
        """Run one more iteration, if there is one to be run."""
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ABC):
    """Independent trials of one protocol on one network.

    Attributes:
        width: The size of its state or of its largest message, in one trial.
    """

    trials: int
    iterations: int
    seed: int
    width: int

    @property
    @abstractmethod
    def network(self) -> Network:
        """Who can talk to whom."""

    @property
    @abstractmethod
    def capabilities(self) -> frozenset[Capability]:
        """These decide which checks apply."""

    @abstractmethod
    def claim(self) -> Claim:
        """What is claimed of its privacy."""

    @abstractmethod
    def trace(self, targets: Iterable[int], look_back: int | None, watch: Watch | None) -> Trace:
        """A pass for attacks on these agents, who guess at most `look_back` iterations late."""

    @abstractmethod
    def hearings(self, adversaries: Sequence[Adversary], target: int) -> Sequence[Hearing | None]:
        """For each adversary, whether it hears anything of the target. None if that is unknown."""

    @property
    def traffic(self) -> Traffic:
        """What kinds of message it holds."""
        return Traffic(any_open=True, ciphertexts=())

    def blocks(self) -> list[int]:
        """The sizes of the blocks in which its trials are attacked."""
        return [self.trials]
