"""The loss at the noise of one pair of inputs: the largest over the traces that can be afforded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from audit.loss.tolerances import NEARLY, TIE
from audit.loss.verdict import Budget
from audit.programs.cut import shown
from audit.programs.cut.batches import Batches, Poisson, orders_with
from audit.programs.cut.crediting import Tried, credited
from audit.programs.cut.figures import Figures
from audit.programs.cut.finding import candidates, ordered_records
from audit.programs.cut.records import Record, differing_records
from audit.programs.cut.runs import NoCutError, Run, Runner, change_between
from audit.programs.cut.stand_ins import conversions
from audit.programs.cut.steps import alike
from audit.programs.cut.tags import MANNERS
from audit.programs.cut.traces import Spread, Trace
from audit.programs.cut.uses import chances_of
from audit.programs.watching import Watched
from mechanisms.draws.patching import Patch
from mechanisms.draws.site import Place, in_words
from mechanisms.randomness import derive_seed
from reports.results import Cut, Doubt

_SPREADS: tuple[tuple[Spread, Spread], ...] = (
    ("typical", "typical"),
    ("lowest", "lowest"),
    ("highest", "highest"),
    ("far", "far"),
    ("typical", "lowest"),
    ("typical", "highest"),
)
"""Of the noise and of the coins, in the first traces. The rest are typical and far in turn."""
_FEWEST, _MOST, _STEPS = 4, 48, 2e6
_STEPS_IN_AN_OPERATION, _THRIFT = 200, 8
"""The work of following one operation; and how many times fewer traces are tried if each takes the
runs that credit sampling, or if replay is still to come."""


@dataclass
class AtNoise:
    """What the cut found.

    Attributes:
        epsilon, own: The loss as an ε, and in the claim's currency. Both are None without a cut.
        doubts: Why there is no figure, or why it may not bound the loss of the output.
        lower: A lower bound on the loss of the output, where that shows every released value.
        samples: The line at which the function samples records, which replay cannot follow.
        final: Whether enough traces were tried for it to decide alone.
    """

    epsilon: float | None = None
    own: float | None = None
    details: Cut | None = None
    doubts: list[Doubt] = field(default_factory=list)
    lower: float = 0.0
    samples: str | None = None
    final: bool = False

    def meets(self, claim: Budget) -> bool:
        """Whether it shows that the claim holds on the traces that were tried."""
        if self.own is None or claim.epsilon is None or self.doubts:
            return False
        return self.own <= claim.level * (1 + TIE)


def cut_at_noise(
    inputs: tuple[Watched, Watched], claim: Budget, seed: int, *, alone: bool
) -> AtNoise:
    """The best of the manners. A function that does much work gets only the first that succeeds.

    Unless the cut must decide `alone`, or finds that records are sampled, it tries few traces.
    """
    caller, found = inputs[0].caller, list[AtNoise]()
    caller.stage = "cutting at the noise"
    with Patch(conversions(), ()):
        for manner in MANNERS:
            runner = Runner(inputs, manner, derive_seed(seed, "cut"))
            try:
                found.append(last := _Cutter(runner, claim, alone).cut())
            except NoCutError as error:
                found.append(last := AtNoise(doubts=[*runner.doubts.values(), error.doubt]))
            dear = caller.work * _THRIFT >= _STEPS
            enough = dear or claim.epsilon is None or not (alone or last.samples)
            if (
                last.meets(claim)
                or last.lower
                or (enough and last.own is not None and not last.doubts)
            ):
                break
            if dear and not alone and not last.samples:
                break
    best = min(found, key=lambda each: (each.own is None, bool(each.doubts), each.own or 0.0))
    return replace(best, final=alone or best.samples is not None)


class _Cutter:
    def __init__(self, runner: Runner, claim: Budget, alone: bool) -> None:
        self._alone = alone
        self._runner, self._claim, self._caller = runner, claim, runner.inputs[0].caller
        self._first = Trace(derive_seed(runner.seed, 0))
        reference = runner.reference(self._first)
        if not runner.control(reference, self._first):
            runner.handed(reference, self._first)
            raise NoCutError(self._unrepeated(reference))
        self._runs = reference, runner.handed(reference, self._first)
        self._ordered = (
            ordered_records(self._runs, self._records) if reference.chooser.orders else {}
        )

    @cached_property
    def _records(self) -> list[Record]:
        return differing_records(*(watched.copy() for watched in self._runner.inputs))

    def _unrepeated(self, reference: Run) -> Doubt:
        if unfollowed := self._caller.concurrency.unfollowed:
            return Doubt(cause="unseeded", detail=unfollowed)
        if reference.ledger.draws:
            return Doubt(cause="lost-noise", detail=in_words(reference.ledger.draws[0].place))
        return Doubt(cause="unseeded", detail="the same draws give different outputs")

    def cut(self) -> AtNoise:
        figures, first = Figures(self._claim), self._runs[0]
        batches, tried = self._batches()
        tried = tried or self._told(self._first)
        figures.add(tried)
        steady, places = True, shown.places_shown(tried.reference)
        weight = 1 if self._alone and not batches else _THRIFT
        count = self._affordable(weight, self._least(batches) if self._alone or batches else 1)
        for trace in list(self._traces(count))[1:]:
            own = batches and credited(self._runner, batches, self._ordering(trace, 0), "covering")
            figures.add(other := own or self._told(trace))
            steady = steady and alike(other.change, tried.change)
            steady = steady and np.array_equal(shown.places_shown(other.reference), places)
        if batches and count > 1 and self._may_be_alone(batches):
            alone = credited(self._runner, batches, self._first, "absent")
            figures.add(alone or self._told(self._first))
        worst, doubts = figures.worst, list(self._runner.doubts.values())
        for place, orders in first.chooser.orders.items():
            if place not in self._ordered and max(orders, default=(0, 0))[0] > count:
                doubts.append(Doubt(cause="random-choices", detail=in_words(place)))
        sampling = batches.words if batches and worst.sampled else self._uncredited(batches)
        details = Cut(
            traces=figures.traces, sites=figures.sites, sampling=sampling, credited=worst.sampled
        )
        found = AtNoise(
            worst.epsilon,
            worst.own,
            details,
            doubts,
            samples=in_words(batches.place) if batches else None,
        )
        if not doubts and count >= shown.FEWEST_TRACES and not found.meets(self._claim):
            fixed = steady and not first.chooser.orders and shown.shows_all(first, places)
            found.lower = self._lower(tried if fixed else None, count)
        return found

    def _batches(self) -> tuple[Batches | None, Tried | None]:
        """The first way of picking records that the runs bear out, and its first trace."""
        if not self._tossing and not self._ordered:
            return None, None
        for batches in candidates(self._runner, self._runs, self._records, self._first):
            if tried := credited(self._runner, batches, self._first, "covering"):
                return batches, tried
        return None, None

    @cached_property
    def _tossing(self) -> set[Place]:
        calls = [item for run in self._runs for item in run.chooser.uniforms.items()]
        return {place for place, own in calls if len(chances_of(own))}

    def _least(self, batches: Batches | None) -> int:
        """One trace will do only if sampling is all that is random beside the noise."""
        first = self._runs[0]
        choices = {*self._tossing, *first.chooser.orders, *first.chooser.dropouts}
        return (
            1 if batches and choices == {batches.place} and not first.streams.own_seeds else _FEWEST
        )

    def _affordable(self, weight: int, least: int) -> int:
        ticks = _STEPS_IN_AN_OPERATION * self._runs[0].ledger.ticks
        most = min(_MOST, self._caller.most_calls // (20 * weight))
        return max(least, min(most, int(_STEPS / weight / (self._caller.work + ticks))))

    def _traces(self, count: int) -> Iterator[Trace]:
        most_far = 4 * len(self._runs[0].ledger.draws) + 64
        for number in range(count):
            noise, coins = _SPREADS[number if number < len(_SPREADS) else 3 * (number % 2)]
            seed = derive_seed(self._runner.seed, number)
            yield Trace(seed, noise, coins, self._tossing, number, {}, most_far)

    def _ordering(self, trace: Trace, side: int) -> Trace:
        """The record goes to the ends of each order first: 0, −1, 1, −2 and so on."""
        position = (trace.turn + 1) // 2 * (-1) ** trace.turn
        forced = {
            place: orders_with(record, side, trace.seed, lambda _: position)
            for place, record in self._ordered.items()
        }
        return replace(trace, forced=forced)

    def _told(self, trace: Trace) -> Tried:
        """For an observer who is told every choice."""
        if trace is self._first and not self._ordered:
            return Tried(self._runs[0], change_between(*self._runs))
        reference = self._runner.reference(self._ordering(trace, 0))
        return Tried(reference, self._runner.change(reference, self._ordering(trace, 1)))

    def _may_be_alone(self, batches: Batches) -> bool:
        """Whether a batch with no other record is likely enough to count beside dp_delta."""
        empty = batches.steps * (1 - batches.rate) ** (max(batches.record.counts) - 1)
        return isinstance(batches, Poisson) and empty >= NEARLY * self._claim.dp_delta

    def _uncredited(self, batches: Batches | None) -> str | None:
        if batches:
            return batches.words
        if place := next(iter(self._ordered), None):
            return f"{in_words(place)} shuffles the records, which is not a Poisson sample"
        return None

    def _lower(self, fixed: Tried | None, count: int) -> float:
        if self._caller.foreign or self._caller.concurrency.unfollowed:
            return 0.0
        if fixed:
            return shown.fixed_loss(fixed.reference, fixed.change, self._claim.dp_delta)
        if len(self._runs[0].chooser.orders) == len(self._ordered) == 1:
            ((place, record),) = self._ordered.items()
            if max(record.counts) <= 10 * count:
                with suppress(NoCutError):
                    traces = list(self._traces(count))
                    return (
                        shown.shuffled_loss(
                            self._runner, place, record, traces, self._claim.dp_delta
                        )
                        or 0.0
                    )
        return 0.0
