"""One run of a mechanism's own `iterate`, on values that carry a bound."""

import math
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from audit.proof.costs import COVERED, TracedCosts
from audit.proof.network import TracedNetwork
from audit.proof.other_draws import Owners, each_owner, other_draw
from audit.proof.rules.array import Traced, cells_of
from audit.proof.rules.context import Context, Untraceable, as_current, give_up
from audit.proof.rules.functions import traced
from audit.proof.rules.mapping import Cells, add, as_cells, constant, multiply
from audit.proof.rules.permuting import in_order, shuffled_along
from audit.proof.rules.stand_ins import standing_in
from audit.proof.values.forms import SERIALS
from audit.proof.values.origins import Continuous, Permutation
from audit.proof.values.ranges import ANY, Range
from audit.proof.values.scalars import CLOCK, Scalar
from audit.replay.adjacency import Adjacency
from audit.replay.batches import Probe, start_on
from audit.replay.replayer import Replayer
from mechanisms.arrays import Array, Integers
from mechanisms.draws import from_standard_library
from mechanisms.draws.laws import law_of
from mechanisms.draws.patching import Patch
from mechanisms.draws.references import names_installed_with, names_used, references
from mechanisms.draws.site import Rest, Site
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.noise import Law, Noise
from mechanisms.randomness import stream
from mechanisms.simulation import Process
from mechanisms.trace import Outgoing, Step
from mechanisms.values import Values

_EXACT_PRODUCTS, _SHORTEST_MEMORY = 10_000, 16
"""A difference keeps the atoms of this many iterations over the length of the run. So a run of up
to 100 iterations is followed exactly, and a longer one takes a time that is linear in its
length."""
_REWINDING = {"bit_generator", "set_state", "set_bit_generator", "__setstate__"}
"""The ways to put one of NumPy's generators back, after which a draw is not a fresh one."""


