"""Which pairs of problems a claim covers. The search and the replay are handed one of these."""

from abc import ABC, abstractmethod

import numpy as np

from audit.scenarios.pair import Pair, vector_text
from mechanisms.arrays import Array
from mechanisms.simulation import Protected


class Adjacency(ABC):
    """Two problems are adjacent if one agent's gradient differs by at most δ, at every point.

    A subclass says in which norm. It must give each axis a length of 1.

    Attributes:
        secret: What the gradient of a pair stands for.
        bounded: Whether δ bounds the change. If not, the mechanism's own clipping must.
        removes: Whether one of the two problems must lack the record or the agent's cost.
    """

    secret: Protected = "gradient"
    bounded, removes, of_records = True, False, False

    @abstractmethod
    def length(self, change: Array) -> Array:
        """The norm of a change along its last axis, which is kept with a length of 1."""

    def beyond_axes(self, losses: Array) -> list[Array]:
        """Other directions that may cost more than any axis, given the loss along each axis."""
        return [losses] if losses.any() else []

    def unit(self, change: Array) -> Array:
        """The same change with a length of 1, unless it is zero."""
        return change / np.maximum(self.length(change), 1e-300)

    def refusal(self, pair: Pair) -> str | None:
        """Why a pair is not of this kind."""
        keys = "size, own, others, slot and records are for an adjacency of records or agents"
        return keys if pair.is_unbounded else None

    def describe(self, pair: Pair) -> str:
        """The pair in words."""
        length = self.length(np.array(pair.direction)).item()
        if self.secret != "start" or pair.changes_data:
            return pair.describe(length)
        base = "random starts" if pair.base.gradient is None else vector_text(pair.base.gradient, 4)
        moved = vector_text([entry / length for entry in pair.direction], 2)
        base = "0" if pair.base.centred else base
        return f"agent {pair.agent}'s start moved by δ·{moved}, from {base}"


class GradientL1(Adjacency):
    """The adjacency of Xie, Liu and Chai."""

    def length(self, change: Array) -> Array:
        return np.asarray(np.abs(change).sum(axis=-1, keepdims=True))

    def beyond_axes(self, losses: Array) -> list[Array]:
        """A convex loss is largest at a vertex of the L1 ball, and those lie on the axes."""
        return []


class GradientL2(Adjacency):
    """The same in the Euclidean norm."""

    def length(self, change: Array) -> Array:
        return np.asarray(np.linalg.norm(change, axis=-1, keepdims=True))


class StartL1(GradientL1):
    """One agent's start differs by at most δ, and all costs are public."""

    secret = "start"


class StartL2(GradientL2):
    """The same in the Euclidean norm."""

    secret = "start"


class Unbounded(GradientL2):
    """One record, or all of one agent's, is replaced by any other. To remove it is to zero it."""

    bounded = False

    def __init__(self, *, of_records: bool, removes: bool) -> None:
        self.of_records, self.removes = of_records, removes
        self.secret = "gradient" if of_records else "records"

    def refusal(self, pair: Pair) -> str | None:
        if not self.of_records and (pair.replaced.others or pair.replaced.slot):
            return "others and slot are for an adjacency of records"
        absent = not (
            any(pair.replaced.own or pair.base.gradient or [1])
            or pair.base.curvature
            or pair.base.split
        )
        lacks = "to add or remove something, its gradient under P must be zero: set gradient = [0]"
        return lacks if self.removes and not absent else None

    def describe(self, pair: Pair) -> str:
        replaced, gradient = pair.replaced, pair.base.gradient
        if not (replaced.size and gradient):
            return super().describe(pair)
        vectors = replaced.own or gradient, pair.direction
        own, direction = (np.pad(each, (0, max(map(len, vectors)) - len(each))) for each in vectors)
        change = replaced.size * self.unit(direction)
        own = own - change / 2 if pair.base.split else own
        before, after = (vector_text(vector.tolist(), 3) for vector in (own, own + change))
        what = self._subject(f"agent {pair.agent}")
        words = f"{what} with the gradient {before} replaced by one with {after}"
        if self.removes:
            words = f"{what} with the gradient {after} added"
        if pair.change.kind != "offset":
            words += ", with a sign that depends on the point"
        if any(gradient):
            rest = (
                f"{replaced.others:,} of its other records" if replaced.others else "other agents"
            )
            words += f", beside {rest} with {vector_text(gradient, 3)}"
        return words + pair.beside

    def _subject(self, agent: str) -> str:
        return f"a record of {agent}" if self.of_records else f"{agent}'s cost"


class OfPerson(Unbounded):
    """All of one person's records are replaced or removed, with every agent who holds some.

    The setting of a replay says how many those are.
    """

    def __init__(self, *, removes: bool) -> None:
        super().__init__(of_records=False, removes=removes)

    def _subject(self, agent: str) -> str:
        return f"each record of a person at {agent}, and at any other agent,"


ADJACENCIES: dict[str, Adjacency] = {
    "gradient-l1": GradientL1(),
    "gradient-l2": GradientL2(),
    "start-l1": StartL1(),
    "start-l2": StartL2(),
    "add-remove-record": Unbounded(of_records=True, removes=True),
    "replace-record": Unbounded(of_records=True, removes=False),
    "add-remove-agent": Unbounded(of_records=False, removes=True),
    "replace-agent": Unbounded(of_records=False, removes=False),
    "add-remove-person": OfPerson(removes=True),
    "replace-person": OfPerson(removes=False),
}
