"""What was heard, as columns with one value for each trial."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from attacks.view import Observation, ObservedMessage
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.networks.network import Network

_MOST_RANKS = 16
_FEWEST_PRESENT = 5
"""A value that fewer trials have gets no column of its own, but counts in its sender's."""


@dataclass(frozen=True)
class Columns:
    """A table, stored with one row for each column.

    Attributes:
        series: For each column, a number that it shares with the same entry of other iterations.
    """

    values: Array
    iterations: Integers
    series: Integers

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """These tables side by side."""
        values = np.concatenate([part.values for part in parts])
        iterations = np.concatenate([part.iterations for part in parts])
        return cls(values, iterations, np.concatenate([part.series for part in parts]))


class GrowingTable:
    """`Columns.joined`, one part at a time, so that the parts need not be held too."""

    def __init__(self, room: int, trials: int) -> None:
        self._values, self.length = np.empty((room, trials)), 0
        self._labels: list[tuple[Integers, Integers]] = []
        self._lent = WeakValueDictionary[int, Array]()

    def append(self, part: Columns) -> None:
        """Room that is not yet used takes no memory."""
        first, self.length = self.length, self.length + len(part.series)
        if self.length > len(self._values):
            held, self._values = self._values, np.empty((2 * self.length, self._values.shape[1]))
            self._values[:first] = held[:first]
        self._values[first : self.length] = part.values
        self._labels.append((part.iterations, part.series))

    def columns(self, first: int = 0) -> Columns:
        """Those from this one on. They are not copied."""
        lent = np.asarray(self._values.data)  # any view that is taken of this keeps it alive
        self._lent[id(lent)] = lent
        labels = (np.concatenate(each)[first:] for each in zip(*self._labels, strict=True))
        return Columns(lent[first : self.length], *labels)

    def clear(self) -> None:
        """New memory is slow to touch, so the old is used again, unless someone still reads it."""
        if self._lent:
            self._values = np.empty_like(self._values)
            self._lent.clear()
        self._labels, self.length = [], 0


def nearest_rows(
    network: Network, hops: Integers, known: Mask, per_link: bool, most: int | None
) -> Integers:
    """The known rows of a message that are fewest hops from the target."""
    distances = hops[network.senders] + hops[network.receivers] if per_link else hops
    rows = np.flatnonzero(known)
    return rows[np.argsort(distances[rows], kind="stable")[:most]]


def rows_near(network: Network, target: int, most: int | None) -> Callable[[Mask, bool], Integers]:
    """`nearest_rows` for one target. Most messages have the same rows known in every iteration."""
    hops = network.hops_from(target)

    @lru_cache(maxsize=16)
    def find(known: bytes, per_link: bool) -> Integers:
        return nearest_rows(network, hops, np.frombuffer(known, bool), per_link, most)

    return lambda known, per_link: find(known.tobytes(), per_link)


