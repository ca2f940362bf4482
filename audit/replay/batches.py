"""Batches of problems P and P′, with one pair in each trial."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Protocol, TypeAlias

import numpy as np

from audit.replay.adjacency import Adjacency
from audit.replay.hessians import AddedHessians
from audit.replay.offsets import offset_function
from audit.scenarios.changes import Bumps, DataChange, Ridge, Wave
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers, trials_innermost
from mechanisms.draws.site import Handler
from mechanisms.mechanism import Mechanism
from mechanisms.problems.curvature import Curvature, Squeeze
from mechanisms.problems.problem import Costs
from mechanisms.problems.records import empty_batch
from mechanisms.randomness import derive_seed, stream
from mechanisms.run import Channel, Journal
from mechanisms.simulation import Process, Setting
from mechanisms.values import Values

INSTANCES = 4
"""How many draws of the costs a pair can name."""
_MOST_ENTRIES, _FEWEST_TRIALS = 100_000, 32

Oracle: TypeAlias = Callable[[Array, int], Array]
"""From a point, and the number of gradients that the run has taken before, to the gradient."""
RecordOracle: TypeAlias = Callable[[Array, int, int], Array]
"""The same with a number of slots, to the gradients of a batch of records."""


def room(setting: Setting) -> int:
    """How many pairs are replayed at once. On a large network, a search has to make do with few."""
    return max(_MOST_ENTRIES // (setting.network.size * setting.problem.dimension), _FEWEST_TRIALS)


@lru_cache(maxsize=1)
def _instances(setting: Setting, seed: int) -> tuple[Costs, Array, tuple[float, float]]:
    costs, starts = setting.draw(derive_seed(seed, "pairs"), INSTANCES)
    return costs, starts, costs.curvature()


def curvature_of(setting: Setting, seed: int) -> tuple[float, float]:
    """μ and L of the costs that pairs start from."""
    own = _instances(setting, seed)[2]
    return Squeeze.of(own, setting.curvature).range_from(own)


def curvature_covered(setting: Setting, seed: int) -> Curvature:
    """The range that a claim is for: its own, or from 0 to the problem's smoothness."""
    if setting.curvature:
        return setting.curvature
    smoothness = curvature_of(setting, seed)[1]
    if setting.secret == "start":  # a run then has these public costs
        smoothness = max(smoothness, setting.draw(0, 1)[0].curvature()[1])
    return 0.0, smoothness


def perturbation(setting: Setting, seed: int) -> float:
    """Many periods of the fastest wave, even after weights have shrunk it."""
    return 100 * setting.delta / (_instances(setting, seed)[2][0] or 1.0)


class ProblemPairs(Protocol):
    """What a replay runs on.

    Attributes:
        perturbations: For each trial and agent, how far its noisy messages are moved, if any are.
        base_size: For each trial, the size of the numbers that the change is added to, over δ.
    """

    setting: Setting
    start: Array
    perturbations: Array | None
    base_size: Array | None

    def oracle(self, adjacent: bool) -> Oracle:
        """The gradients of one run of P, or of P′ if `adjacent`."""

    def record_oracle(self, adjacent: bool) -> RecordOracle | None:
        """Those of its records, unless they follow from `oracle` and the setting's secret."""
        return None


def start_on(
    mechanism: Mechanism,
    problems: ProblemPairs,
    adjacent: bool,
    channel: Channel,
    rng: np.random.Generator,
    handlers: Sequence[Handler] = (),
    *,
    write_back: bool = False,
    values: Values | None = None,
) -> Process:
    """A run of P, or of P′ if `adjacent`."""
    oracle, records = problems.oracle(adjacent), problems.record_oracle(adjacent)
    logs: list[Journal] = []  # a run that referred to itself would not be freed when it ends
    process = Process(
        mechanism,
        problems.setting,
        start=problems.start,
        gradient=lambda x: oracle(x, logs[0].gradients),
        batches=(lambda x, _, slots: records(x, logs[0].gradients, slots)) if records else None,
        channel=channel,
        rng=rng,
        handlers=handlers,
        write_back=write_back,
        values=values,
    )
    logs.append(process.log)
    return process


def filled(slots: int, first: Integers, kinds: Sequence[tuple[Array, Integers]]) -> Array:
    """Batches that hold some copies of each gradient in turn, from the slot `first` on."""
    batch = empty_batch(kinds[0][0].shape, slots)
    places = (np.arange(slots) - first[:, None]) % slots
    for gradient, copies in kinds:
        trial, slot = np.nonzero((places >= 0) & (places < copies[:, None]))
        batch[trial, :, slot], places = gradient[trial], places - copies[:, None]
    return batch


