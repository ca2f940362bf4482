"""How likely an adversary's view is, under each of some hypotheses about one person.

As in differential privacy, the adversary knows the starts and everyone else's rows. It runs the
mechanism under each hypothesis on the messages that it heard, and weighs the gaps by their noise.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from attacks.adversary import Adversary
from attacks.shadow.run import ShadowRun
from attacks.view import Listener, Observation
from audit.checks.people.tables import table_of, without
from audit.planning.experiment import Experiment
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.noise import Noise
from mechanisms.problems.empirical import EmpiricalCosts
from mechanisms.problems.records import packed
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import launch

_ENTRIES_AT_ONCE = 4_000_000
_Place: TypeAlias = tuple[Adversary, int, int]
"""An adversary, an iteration, and a message's place in it."""


@dataclass(frozen=True)
class Gaps:
    """One message's readable rows, less their mean under each hypothesis.

    Attributes:
        values: Shaped (hypotheses, trials, rows, width). Hypothesis 0 is that the person is absent.
        noise, scale: What is declared on them, if anything.
    """

    place: _Place
    values: Array
    noise: Noise | None
    scale: Array
    size: float


class _SupposedBatches:
    """The adversary's own batches, which are the same for each hypothesis.

    The person's records are put in more often than their rate, so that their effect always shows.

    Attributes:
        share: The rate over that raised one, by which their effect is to be scaled back.
    """

    def __init__(self, costs: EmpiricalCosts, own: Mask, seed: int) -> None:
        self._costs, self._own, self._rng = costs, own, stream(seed, "supposed batches")
        self._most = own.sum(axis=2).max(axis=1).clip(1)
        self.share: Array = np.ones(len(own))

    def __call__(self, x: Array, rate: float, slots: int) -> Array:
        records = self._own.shape[2]
        room = np.inf if slots == records else (slots - rate * records) / 2
        raised = np.clip(room / self._most, rate, 1.0)
        self.share = rate / raised
        coins = self._rng.random(self._own.shape[1:])
        inside = (coins < rate) | (self._own & (coins < raised[:, None, None]))
        return self._costs.record_gradients(x, packed(inside, slots))


def gaps_of(
    experiment: Experiment,
    truth: EmpiricalCosts,
    about: Integers,
    hypotheses: Sequence[EmpiricalCosts],
    adversaries: Sequence[Adversary],
    seed: int,
    guessing: int,
) -> Iterator[Gaps]:
    """Run the mechanism on `truth`. In trial t, the hypotheses are about the person `about[t]`.

    `guessing` seeds the adversary's own batches. Two sides that are compared must share it, or
    their scores would differ for that reason alone.
    """
    run, (table, persons) = experiment.simulation, table_of(experiment)
    start = stream(seed, "start").standard_normal((len(about), run.network.size, table.dimension))
    real = launch(run.mechanism, run.setting, truth, start, seed)
    owners = table.owners_of_records(persons)
    supposed, shadows = [without(table, persons, about), *hypotheses], {}
    for adversary in adversaries:
        batches = [
            _SupposedBatches(own, owners == about[:, None, None], guessing) for own in supposed
        ]
        shadows[adversary] = (
            batches[0],
            [
                ShadowRun(run.mechanism, run.setting, start, costs.gradient, batches=own)
                for costs, own in zip(supposed, batches, strict=True)
            ],
        )
    listeners = {adversary: Listener(adversary, run.network) for adversary in adversaries}
    for _ in range(run.iterations):
        step = real.advance()
        for adversary, (first, own) in shadows.items():
            yield from _compared(adversary, listeners[adversary].observe(step), own, first)


