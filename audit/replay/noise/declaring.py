"""Runs a mechanism so that all the noise in a view is declared noise on fresh messages.

The mechanism runs with its noise at zero. Each observed message is sent as its innovation: less
what the earlier entries of the view say of its noise, and with the rest of that noise declared. The
view and these messages determine each other, so they have the same privacy loss, and every search
and every account of declared noise applies.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from audit.replay.batches import ProblemPairs, start_on
from audit.replay.noise.model import STATES, Block, NoiseModel
from audit.replay.noise.script import Prompter
from audit.replay.observer import Observer
from mechanisms.arrays import Array, Integers, trials_innermost
from mechanisms.draws.declared import noisy_channel
from mechanisms.draws.laws import LAWS
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.mechanism import Mechanism
from mechanisms.noise import Noise
from mechanisms.randomness import stream
from mechanisms.run import Channel
from mechanisms.trace import Message, Outgoing, Step

_SMALL = 100
"""A matrix of up to this many rows is inverted sooner than it is split."""


@dataclass(frozen=True)
class _Filter:
    """One message's part of I + L. A matrix is None where it would do nothing.

    Attributes:
        past: From the ring of earlier innovations to what they say of this message's noise.
        within, inverse: From its innovations to its entries, and back.
        determined: The entries that have noise, but none that earlier entries do not give away.
    """

    noise: Noise | None
    scales: Array
    past: sparse.csr_array | None
    within: sparse.csr_array | None
    inverse: sparse.csr_array | None
    determined: Integers


class _Filters:
    """All of a model's, each made when it is first needed."""

    def __init__(self, model: NoiseModel) -> None:
        self._model, innovations = model, model.innovations
        self._known: dict[int, _Filter] = {}
        entries, widest = (
            innovations.lower.tocoo(),
            max(b.entries.stop - b.first for b in model.blocks),
        )
        self.ring = int((entries.row - entries.col).max()) + widest if entries.nnz else 0
        noisy = innovations.scales > 0
        self.amplification = float(
            np.max(innovations.norms[noisy] / innovations.scales[noisy], initial=1)
        )

    def __getitem__(self, block: Block) -> _Filter:
        if block.first not in self._known:
            self._known[block.first] = self._make(block)
        return self._known[block.first]

    def _make(self, block: Block) -> _Filter:
        model, own, first = self._model, block.entries, block.first
        scales, noise = model.innovations.scales[own], None
        if scales.any():
            full = np.zeros(block.form[1])
            full[block.rows] = scales.reshape(-1, block.width)
            kind = LAWS[model.laws_in(block).pop()] if model.is_declarable else Laplace
            noise = kind(float(full.max()) if np.ptp(full) <= 1e-13 * full.max() else full)
        determined = np.flatnonzero((scales == 0) & (model.innovations.norms[own] > 0))
        if not self.ring:
            return _Filter(noise, scales, None, None, None, determined)
        part, size = model.innovations.lower[own].tocoo(), len(scales)
        before, past, within, inverse = part.col < first, None, None, None
        if before.any():
            places = part.row[before], part.col[before] % self.ring
            past = sparse.csr_array((part.data[before], places), (size, self.ring))
        if not before.all():
            places = part.row[~before], part.col[~before] - first
            within = sparse.csr_array((part.data[~before], places), (size, size))
            within = (within + sparse.eye_array(size)).tocsr()
            inverse = _inverse(within, model.innovations.groups[own])
        return _Filter(noise, scales, past, within, inverse, determined)


def _inverse(matrix: sparse.csr_array, groups: Integers) -> sparse.csr_array:
    """Of a triangular matrix that joins only entries of one group."""
    if len(groups) <= _SMALL:
        return sparse.csr_array(_dense_inverse(matrix.toarray()))
    order = np.argsort(groups, kind="stable")
    ordered, sizes = matrix[order][:, order], np.unique(groups, return_counts=True)[1]
    parts = []
    for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
        part = ordered[stop - size : stop, stop - size : stop].toarray() if size > 1 else np.eye(1)
        parts.append(_dense_inverse(part))
    back = np.argsort(order)
    return sparse.csr_array(sparse.block_diag(parts, format="csr"))[back][:, back]


def _dense_inverse(matrix: Array) -> Array:
    return np.asarray(solve_triangular(matrix, np.eye(len(matrix)), lower=True, unit_diagonal=True))


_filters_of = lru_cache(maxsize=1)(_Filters)


