"""One run on linear costs, which keeps the formula of everything that the observer sees."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from audit.proof.rules import entries
from audit.proof.rules.array import Traced, cells_of
from audit.proof.rules.context import Untraceable, give_up
from audit.proof.rules.mapping import Cells, as_cells, multiply
from audit.proof.tracing import TracedRun, obstacle_to_tracing
from audit.proof.values.origins import Counted
from audit.proof.values.ranges import ANY
from audit.proof.values.scalars import Cell, Scalar, scalars_among
from audit.replay.replayer import Replayer
from mechanisms.draws.discrete import Masses
from mechanisms.trace import Outgoing

_MOST_WORK = 1_000_000
"""A longer run is recorded only so far. Its first iterations still give a lower bound."""


class Chosen(NamedTuple):
    """One entry of a gradient, or of a start, which a pair chooses. `place` has its agent first."""

    place: tuple[int, ...]


class _RecordedRun(TracedRun):
    """Its numbers carry no bounds. One that has been seen stands for itself from then on."""

    keeps_all = True

    def __init__(self, replayer: Replayer) -> None:
        self.seen: list[Scalar] = []
        self._observer, self._secret_start = (
            replayer.real_observer,
            replayer.setting.secret == "start",
        )
        super().__init__(replayer, replayer.adjacency, _MOST_WORK)

    def rule_for(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        return partial(_unbounded, rule)

    def settle(self, values: Sequence[Scalar]) -> None:
        """No noise is given away."""

    def project(self, done: int, iterations: int) -> None:
        """It goes as far as it can."""

    def new_draw(self, owner: int | None, *, trusted: bool = False) -> int:
        is_known = owner is not None and self._observer.members[owner]
        return 0 if is_known else super().new_draw(owner)

    def drew_unknown(self, numbers: Sequence[Scalar]) -> None:
        """A lower bound may not. With a bit and no origin, they void each entry that has them."""
        for number in numbers:
            number.draws |= self.new_draw(None)

    def start(self, values: Any) -> Any:
        return (
            _chosen(values.shape)
            if self._secret_start
            else Traced(cells_of(np.zeros(values.shape)))
        )

    def _gradient(self, x: Any) -> Traced:
        if not self._secret_start:
            return _chosen(x.shape)
        rows = [[Scalar(ANY, scalars_among(row)) for _ in row] for row in x.cells[0].tolist()]
        return Traced(np.array([rows], dtype=object))

    def _record_gradients(self, x: Any, rate: float, slots: int) -> Traced:
        if slots < self.replayer.setting.record_count or self._secret_start:
            give_up("takes batches that are not recorded")
        gradients = _chosen((*x.shape[:2], slots, x.shape[2]))
        self.spend(gradients.size)
        if rate == 1:
            return gradients
        masses = Masses(np.arange(2.0), np.array([1 - rate, rate]))
        coins = [Scalar() for _ in range(x.shape[1] * slots)]
        for coin in coins:
            coin.draws = self.new_draw(None)
            coin.origin = Counted(lambda: masses, (), coin.draws)
        return Traced(multiply(gradients.cells, as_cells(coins, (*x.shape[:2], slots, 1))))

    def minimize(self, gradient: Any, linear: Any, weight: Any) -> Any:
        give_up("minimizes")

    def deliver(self, message: Outgoing, mean: Cells, values: Cells) -> Cells:
        read = np.broadcast_to(self._observer.rows(message), mean.shape[1])
        self.see(values[:, read], noisy=message.noise is not None)
        return values

    def see(self, cells: Cells, noisy: bool) -> None:
        """What tells only of draws, such as a public coin, keeps its formula."""
        for number in dict.fromkeys(scalars_among(list(cells.flat))):
            if number.uses or number.draws:
                self.seen.append(entry := Scalar(ANY, [number]))
                entry.origin = number.origin
            if number.uses or noisy:
                number.uses, number.draws, number.origin = 0, 0, None


def _chosen(shape: tuple[int, ...]) -> Traced:
    numbers = []
    for place in np.ndindex(shape[1:]):
        numbers.append(number := Scalar())
        number.origin, number.uses = Chosen(place), 1 << place[0]
    return Traced(as_cells(numbers, shape))


def _unbounded(rule: Callable[..., Any], *cells: Cell) -> Cell:
    """A new number, unless a constant makes the step trivial."""
    numbers = scalars_among(cells)
    constants = [cell for cell in cells if not isinstance(cell, Scalar)]
    if rule is entries.where and not isinstance(cells[0], Scalar):
        return cells[1 if cells[0] else 2]
    if rule is entries.multiply and constants and constants[0] in (0, 1):
        return numbers[0] if constants[0] else 0.0
    if rule is entries.add and len(numbers) == 1 and not any(constants):
        return numbers[0]
    return Scalar(ANY, numbers)


def recorded_view(replayer: Replayer) -> list[Scalar]:
    """The numbers that the observer sees, as far as the run can be followed. It has diagnostics."""
    if obstacle_to_tracing(replayer) or replayer.setting.copies:
        return []
    try:
        run = _RecordedRun(replayer)
        with suppress(Untraceable):
            for step in run.steps(replayer.iterations):
                read = replayer.real_observer.states(step.iteration)
                run.see(cells_of(step.state)[:, read], noisy=False)
        run.require_every_draw_seen()
    except Untraceable:
        return []
    return run.seen