def _compared(
    adversary: Adversary, seen: Observation, shadows: Sequence[ShadowRun], batches: _SupposedBatches
) -> Iterator[Gaps]:
    followed = [shadow.follow_all(seen)[1] for shadow in shadows]
    for place, versions in enumerate(zip(*followed, strict=False)):
        heard, absent = versions[0]
        if heard.known.any():
            means = np.stack([own.mean[:, heard.known] for _, own in versions])
            means = means[0] + batches.share[:, None, None] * (means - means[0])
            scale = absent.noise.scale if absent.noise else 0.0
            values = heard.values[:, heard.known]
            yield Gaps(
                (adversary, seen.iteration, place),
                values - means,
                absent.noise,
                np.broadcast_to(scale, absent.mean.shape)[:, heard.known],
                float(np.abs(values).max()),
            )


def in_parts(experiment: Experiment, trials: int) -> list[Integers]:
    """The trials, in parts whose weights and batches of records fit in memory."""
    table, _ = table_of(experiment)
    size = max(_ENTRIES_AT_ONCE // max(experiment.source.width, table.rows), 1)
    return np.split(np.arange(trials), range(size, trials, size))


@dataclass
class NoiseModel:
    """The spread of each message about the true hypothesis, as measured on other trials."""

    squares: dict[_Place, list[Array]] = field(default_factory=dict)
    declared: dict[_Place, Array] = field(default_factory=dict)

    def learn(self, gaps: Gaps, true: int) -> None:
        """Take in a message, and which hypothesis holds."""
        rounding = (1e-10 * gaps.size) ** 2 + 1e-200
        squares = (gaps.values[true] ** 2).mean(axis=2) + rounding
        self.squares.setdefault(gaps.place, []).append(squares)
        unit = gaps.noise.unit_variance if gaps.noise else 0.0
        self.declared[gaps.place] = unit * (gaps.scale**2).mean(axis=(0, 2))

    def variances(self, place: _Place) -> Array:
        """For each row."""
        return np.asarray(np.concatenate(self.squares[place]).mean(axis=0))

    def is_declared(self, place: _Place) -> Mask:
        """For each row, whether its declared noise explains most of its spread."""
        return np.asarray(self.variances(place) < 1.5 * self.declared[place])

    def log_likelihoods(self, gaps: Gaps) -> Array:
        """Shaped (hypotheses, trials), up to a constant. Other noise is taken as Gaussian."""
        if gaps.place not in self.squares or gaps.values.shape[2] != len(self.declared[gaps.place]):
            return np.zeros(gaps.values.shape[:2])
        logs = -(gaps.values**2) / (2 * self.variances(gaps.place)[:, None])
        if gaps.noise:
            exact = self.is_declared(gaps.place)[:, None] & (gaps.scale > 0)
            units = gaps.values / np.where(exact, gaps.scale, 1.0)
            logs = np.where(exact, gaps.noise.unit_log_density(units), logs)
        return np.asarray((logs - logs[0]).sum(axis=(2, 3)))


def calibrate(
    experiment: Experiment, about: Integers
) -> tuple[NoiseModel, Mapping[Adversary, Array]]:
    """Run on the whole table. Also gives, for each trial, how far its person moves each view.

    That is the squared shift, in standard deviations of the noise.
    """
    (table, persons), adversaries = table_of(experiment), list(experiment.threats)
    model, shifts = NoiseModel(), dict[_Place, list[tuple[Integers, Array]]]()
    for number, part in enumerate(in_parts(experiment, len(about))):
        whole = without(table, persons, np.full(len(part), -1))
        seed = derive_seed(experiment.source.seed, "people", "calibration", number)
        guessing = derive_seed(seed, "guessing")
        for gaps in gaps_of(experiment, whole, about[part], [whole], adversaries, seed, guessing):
            model.learn(gaps, true=1)
            moved = ((gaps.values[1] - gaps.values[0]) ** 2).sum(axis=2)
            shifts.setdefault(gaps.place, []).append((part, moved))
    exposures = {adversary: np.zeros(len(about)) for adversary in adversaries}
    for place, parts in shifts.items():
        for part, moved in parts:
            exposures[place[0]][part] += moved @ (1 / model.variances(place))
    return model, exposures
