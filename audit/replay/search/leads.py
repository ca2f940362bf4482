"""What a traced run tells the search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Leads:
    """By default it tells nothing.

    Attributes:
        strength: The norm of the shifts that no pair can exceed. The search stops if it gets there.
        proved: Whether the claim is already proved.
        agent, directions: Whose change costs most, and along which directions.
        thresholds: The sizes at which a step changes its formula.
        jump, leak: The first iteration whose messages a jump moves, and the first whose shift has
            no bound. Zero if there is none.
        bends: Whether a difference passes through a step that is not linear.
        joins: Whether such a step takes the values of several agents, so that their data matters.
        curvature: Whether the costs' Hessians matter.
        reshapes: Whether hidden noise passes through a cost.
        ceiling: The upper bound on ε.
        horizon: The iterations of a long run that hold all but a thousandth of that, if fewer do.
    """

    strength: float = math.inf
    proved: bool = False
    agent: int = 0
    directions: Sequence[Sequence[float]] = ()
    thresholds: Sequence[float] = ()
    jump: int = 0
    leak: int = 0
    bends: bool = False
    joins: bool = False
    curvature: bool = False
    reshapes: bool = False
    ceiling: float = math.inf
    horizon: int | None = None
