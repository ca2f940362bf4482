"""What decides the draws of one run of the cut."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws.site import Place
from mechanisms.noise import Law

Spread: TypeAlias = Literal["typical", "lowest", "highest", "far"]
Rows: TypeAlias = Callable[[int], np.ndarray]
"""For each step, the unit draws of its coins or the order of its records."""


@dataclass(frozen=True)
class Trace:
    """Two runs of one trace make the same choices, as if the observer were told them.

    Attributes:
        noise: How far out it lies. Seeds go to the same extreme.
        coins: The same for each line whose uniform draws are coins. Far ones are at either end.
        dropping: Whether dropout drops everything.
        turn: By how many places each random order is rotated.
        forced: The lines whose choices are given.
        most_far: After this many calls for noise it is typical again, so that the run can end.
    """

    seed: int
    noise: Spread = "typical"
    coins: Mapping[Place, Spread] = field(default_factory=dict)
    dropping: bool = False
    turn: int = 0
    forced: Mapping[Place, Rows] = field(default_factory=dict)
    most_far: int = 0

    @property
    def extreme(self) -> int:
        """−1 or 1 if all its noise is at one end."""
        return {"lowest": -1, "highest": 1}.get(self.noise, 0)


def unit_draws(law: type[Law], spread: Spread, rng: np.random.Generator, size: int) -> Array:
    """From their real distribution, or as far out as a sampler can go."""
    if spread == "typical":
        return law.draw_unit(rng, (size,))
    shares = rng.uniform(-1, 1, size)
    if spread != "far":  # no two are quite equal, so that each can be found in the output
        shares = (1 - np.abs(shares) / 100) * (1 if spread == "highest" else -1)
    return law.furthest * (np.sign(shares) if law.bounded else shares)
