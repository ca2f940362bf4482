"""Attacks that need nothing but the messages, and so also run on a log."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess, Secret, checkpoints
from attacks.columns import Columns, GrowingTable, RunningSums, Tabulator
from attacks.view import Observation, View
from mechanisms.arrays import Array
from mechanisms.networks.network import Network

_ROWS = 16
_MOST_COLUMNS, _KEPT_COLUMNS = 1500, 100
"""A simulation is screened in stretches of this many columns, each with the very first ones."""
_MOST_FRESH, _MOST_FITTED = 32, 400


@dataclass(frozen=True, kw_only=True)
class Evidence(Guess):
    """Columns for the scorer to screen. It chooses among them on other trials than it scores.

    Attributes:
        layout: Two rows, with the iteration and the series of each column.
        unexamined: What these columns leave out, in words.
    """

    layout: Array
    unexamined: tuple[str, ...] = ()


@dataclass(frozen=True)
class Screen(Attack):
    """Offers every value heard near the target, in every iteration, as evidence of its data.

    For its gradient, it offers those around each checkpoint and each new kind of message.
    """

    name: ClassVar[str] = "screen"

    def guess(self, view: View) -> Iterator[Guess | None]:
        tabulator = Tabulator(view.network, view.target, _ROWS, open_only=False)
        return _evidence(view, tabulator, view.iterations, thorough=False, most=_MOST_COLUMNS)


@dataclass(frozen=True)
class Messages(Attack):
    """The same on open messages, for the gradient of every iteration, and with a regressor too."""

    name: ClassVar[str] = "messages"

    def guess(self, view: View) -> Iterator[Guess | None]:
        tabulator = Tabulator(view.network, view.target, _ROWS, open_only=True)
        return _evidence(view, tabulator, view.iterations, thorough=True, most=_MOST_COLUMNS)


def from_log(
    observations: Iterable[Observation],
    network: Network,
    target: int,
    iterations: int,
    kind: Secret,
) -> Iterator[Guess | None]:
    """`Messages` on a log. That is in memory already, so all of it is screened at once."""
    tabulator = Tabulator(network, target, None, open_only=True)
    return _evidence(observations, tabulator, iterations, thorough=True, most=None, kinds=(kind,))


def _evidence(
    observations: Iterable[Observation],
    tabulator: Tabulator,
    iterations: int,
    *,
    thorough: bool,
    most: int | None,
    kinds: tuple[Secret, ...] = ("gradient", "data"),
) -> Iterator[Guess | None]:
    stretches = _Stretches(tabulator, most)
    around = _Surroundings(tabulator, iterations, thorough, kinds)
    for seen in observations:
        columns = tabulator.columns(seen)
        yield from around.add(seen.iteration, columns)
        if "data" in kinds:
            yield from stretches.add(seen.iteration, columns, last=seen.iteration == iterations)
        yield None


def _offered(iteration: int, table: Columns, kind: Secret, unexamined: Iterable[str]) -> Evidence:
    layout = np.stack([table.iterations, table.series]).astype(np.float64)
    return Evidence(
        iteration, table.values.T, secret=kind, layout=layout, unexamined=tuple(unexamined)
    )


def _far_rows(tabulator: Tabulator) -> list[str]:
    rows = f"all but the {_ROWS} senders or links nearest to the target"
    return [f"{rows}, in message {name!r}" for name in tabulator.left_out]


class _Stretches:
    """Evidence of a secret that stays the same, from as many iterations at once as may be held."""

    def __init__(self, tabulator: Tabulator, most: int | None) -> None:
        self._tabulator, self._most = tabulator, most
        self._table: GrowingTable | None = None
        # Masks and keys tend to be set up at the start, and a difference can span two stretches.
        self._first_ones: list[Columns] = []
        self._latest: Columns | None = None
        self._sums, self._total, self._count, self._steps, self._span = RunningSums(), 0, 0, 0, 0

    def add(self, iteration: int, columns: Columns | None, last: bool) -> Iterator[Evidence]:
        if columns is not None:
            self._hold(columns)
        table, full = self._table, self._most and self._count >= self._most
        if not (table and self._count and (last or full)):
            return
        self._sums.add(table.columns(table.length - self._count))
        table.append(self._sums.columns())
        self._span, self._count = self._span or (0 if last else self._steps), 0
        unexamined = _far_rows(self._tabulator)
        if self._span:
            unexamined.append(
                f"differences between messages in different stretches of {self._span:,} iterations"
            )
        yield _offered(iteration, table.columns(), "data", unexamined)

    def _hold(self, columns: Columns) -> None:
        width, trials = columns.values.shape
        if self._table is None:
            self._table = GrowingTable((self._most or 0) + _KEPT_COLUMNS + 4 * width, trials)
        if self._latest and not self._count:
            self._table.clear()
            for carried in [*self._first_ones, self._latest]:
                self._table.append(carried)
        elif self._latest and self._total <= _KEPT_COLUMNS:
            self._first_ones.append(self._latest)
        self._table.append(columns)
        self._latest, self._steps = columns, self._steps + 1
        self._total, self._count = self._total + width, self._count + width


class _Surroundings:
    """Evidence from iterations k − 1 to k + 1, and from the sums so far, of the gradient of k."""

    def __init__(
        self, tabulator: Tabulator, iterations: int, thorough: bool, kinds: tuple[Secret, ...]
    ) -> None:
        self._tabulator, self._iterations = tabulator, iterations
        self._thorough, self._kinds = thorough, kinds
        self._checkpoints = checkpoints(iterations)
        self._wanted, self._fresh = set(self._checkpoints), 0
        self._recent: deque[Columns | None] = deque(maxlen=3)
        self._unsummed: list[Columns] = []
        self._sums = RunningSums()

    def add(self, iteration: int, columns: Columns | None) -> Iterator[Guess]:
        self._recent.append(columns)
        if self._tabulator.fresh and self._fresh < _MOST_FRESH:
            self._wanted |= {iteration - 1, iteration}
            self._fresh += 1
        parts = [part for part in self._recent if part is not None]
        if self._thorough and columns is not None:
            self._unsummed.append(columns)
        every = self._thorough and "gradient" in self._kinds
        ready = (iteration - 1, iteration)[: 1 + (iteration == self._iterations)]
        due = [k for k in ready if k and parts and (every or k in self._wanted)]
        if self._unsummed and (due or len(self._unsummed) >= 64):
            self._sums.add(Columns.joined(self._unsummed))
            self._unsummed = []
        for k in due:
            offered = [*parts, self._sums.columns()] if self._thorough else parts
            unexamined = _far_rows(self._tabulator)
            unexamined.append("what messages over one iteration away tell of a gradient")
            if not every and len(self._wanted) < self._iterations:
                unexamined.append("messages of other widths than a state's, between checkpoints")
            evidence = _offered(k, Columns.joined(offered), "gradient", unexamined)
            if "gradient" in self._kinds:
                yield evidence
            if self._thorough and k in self._checkpoints:
                features = evidence.values[:, -_MOST_FITTED:]
                for kind in self._kinds:
                    yield Guess(
                        k if kind == "gradient" else iteration, features, secret=kind, learn=True
                    )