class Probe(ProblemPairs):
    """Linear costs, given as arrays shaped like a state. P′'s gradient is P's plus `change`.

    A change can be of any size and to any number of agents, so a probe only learns how a mechanism
    responds. It refutes nothing. In the last `flipped` trials, the change takes a random sign at
    each gradient.
    """

    perturbations: Array | None = None
    base_size: Array | None = None

    def __init__(self, setting: Setting, gradient: Array, change: Array, flipped: int = 0) -> None:
        shape = (len(change), setting.network.size, setting.problem.dimension)
        self.setting, self.start = setting, np.zeros(shape)
        self._flipped = flipped
        self._gradients = [np.broadcast_to(g, shape) for g in (gradient, gradient + change)]

    def oracle(self, adjacent: bool) -> Oracle:
        """The gradients of one run of P, or of P′."""
        gradient = trials_innermost(self._gradients[adjacent])
        if not (adjacent and self._flipped):
            return lambda x, taken: gradient
        last, rng = np.s_[-self._flipped :], stream(0, "flips")
        signs: list[Array] = []
        plain = self._gradients[0][last]
        change = gradient[last] - plain

        def flipping(x: Array, taken: int) -> Array:
            while len(signs) <= taken:
                signs.extend(rng.choice([-1.0, 1.0], (256, self._flipped, 1, 1)))
            current = gradient.copy(order="K")
            current[last] = plain + signs[taken] * change
            return current

        return flipping


