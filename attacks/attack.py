"""The interface that every attack implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal, TypeAlias

from attacks.view import View
from mechanisms.arrays import Array

Secret: TypeAlias = Literal["gradient", "data"]
"""`gradient` is the target's gradient in one iteration; `data` is its gradient at zero."""


@dataclass(frozen=True)
class Guess:
    """What an attack has worked out about a secret, in every trial.

    Attributes:
        iteration: The iteration whose gradient is meant; for `data`, the last iteration used.
        values: An estimate shaped (trials, dimension), or any features of the view, shaped
            (trials, width) or (trials, dimension, width). Scale and sign do not matter.
        evaluation: Which of that iteration's gradients is meant, if it took several.
        learn: Have a regressor turn the features into an estimate. Each trial is predicted by a
            model fitted on other trials, as an adversary could fit one on its own simulations.
        shortlist: `values` holds several estimates, shaped (trials, estimates, dimension), of which
            one may be right. The first is scored. So is the nearest, less the information that it
            takes to say which that is.
    """

    iteration: int
    values: Array
    _: KW_ONLY
    secret: Secret = "gradient"
    evaluation: int = -1
    learn: bool = False
    shortlist: bool = False


class Skipped(Exception):
    """Raised by an attack that applies, but will not run. The report gives its reason."""


class Attack(ABC):
    """Infers a secret from a view. Subclass it as a frozen dataclass."""

    name: ClassVar[str] = ""
    """What reports call it. The class's name, if left empty."""

    def applies(self, view: View) -> bool:
        """Whether to run at all. Decide on public facts, without iterating over the view."""
        return True

    @abstractmethod
    def guess(self, view: View) -> Iterator[Guess | None]:
        """Iterate over the view and yield guesses.

        Attacks take turns at each yield, so yield None in an iteration that has no guess: what one
        attack has read is held in memory until the others have read it too.
        """


def checkpoints(iterations: int) -> list[int]:
    """Where costly attacks guess: 1, 2, 4, 8, ... and the last iteration that has a successor."""
    last = max(iterations - 1, 1)
    return sorted({2**power for power in range(last.bit_length())} | {last})


def runs(view: View, *kinds: type) -> bool:
    """Whether the view's mechanism follows the update rule of one of these classes."""
    rule = type(view.mechanism).iterate
    return any(rule is getattr(kind, "iterate", None) for kind in kinds)