class TracedRun(Context, Values):
    """A run of one trial, in which every draw is told to the observer, unless a subclass hides it.

    A subclass says what becomes of the messages.
    """

    network_kind: Callable[[Network], object] = TracedNetwork

    def __init__(self, replayer: Replayer, adjacency: Adjacency, most_work: float) -> None:
        super().__init__(most_work, max(_EXACT_PRODUCTS // replayer.iterations, _SHORTEST_MEMORY))
        self.replayer, self.costs = replayer, TracedCosts(replayer, adjacency)
        self.mechanism = _copy_of(replayer.mechanism)
        setting, self._foreign = replayer.setting, list[Hashable]()
        network = cast(Network, self.network_kind(setting.network))
        with as_current(self):
            self.process = Process(
                self.mechanism,
                replace(setting, network=network, secret="gradient", noise_factor=1.0),
                start=cast(Array, self.costs.start()),
                gradient=self._gradient,
                batches=self._record_gradients,
                channel=self._channel,
                rng=stream(0, "traced"),
                handlers=[self._draw],
                values=self,
            )
        self.process.stream.on_foreign = self._note_foreign

    def steps(self, iterations: int) -> Iterator[Step]:
        """Each iteration in turn. It stops if the pace so far would exceed the work allowed.

        Raises:
            Untraceable: The iterations so far stand, but the next one has no bound.
        """
        with (
            as_current(self),
            _watching_other_samplers(self),
            standing_in(self.mechanism),
        ):
            for k in range(1, iterations + 1):
                CLOCK.iteration, CLOCK.began = k, next(SERIALS)
                self.norms.clear()
                try:
                    step = self.process.advance()
                except (InputError, DivergedError) as error:
                    why = f"it fails on traced values: {str(error).splitlines()[0]}"
                    raise Untraceable(self.stopped or why) from error
                if self.stopped:
                    raise Untraceable(self.stopped)
                yield step
                self.project(k, iterations)

    def require_every_draw_seen(self) -> None:
        """A draw that was taken as a constant must be one. Another run then makes it again."""
        if self.process.drew_randomness:
            raise Untraceable("it draws from run.rng in a way that cannot be followed")
        if not self._foreign:
            return
        first, self._foreign = self._foreign, []
        replayer = self.replayer
        problems = Probe(replayer.setting, np.ones(1), np.zeros((1, 1, 1)))
        again = start_on(
            replayer.mechanism, problems, False, lambda sent: sent.mean, stream(1, "own")
        )
        again.stream.on_foreign, again.log.lost = self._note_foreign, np.zeros(1, dtype=bool)
        with as_current(self), _watching_other_samplers(self), suppress(InputError):
            while again.iteration < self.process.iteration and len(self._foreign) < len(first):
                again.advance()
        if self._foreign[: len(first)] != first:
            raise Untraceable("it draws from a generator of its own that has no constant seed")

    def unit_draws(self, law: type[Law], shape: tuple[int, ...], owners: Owners) -> Cells:
        """New draws of a law of noise."""
        span = Range(-1.0, 1.0) if law.bounded else ANY
        draws = [Scalar(span) for _ in range(math.prod(shape))]
        if law.bounded or self.keeps_all:
            for draw, owner in zip(draws, owners, strict=True):
                draw.draws = self.new_draw(owner)
                draw.origin = Continuous(law, draw.draws)
        return as_cells(draws, shape)

    def owners_of(self, shape: tuple[int, ...]) -> Owners:
        """A draw with an entry for each coordinate may only happen to have one for each agent."""
        dimension = self.replayer.setting.problem.dimension
        rows = None if shape[1:] == (dimension,) else self.process.stream.owners_of(shape)
        return each_owner(rows, shape)

    def deliver(self, message: Outgoing, mean: Cells, values: Cells) -> Cells:
        """What arrives, given a message's `values` and their `mean` before declared noise."""
        raise NotImplementedError

    def used_by_each_agent(self, values: Cells) -> None:
        """Each row is one that its agent holds."""

    def start(self, values: Any) -> Any:
        return values

    def checked(self, what: str, values: Any, *_: object) -> Any:
        cells = cells_of(values).copy()
        for cell in cells.flat:
            if cell.undefined if type(cell) is Scalar else not math.isfinite(cell):
                give_up(f"has {what}, which can be NaN or infinite, as after a division by 0")
        return Traced(cells)

    def noise(self, name: str, noise: Any, *_: object) -> Noise:
        if not law_of(noise):
            give_up(f"declares noise of the class {type(noise).__name__}, whose law is not known")
        return cast(Noise, replace(noise, scale=traced(noise.scale).copy()))

    def cast(self, values: Any, dtype: type) -> Any:
        give_up("computes on encrypted integers")

    def shuffled(self, values: Any, rng: np.random.Generator, apart: bool) -> Any:
        if apart:
            return Traced(shuffled_along(values.cells, 1))
        order = Permutation(values.shape[1], self.new_draw(None, trusted=True))
        return Traced(np.array([in_order(order, values.cells[0].tolist())], dtype=object))

    def minimize(self, gradient: Callable[[Array], Array], linear: Any, weight: Any) -> Any:
        self.used_by_each_agent(linear.cells)
        return self.costs.minimize(linear, weight)

    def _gradient(self, x: Any) -> Any:
        self.used_by_each_agent(x.cells)
        return self.costs.gradient(x)

    def _record_gradients(self, x: Any, rate: float, slots: int) -> Any:
        self.used_by_each_agent(x.cells)
        return self.costs.record_gradients(x, rate, slots)

    def _channel(self, message: Outgoing) -> Any:
        mean = values = cells_of(message.mean)
        if (law := law_of(message.noise)) and message.noise:
            scale = multiply(cells_of(message.noise.scale), constant(self._noise_factor))
            senders = each_owner(self.senders_of(message), mean.shape)
            values = add(mean, multiply(scale, self.unit_draws(law, mean.shape, senders)))
        return Traced(self.deliver(message, mean, values))

    def senders_of(self, message: Outgoing) -> Integers:
        """The agent behind each row."""
        network = self.replayer.setting.network
        return network.senders if message.per_link else np.arange(network.size)

    @property
    def _noise_factor(self) -> float:
        return self.replayer.setting.noise_factor

    def _draw(self, site: Site, rest: Rest) -> Any:
        if site.law is None:
            return other_draw(site, self)
        if site.kwargs.keys() & {"out", "dtype"} or len(site.args) > 3:
            give_up(f"calls {site.sampler} with a dtype or an out")
        loc, scale, _ = site.parameters
        units = Traced(self.unit_draws(site.law, site.shape, self.owners_of(site.shape)))
        return loc + scale * (units if site.law.bounded else self._noise_factor * units)

    def _note_foreign(self, site: Site) -> None:
        if site.stream is None:
            give_up("draws from the operating system")
        self._foreign.append(site.state)


def obstacle_to_tracing(replayer: Replayer) -> str | None:
    """What rules a proof out before any run. The replayer has its diagnostics."""
    diagnostics = replayer.diagnostics
    if type(replayer.adjacency) not in COVERED:
        return f"there is no rule for the adjacency {type(replayer.adjacency).__name__}"
    if diagnostics.unseeded:
        return "it draws outside run.rng and np.random"
    mechanism = replayer.mechanism
    if names := (names_used(mechanism) | names_installed_with(type(mechanism))) & _REWINDING:
        return f"it uses a generator's {min(names)}, by which it could draw the same noise twice"
    if diagnostics.mixes_trials:
        return "its trials affect each other, so a run of one trial need not be like the others"
    if replayer.full:
        return "a neural network is audited on a small problem in its place"
    return None


def is_too_large(replayer: Replayer, most_work: float) -> bool:
    """Whether a full trace has more entries than it may compute."""
    setting = replayer.setting
    entries = setting.network.size * setting.problem.dimension * replayer.iterations
    return entries * (setting.record_count if replayer.diagnostics.rate else 1) > most_work


def _copy_of(mechanism: Mechanism) -> Mechanism:
    """One that keeps values in its own attributes must not be left with traced ones."""
    try:
        return deepcopy(mechanism)
    except (TypeError, RuntimeError):  # it holds a file, a lock or the like
        return copy(mechanism)


@contextmanager
def _watching_other_samplers(run: TracedRun) -> Iterator[None]:
    samplers = list(from_standard_library.SAMPLERS)
    if "torch" in sys.modules:
        from mechanisms.draws import from_torch

        samplers += from_torch.SAMPLERS
    with Patch(samplers, references(run.mechanism)):
        yield