class PairBatch(ProblemPairs):
    """Adjacent pairs.

    Each pair fills `copies` trials in a row. With `jitter`, all the numbers of copy j shrink by
    about j times that share, which changes how they round and nothing else.

    `schedule` takes the number of gradients taken so far. It gives each trial a direction, along
    which P and P′ then lie on either side of their midpoint. That is no pair of costs, and
    refutes nothing until one is found that does the same.
    """

    def __init__(
        self,
        setting: Setting,
        adjacency: Adjacency,
        pairs: Sequence[Pair],
        seed: int,
        copies: int = 1,
        *,
        jitter: float = 0.0,
        schedule: Callable[[int], Array] | None = None,
    ) -> None:
        self.setting, self._adjacency, self._schedule = setting, adjacency, schedule
        drawn, starts, own_curvature = _instances(setting, seed)
        self._squeeze, self._smoothness = (
            Squeeze.of(own_curvature, setting.curvature),
            own_curvature[1],
        )
        each = np.repeat(np.arange(len(pairs)), copies)

        def column(values: Sequence[float]) -> Array:
            return np.array(values, dtype=np.float64)[each, None, None]

        targets = np.array([setting.network.position(pair.agent) for pair in pairs])
        self.targets: Integers = targets[each]
        is_target = np.arange(setting.network.size) == self.targets[:, None]
        if setting.together:
            linear = column([pair.is_linear for pair in pairs])[:, 0] > 0
            is_target |= linear & (np.array(setting.differing_records) > 0)
        directions = adjacency.unit(self._padded([pair.direction for pair in pairs]))
        self._functions = [
            (
                slice(n * copies, (n + 1) * copies),
                targets[n],
                offset_function(pair.change, directions[n]),
            )
            for n, pair in enumerate(pairs)
            if isinstance(pair.change, Ridge | Bumps)
        ]
        directions = directions * [[pair.change.kind in ("offset", "wave")] for pair in pairs]
        self._is_target = is_target[..., None]
        self._directions = trials_innermost(self._is_target * directions[each, None])
        waves = [p.change if isinstance(p.change, Wave) else Wave() for p in pairs]
        self._frequency = column([wave.frequency for wave in waves])
        self._waves = self._frequency.any()
        self._phase = column([wave.phase for wave in waves])
        self._share = column([(pair.base.centred or bool(pair.base.split)) / 2 for pair in pairs])
        shrink = 1 - jitter * 0.7390851 * (np.arange(len(each)) % copies)[:, None, None]
        self._size = column([pair.replaced.size or setting.delta for pair in pairs]) * shrink

        instances = np.array([pair.base.instance for pair in pairs])
        base = changed = drawn.take(instances)
        for trial, pair in enumerate(pairs):
            if isinstance(change := pair.change, DataChange):
                changed = changed.changed(change.kind, trial, int(targets[trial]), change.by)
        self._base = base.take(each)
        self._changed = None if changed is base else changed.take(each)
        from_zero = column([pair.base.centred or pair.base.gradient is not None for pair in pairs])
        self.start: Array = (1 - from_zero) * starts[instances[each]] * shrink
        self._curved = column(
            [1.0 if p.base.gradient is None else p.base.curvature or 0.0 for p in pairs]
        )
        self._linear, self._flattened = not self._curved.any(), (self._curved != 1).any()
        at_zero = np.zeros((len(each), 1, 1))
        if (from_zero * self._curved).any():
            at_zero = from_zero * self._base.gradient(np.zeros_like(self.start))
        self._at_zero = trials_innermost(at_zero) if at_zero.any() else None
        tilts = self._padded([pair.base.gradient or [] for pair in pairs])[each, None] * shrink
        self._others = np.array([pair.replaced.others or 0 for pair in pairs])[each]
        self._slots = np.array([pair.replaced.slot or 0 for pair in pairs])[each]
        self._crowd = tilts * self._is_target if self._others.any() else None
        if any(pair.replaced.own or pair.replaced.others for pair in pairs):
            own = (
                self._padded([p.replaced.own or p.base.gradient or [] for p in pairs])[each, None]
                * shrink
            )
            tilts = np.where(self._is_target, own, tilts * (self._others == 0)[:, None, None])
        for place, pair in enumerate(pairs):
            if pair.base.gradients:
                trials, tilts = each == place, tilts + np.zeros_like(self.start)
                theirs = self._padded(pair.base.gradients) * shrink[trials]
                tilts[trials] = np.where(self._is_target[trials], tilts[trials], theirs)
        self._tilt = trials_innermost(tilts) if tilts.any() else None
        # Centring subtracts a gradient of ordinary size, whose rounding stays behind.
        sizes = np.abs(self._curved * at_zero).max(axis=(1, 2))
        if adjacency.bounded:  # beside a large gradient, the change itself is not quite δ
            sizes = np.maximum(sizes, np.abs(tilts * self._is_target).max(axis=(1, 2)))
        self.base_size: Array | None = sizes / setting.delta if sizes.any() else None

        self._hessians = AddedHessians.of(setting, pairs, each, self.targets)
        scales = column([pair.perturbed * (pair.perturbation_scale or 1.0) for pair in pairs])[:, 0]
        perturbations = scales * ~is_target * perturbation(setting, seed)
        self.perturbations: Array | None = perturbations if perturbations.any() else None

    def change_all(self, sizes: Array) -> None:
        """Offset every agent by its entry of `sizes` times δ, and not the target alone."""
        self._directions = trials_innermost(sizes[..., None] * self._directions.sum(1)[:, None])

    def oracle(self, adjacent: bool) -> Oracle:
        """The gradients of one run. Runs of P and of P′ get the same minibatches."""
        base = self._base.oracle()
        return lambda x, taken: self._with_others(self._gradient(base, x, adjacent, taken))

    def record_oracle(self, adjacent: bool) -> RecordOracle | None:
        """Every record that has a gradient is in every batch."""
        if self._crowd is None and not self._slots.any():
            return None
        base, one = self._base.oracle(), np.ones_like(self._others)
        rest = [] if self._crowd is None else [(self._crowd, self._others)]
        return lambda x, taken, slots: filled(
            slots, self._slots, [(self._gradient(base, x, adjacent, taken), one), *rest]
        )

    def _with_others(self, gradient: Array) -> Array:
        if self._crowd is not None:
            gradient += self._others[:, None, None] * self._crowd
        return gradient

    def gradient(self, x: Array, adjacent: bool) -> Array:
        """The gradients of P′, or of P."""
        return self._with_others(self._gradient(self._base.gradient, x, adjacent, 0))

    def distance(self) -> float:
        """The largest distance between P's and P′'s gradients; infinite if it grows with x."""

        def at(radius: float) -> float:
            x = radius * stream(0, "distance").uniform(0.5, 1, self.start.shape)
            return float(
                self._adjacency.length(self.gradient(x, True) - self.gradient(x, False)).sum()
            )

        near = at(0)
        return math.inf if at(1e6) > near + 1e-6 * self._smoothness else near

    def _gradient(
        self, base: Callable[[Array], Array], x: Array, adjacent: bool, taken: int
    ) -> Array:
        if self._linear:
            gradient = np.zeros_like(x)
        else:
            costs = self._changed.gradient if adjacent and self._changed else base
            gradient = self._squeeze.applied(costs)(x).astype(np.float64)
            if self._at_zero is not None:
                gradient -= self._at_zero
            if self._flattened:
                gradient *= self._curved
        if self._hessians is not None:
            gradient += self._hessians.times(
                x, without_target=self._adjacency.removes and not adjacent
            )
        if self._tilt is not None:
            gradient += self._tilt
        offset = self._directions
        if self._schedule is not None:
            planned = self._schedule(taken)[:, None] * self._is_target
            middle = 0.0 if self._adjacency.removes else 0.5  # what is removed stays at zero
            gradient += self._size * (
                (middle - self._share) * offset + (adjacent - middle) * planned
            )
            return gradient
        if (size := self._moves[adjacent]) is None:
            return gradient
        if self._waves:
            along = (self._directions * x).sum(axis=(1, 2), keepdims=True)
            offset = offset * np.cos(self._frequency * along + self._phase)
        if self._functions:
            offset = offset.copy(order="K")
            for trials, target, function in self._functions:
                offset[trials, target] = function(x[trials, target])
        gradient += size * offset
        return gradient

    @cached_property
    def _moves(self) -> list[Array | None]:
        """How far P's gradient, and P′'s, lies along the offset. None if it stays where it is."""
        sizes = (self._size * (adjacent - self._share) for adjacent in (0, 1))
        return [size if size.any() else None for size in sizes]

    def _padded(self, vectors: Sequence[Sequence[float]]) -> Array:
        padded = np.zeros((len(vectors), self.setting.problem.dimension))
        for row, vector in zip(padded, vectors, strict=True):
            row[: len(vector)] = vector
        return padded
