"""The interface that every mechanism implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

from mechanisms.arrays import Array
from mechanisms.claim import Claim as Claim
from mechanisms.networks.network import Network
from mechanisms.run import Run

Ranges: TypeAlias = Mapping[str, tuple[float, float]]
"""The lowest and the highest value of each of some parameters."""


class Conditions(NamedTuple):
    """What a bound on accuracy may depend on.

    c1 bounds the squared error of the agents' average, and c2 their squared disagreement.
    """

    network: Network
    delta: float
    noise_factor: float
    dimension: int
    convexity: float
    smoothness: float
    c1: float
    c2: float


class AccuracyBound(NamedTuple):
    """A bound on the limit of E‖x̄ − x*‖², and whether its theorem's conditions are met."""

    value: float
    applies: bool


class Remark(str):
    """A caveat that does not bear on privacy. A report gives it as a note, and not as a warning."""


class Mechanism(ABC):
    """A decentralized algorithm. Subclass it as a frozen dataclass: fields are parameters."""

    needs_honest_neighbour: ClassVar[bool] = False
    """Whether an agent is protected only while a neighbour stays outside the coalition."""

    tunable: ClassVar[Ranges] = {}
    """The parameters that tuning may vary."""

    @property
    def reads_persons(self) -> bool:
        """If so, a record is the mean gradient of one person's rows with an agent."""
        return False

    @abstractmethod
    def iterate(self, run: Run) -> Iterator[Array]:
        """Yield all agents' states, shaped (trials, agents, dimension), once an iteration."""

    def claim(self, delta: float) -> Claim:
        """The privacy claimed. `delta` bounds the change of a gradient or of a start."""
        return Claim()

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        """In place of `claim`, for one that depends on the network or on the length of the run."""
        return self.claim(delta)

    def caveats(self, network: Network, iterations: int) -> Sequence[str]:
        """Sentences on conditions of the mechanism's theory that this run does not meet."""
        return ()

    def predict_sensitivity(
        self, delta: float, network: Network, smoothness: float, iterations: int
    ) -> Sequence[float] | None:
        """A bound on Δ(k) from analysis, drawn beside the claim where the two differ."""
        return None

    def accuracy_bound(self, conditions: Conditions) -> AccuracyBound | None:
        """What the mechanism's theory promises, shown beside the measured error."""
        return None
