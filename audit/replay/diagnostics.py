"""What the controls showed of a mechanism."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostics:
    """How a mechanism behaves, as far as that decides what a check can conclude.

    Attributes:
        unseeded: It draws from something that cannot be repeated.
        random: Its observed messages depend on draws that the observer does not know.
        draws: It draws from `run.rng` or from NumPy, whether or not that was seen to matter.
        mixes_trials: One trial's messages depend on another's, so trials are not independent.
        covert: An agent whose cost reaches another agent without any message.
        unknown_noise: A class of noise on an observed message that is neither Laplace nor Gaussian.
        uses_cost: It takes a gradient.
        fixed_seed: A line at which it seeds a generator with a constant.
        rate: The lowest rate at which it samples records, if it takes their gradients.
        hides: It sends or keeps something that the observer does not read.
        minimizes: It calls `run.minimize`.
    """

    unseeded: bool = False
    random: bool = False
    draws: bool = False
    mixes_trials: bool = False
    covert: str | None = None
    unknown_noise: str | None = None
    uses_cost: bool = True
    fixed_seed: str | None = None
    rate: float | None = None
    hides: bool = True
    minimizes: bool = False

    @property
    def samples(self) -> bool:
        """Whether a record can be left out of a batch."""
        return self.rate is not None and self.rate < 1

    def caveats(self) -> list[str]:
        """Sentences on what undermines the audit."""
        found = []
        if self.covert:
            found.append(
                f"Agent {self.covert}'s cost reaches other agents without a message, for example "
                "through run.mix of a value that was not broadcast. No adversary is shown that "
                "exchange, so the leakage figures are too low."
            )
        if self.mixes_trials:
            found.append(
                "It mixes trials: a reduction, a branch or a random draw spans axis 0. Figures "
                "that rest on independent trials are not reliable."
            )
        if self.unseeded:
            found.append(
                "It draws randomness from somewhere other than run.rng and np.random, so this "
                "report cannot be repeated exactly, and replay cannot judge it."
            )
        return found