class Tabulator:
    """Turns each observation into columns.

    Attributes:
        left_out: The messages of which some rows were too far from the target to be taken.
        fresh: Whether the last observation had a kind of message that no earlier one had.
    """

    def __init__(
        self, network: Network, target: int, most_rows: int | None, open_only: bool
    ) -> None:
        self._network, self._open_only = network, open_only
        self._nearest = rows_near(network, target, most_rows)
        self._firsts: dict[object, int] = {}
        self._series = 0
        self.left_out: dict[str, None] = {}
        self.fresh = False

    def columns(self, seen: Observation) -> Columns | None:
        """None if nothing could be read."""
        values, series, kinds = [], [], len(self._firsts)
        repeats: dict[str, int] = {}
        for heard in sorted(seen.messages, key=lambda message: message.name):
            if not heard.known.any() or (self._open_only and not heard.open):
                continue
            repeats[heard.name] = repeats.get(heard.name, 0) + 1
            for part, (rows, block) in enumerate(self._parts(heard)):
                key = heard.name, repeats[heard.name], heard.per_link, part, block.shape[2]
                if key not in self._firsts:
                    self._firsts[key] = self._series
                    self._series += max(len(heard.known), self._network.size) * block.shape[2]
                values.append(block.transpose(1, 2, 0).reshape(-1, len(block)))
                places = rows[:, None] * block.shape[2] + np.arange(block.shape[2])
                series.append(self._firsts[key] + places.ravel())
        self.fresh = len(self._firsts) > kinds
        if not sum(map(len, series)):
            return None
        numbers = np.concatenate(series)
        return Columns(np.concatenate(values), np.full(len(numbers), seen.iteration), numbers)

    def _parts(self, heard: ObservedMessage) -> Iterator[tuple[Integers, Array]]:
        """Rows and their values. Where only some trials have a message, that is evidence too."""
        if heard.shuffled:
            yield from _whatever_the_order(heard.values)
            return
        rows = self._nearest(heard.known, heard.per_link)
        if len(rows) < np.count_nonzero(heard.known):
            self.left_out[heard.name] = None
        block = heard.values[:, rows]
        missing = np.isnan(block[..., :1])
        if not missing.any():
            yield rows, block
            return
        present = ~missing
        common = present.sum(axis=(0, 2)) >= _FEWEST_PRESENT
        yield rows[common], _filled(block[:, common])
        yield rows[common], present[:, common].astype(np.float64)
        if heard.per_link:  # with random partners, a sender's value is on another link each time
            senders, owners = np.unique(heard.senders[rows], return_inverse=True)
            receivers = present * self._network.receivers[rows, None]
            totals = np.zeros((len(senders), len(block), block.shape[2] + 2))
            each = np.concatenate([np.nan_to_num(block), receivers, present], axis=2)
            np.add.at(totals, owners, each.swapaxes(0, 1))
            totals = totals.swapaxes(0, 1)
            counts = totals[..., -1:]
            yield senders, _filled(totals[..., :-1] / np.where(counts > 0, counts, np.nan))
            yield senders, counts


def _whatever_the_order(bag: Array) -> Iterator[tuple[Integers, Array]]:
    """Ranks, and each column's mean: alone, and times the first, which may name a coordinate."""
    yield np.arange(2), np.stack([bag.mean(axis=1), (bag * bag[..., :1]).mean(axis=1)], axis=1)
    ranks = np.unique(np.linspace(0, bag.shape[1] - 1, _MOST_RANKS).round().astype(np.int64))
    yield ranks, np.sort(bag, axis=1)[:, ranks]


def _filled(block: Array) -> Array:
    """With each missing value replaced by the mean of the trials that have one."""
    missing = np.isnan(block)
    means = np.nansum(block, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, means, block)


class RunningSums:
    """Each series summed over the iterations so far, both plainly and with alternating signs."""

    def __init__(self) -> None:
        self._series = np.zeros(0, dtype=np.int64)
        self._counts, self._latest = np.zeros(0), np.zeros(0, dtype=np.int64)
        self._sums: list[Array] = []

    def add(self, columns: Columns) -> None:
        """Take in more iterations."""
        before = len(self._series)
        self._series, places = np.unique(
            np.append(self._series, columns.series), return_inverse=True
        )
        old, new = places[:before], places[before:]
        counts = np.bincount(new, minlength=len(self._series)).astype(np.float64)
        counts[old] += self._counts
        latest = np.zeros(len(counts), dtype=np.int64)
        latest[old] = self._latest
        np.maximum.at(latest, new, columns.iterations)
        # Stored by column, the matrix reads each row of values once for both of its sums.
        signs = np.column_stack([np.ones(len(new)), (-1.0) ** columns.iterations]).ravel()
        rows, starts = (
            np.column_stack([new, new + len(counts)]).ravel(),
            2 * np.arange(len(new) + 1),
        )
        adding = sparse.csc_array((signs, rows, starts), (2 * len(counts), len(new)))
        sums = np.split(adding @ columns.values, 2)
        for own, earlier in zip(sums, self._sums, strict=False):
            own[old] += earlier
        self._counts, self._latest, self._sums = counts, latest, sums

    def columns(self) -> Columns:
        """The sums of more than one value. They belong to no series."""
        values = np.concatenate([sums[self._counts > 1] for sums in self._sums])
        return Columns(values, np.tile(self._latest[self._counts > 1], 2), np.full(len(values), -1))
