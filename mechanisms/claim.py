"""What a mechanism says of its own privacy."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from mechanisms.errors import InputError, require_between

AdjacencyName: TypeAlias = Literal[
    "gradient-l1",
    "gradient-l2",
    "start-l1",
    "start-l2",
    "add-remove-record",
    "replace-record",
    "add-remove-agent",
    "replace-agent",
    "add-remove-person",
    "replace-person",
]
ADJACENCY_NAMES: tuple[str, ...] = get_args(AdjacencyName)


class Opponent(NamedTuple):
    """Any `agents` other agents, who may also hear every link; or a reader of the last states."""

    agents: int
    eavesdrops: bool
    output: bool = False


@dataclass(frozen=True)
class Claim:
    """What a mechanism says of its own privacy. Every field is optional.

    Attributes:
        epsilon: The budget for the whole run.
        sensitivity: A bound on Δ(k), for the state yielded at iteration k = 1, 2, ...
        dp_delta: The δ of (ε, δ)-differential privacy. Zero claims pure ε.
        mu, rho: Gaussian or zero-concentrated differential privacy, in place of `epsilon`.
        adjacency: What may differ between two problems. A gradient or a start differs by at most
            δ, in L1 or L2. A record, a person or a whole agent's cost differs by anything.
        against: "eavesdropper", who hears every open message; "coalition:N", any N other agents;
            "coalition:N+eavesdropper"; or "output", a reader of the last states alone.
        iterations: The length of run that the claim is for, and the default length of its audit.
        curvature: The costs that it is for, as the least and the most that an eigenvalue of their
            Hessians can be. The default is from 0 to the smoothness of the problem that is audited.
    """

    epsilon: float | None = None
    sensitivity: Callable[[int], float] | None = None
    dp_delta: float = 0.0
    _: KW_ONLY
    mu: float | None = None
    rho: float | None = None
    adjacency: AdjacencyName = "gradient-l1"
    against: str = "eavesdropper"
    iterations: int | None = None
    curvature: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("epsilon", "mu", "rho") if getattr(self, name) is not None]
        if len(given) > 1 or (self.dp_delta and given not in ([], ["epsilon"])):
            if self.dp_delta:
                given.append("dp_delta")
            raise InputError(
                f"a claim cannot have {' and '.join(given)} "
                "together. Choose from: epsilon, with or without dp_delta; mu, for Gaussian DP; "
                "rho, for zCDP"
            )
        for name in given:
            if not isinstance(value := getattr(self, name), Real) and not hasattr(value, "dtype"):
                raise InputError(f"the claimed {name} must be a number, got {value!r}")
            require_between(f"the claimed {name}", getattr(self, name))
        if not 0 <= self.dp_delta < 1:
            raise InputError(f"dp_delta must be in [0, 1), got {self.dp_delta!r}")
        if self.sensitivity is not None and not callable(self.sensitivity):
            raise InputError("the claimed sensitivity must be a function, such as lambda k: 0.5**k")
        require_adjacency(self.adjacency)
        opponent_named(self.against)
        if self.curvature is not None:
            object.__setattr__(self, "curvature", checked_curvature(self.curvature))
        length: object = self.iterations
        if length is not None and not (isinstance(length, Integral) and 1 <= int(length) <= 10**6):
            raise InputError(
                f"the claimed iterations must be a whole number from 1 to 1,000,000, got {length!r}"
            )

    @property
    def has_budget(self) -> bool:
        """Whether it claims an ε, a μ or a ρ."""
        return (self.epsilon, self.mu, self.rho) != (None, None, None)


def require_adjacency(name: object) -> None:
    """Refuse a name that is not one of the adjacencies, and list them."""
    if name not in ADJACENCY_NAMES:
        raise InputError(f"unknown adjacency {name!r}. Choose from: {', '.join(ADJACENCY_NAMES)}")


def checked_curvature(given: Any) -> tuple[float, float]:
    """Two floats. The second may be infinite, for convex costs that need not be smooth."""
    ends = list(given) if isinstance(given, Iterable) else []
    numbers = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if not (numbers and 0 <= ends[0] <= ends[1] and ends[0] < math.inf):
        raise InputError(
            f"curvature must be two numbers with 0 ≤ least ≤ most, as in (1, 19); got {given!r}"
        )
    return float(ends[0]), float(ends[1])


def opponent_named(against: object) -> Opponent:
    """Read a claim's `against`."""
    if against in ("eavesdropper", "output"):
        return Opponent(0, against == "eavesdropper", against == "output")
    if found := re.fullmatch(r"coalition:([1-9][0-9]{0,8})(\+eavesdropper)?", str(against)):
        return Opponent(int(found[1]), bool(found[2]))
    raise InputError(
        f"a claim cannot be against {against!r}. Choose from: eavesdropper, coalition:N, "
        "coalition:N+eavesdropper, output, where N is 1 or more"
    )
