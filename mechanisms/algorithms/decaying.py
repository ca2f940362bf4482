"""The schedule that several rivals of Algorithm 1 share."""

from dataclasses import dataclass
from typing import ClassVar

from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_between, require_within
from mechanisms.mechanism import Mechanism, Ranges


@dataclass(frozen=True, kw_only=True)
class DecayingNoise(Mechanism):
    """Steps `step`·`step_decay`^(k−1), and Laplace scales `noise`·`noise_decay`^(k−1)."""

    tunable: ClassVar[Ranges] = {
        "step": (1e-4, 0.5),
        "step_decay": (0.3, 0.9999),
        "noise_decay": (0.3, 0.9999),
    }

    step: float = 0.02
    step_decay: float = 0.97
    noise: float = 0.025
    noise_decay: float = 0.99

    def __post_init__(self) -> None:
        require_between("step", self.step)
        require_within("noise", self.noise)
        require_within("step_decay", self.step_decay, 1)
        require_within("noise_decay", self.noise_decay, 1)

    def step_size(self, k: int) -> float:
        """α_k."""
        return self.step * self.step_decay ** (k - 1)

    def laplace(self, k: int) -> Laplace:
        """The noise on each variable sent in iteration k."""
        return Laplace(self.noise * self.noise_decay ** (k - 1))