class DeclaredRun:
    """A process whose steps hold the innovations as open messages, and then all that is hidden."""

    def __init__(
        self,
        mechanism: Mechanism,
        problems: ProblemPairs,
        adjacent: bool,
        channel: Channel,
        model: NoiseModel,
        observer: Observer,
    ) -> None:
        trials, rng = len(problems.start), stream(0, "scripted")
        self._centre, handlers = noisy_channel(rng), Prompter(model.script, trials).handlers
        self._process = start_on(
            mechanism, problems, adjacent, self._deliver, rng, handlers, write_back=True
        )
        self.log, self.stream = self._process.log, self._process.stream
        self._model, self._observer, self._channel = model, observer, channel
        self._filters = _filters_of(model) if model.blocks else None
        self._ring = np.zeros((self._filters.ring if self._filters else 0, trials))
        self._largest, self._loss = np.zeros((2, trials))
        self.sent: list[Message] = []
        self._hidden: list[Outgoing] = []

    @property
    def iteration(self) -> int:
        """The number of the one that is being run."""
        return self._process.iteration

    @property
    def drew_randomness(self) -> bool:
        """Whether it has drawn something that the script could not choose."""
        return self._process.drew_randomness

    def advance(self) -> Step:
        """Run one iteration."""
        self.sent, self._hidden = [], []
        step = self._process.advance()
        if len(agents := self._observer.states(step.iteration)):
            self._observed(Outgoing(STATES, step.state), agents)
        for message in self._hidden:
            self.sent.append(message.arrived(self._channel(message)))
        return Step(step.iteration, tuple(self.sent), step.evaluations, step.state)

    def _deliver(self, message: Outgoing) -> Array:
        self._centre(message)  # its declared noise has a place in the script
        rows = self._observer.rows(message)
        if rows is not True:
            name, mean, links = message.name, message.mean, message.links
            self._hidden.append(Outgoing(name, mean, None, message.per_link, "sender", links))
        if isinstance(rows, bool):
            return self._observed(message, None) if rows else message.mean
        return np.where(rows[:, None], self._observed(message, np.flatnonzero(rows)), message.mean)

    def _observed(self, message: Outgoing, rows: Integers | None) -> Array:
        """Send the innovations of these rows, or of all. Return the entries that they amount to."""
        block, mean = self._model.block_at(self.iteration, len(self.sent)), message.mean
        if rows is not None:
            mean = _placed(_entries(mean, rows), mean.shape, rows)
        if block is None or block.form != message.form or self._filters is None:
            return self._send(message, mean, None).values
        own = self._filters[block]
        if not len(self._ring):
            return self._send(message, mean, own.noise).values
        centre = _entries(mean, block.rows)
        if own.past is not None:
            centre = centre + own.past @ self._ring
        self._largest = np.maximum(self._largest, np.abs(centre).max(axis=0))
        centre = centre if own.inverse is None else own.inverse @ centre
        sent = self._send(message, _placed(centre, mean.shape, block.rows), own.noise)
        got = _entries(sent.values, block.rows)
        innovations, noisy = got - centre, own.scales > 0
        self._ring[np.arange(block.first, block.entries.stop) % len(self._ring)] = innovations
        self._loss = np.maximum(
            self._loss, np.abs(innovations[noisy] / own.scales[noisy, None]).max(axis=0, initial=0)
        )
        if len(own.determined):
            self._forgive(block, own, centre, got)
        return (
            sent.values if own.within is None else _placed(own.within @ got, mean.shape, block.rows)
        )

    def _forgive(self, block: Block, own: _Filter, centre: Array, got: Array) -> None:
        """An entry that earlier ones determine comes out so only up to the rounding of B."""
        assert self._filters is not None
        model, at = self._model, block.first + own.determined
        slack = 32 * np.maximum(model.innovations.left[at], model.errors[at])[:, None]
        slack = slack * np.maximum(
            self._loss, model.innovations.left[at, None] > model.errors[at, None]
        )
        slack += 256 * model.roundoff * self._filters.amplification * self._largest
        close = np.abs(got - centre)[own.determined] <= slack
        centre = centre.copy()
        centre[own.determined] = np.where(close, got[own.determined], centre[own.determined])
        sent = self.sent[-1]
        self.sent[-1] = replace(sent, mean=_placed(centre, sent.mean.shape, block.rows))

    def _send(self, message: Outgoing, mean: Array, noise: Noise | None) -> Message:
        if noise is not None and not isinstance(noise.scale, float):
            noise = replace(noise, scale=np.broadcast_to(noise.scale, mean.shape))
        outgoing = Outgoing(message.name, mean, noise, message.per_link, "anyone", message.links)
        self.sent.append(outgoing.arrived(self._channel(outgoing)))
        return self.sent[-1]


def _entries(values: Array, rows: Integers) -> Array:
    """Some rows of a message, with a row for each entry and a column for each trial."""
    by_entry = values.transpose(1, 2, 0)
    return (by_entry if len(rows) == len(by_entry) else by_entry[rows]).reshape(-1, len(values))


def _placed(entries: Array, shape: tuple[int, ...], rows: Integers) -> Array:
    """The reverse, with zeros in the other rows."""
    values = entries.reshape(len(rows), shape[2], shape[0]).transpose(2, 0, 1)
    if len(rows) == shape[1]:
        return values
    whole = trials_innermost(np.zeros(shape))
    whole[:, rows] = values
    return whole
