"""The part of an input that may differ: all of it, or the entries of some agents."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from audit.programs.inputs import Movable
from mechanisms.arrays import Array


class Ball(NamedTuple):
    """The inputs within a bound of the `centre`, in which only the entries at `keys` move.

    With no keys, every entry does.
    """

    centre: Any
    bound: float
    norm: str
    keys: Sequence[Hashable] = ()

    @property
    def part(self) -> Any:
        """What moves, at the centre."""
        return {key: self.centre[key] for key in self.keys} if self.keys else self.centre

    def whole(self, part: Any) -> Any:
        """The input that has this part."""
        if not self.keys:
            return part
        is_tuple = isinstance(self.centre, tuple)
        whole: Any = list(self.centre) if is_tuple else copy.deepcopy(self.centre)
        for key, entry in part.items():
            whole[key] = entry
        return getattr(self.centre, "_make", tuple)(whole) if is_tuple else whole

    def towards(self, direction: Array) -> Any:
        """The input at the edge of the ball, in this direction."""
        order = {"l1": 1, "l2": 2, "linf": np.inf}[self.norm]
        change = self.bound * direction / np.linalg.norm(direction, order)
        return self.whole(Movable(self.part).moved(change))

    def axes(self, most: int) -> list[Array]:
        """Directions to try: each number alone if there are few, and else all together."""
        size = Movable(self.part).size
        return [*np.eye(size)] if size <= most else [np.ones(size)]


def on_part(function: Callable[[Any], object], ball: Ball, part: Any) -> object:
    """Call a function of the whole input."""
    return function(ball.whole(part))
