"""The loss at the noise of one pair of inputs: the largest over the traces that can be afforded."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from audit.loss.tolerances import NEARLY, TIE
from audit.loss.verdict import Budget
from audit.programs.cut import shown
from audit.programs.cut.batches import Batches, Others, Poisson, orders_with
from audit.programs.cut.converting import conversions
from audit.programs.cut.crediting import Forcing, Tried, credited
from audit.programs.cut.figures import Figures
from audit.programs.cut.finding import candidates, ordered_records
from audit.programs.cut.records import Record, differing_records
from audit.programs.cut.runs import NoCutError, Run, Runner, change_between
from audit.programs.cut.steps import alike
from audit.programs.cut.tags import MANNERS
from audit.programs.cut.traces import Spread, Trace
from audit.programs.cut.uses import chances_of
from audit.programs.watching import Watched
from mechanisms.draws.patching import Patch
from mechanisms.draws.site import Place, in_words
from mechanisms.randomness import derive_seed
from reports.results import Cut, Doubt

_NOISES: tuple[Spread, ...] = ("typical", "lowest", "highest", "far")
_ENDS: tuple[Spread, ...] = ("lowest", "highest")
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
        batches, tried = self._batches()
        found = self._sampled(batches, tried) if batches and tried else None
        return found or self._unsampled()

    def _sampled(self, batches: Batches, first: Tried) -> AtNoise | None:
        """None if on some trace the inputs differ in more than that one record."""
        figures, others = Figures(self._claim), self._tossing - {batches.place}
        rest = others or self._choices - {batches.place} or self._runs[0].streams.own_seeds
        count = self._affordable(_THRIFT, self._least(others) if rest else 1)
        if isinstance(batches, Poisson) and (count > 1 or batches.singly):
            everyone = Forcing(self._runner, batches, self._first, "present")
            if everyone.without_record() is None:
                return None
        figures.add(first)
        plans: list[tuple[Trace, Others]] = [
            (t, "covering") for t in self._traces(count, others)[1:]
        ]
        if count > 1 and self._may_be_alone(batches):
            plans.append((self._first, "absent"))
        for trace, company in plans:
            if not (
                tried := credited(Forcing(self._runner, batches, self._ordering(trace, 0), company))
            ):
                return None
            figures.add(tried)
        found = self._found(figures, count, others, batches.words)
        return replace(found, samples=in_words(batches.place))

    def _unsampled(self) -> AtNoise:
        """For an observer who is told every choice."""
        figures, first = Figures(self._claim), self._told(self._first)
        least = self._least(self._tossing) if self._alone or self._choices else 1
        count = self._affordable(1 if self._alone else _THRIFT, least)
        steady = not self._choices and count >= shown.FEWEST_TRACES
        places = shown.places_shown(first.reference) if steady else np.zeros(0, np.int64)
        figures.add(first)
        for trace in self._traces(count, self._tossing)[1:]:
            figures.add(tried := self._told(trace))
            steady = steady and alike(tried.change, first.change)
            steady = steady and np.array_equal(shown.places_shown(tried.reference), places)
        lines = [in_words(place) for place in self._ordered]
        sampling = (
            f"{lines[0]} shuffles the records, which is not a Poisson sample" if lines else None
        )
        found = self._found(figures, count, self._tossing, sampling)
        if not found.doubts and count >= shown.FEWEST_TRACES and not found.meets(self._claim):
            fixed = steady and shown.shows_all(first.reference, places)
            found.lower = self._lower(first if fixed else None, count)
        return found

    def _found(
        self, figures: Figures, count: int, tossing: set[Place], sampling: str | None
    ) -> AtNoise:
        untried = [*tossing] if 2 ** len(tossing) >= count and tossing else []
        for place, orders in self._runs[0].chooser.orders.items():
            rotated = self._choices - self._runs[0].chooser.dropouts == {place}
            if place not in self._ordered and max(orders, default=(0, 0))[0] > (
                count if rotated else 1
            ):
                untried.append(place)
        doubts = list(self._runner.doubts.values())
        doubts += [Doubt(cause="random-choices", detail=in_words(min(untried)))] if untried else []
        if self._runner.always_raised and self._runner.inputs[0].output.error is None:
            doubts.append(Doubt(cause="branches"))
        worst = figures.worst
        details = Cut(
            traces=figures.traces, sites=figures.sites, sampling=sampling, credited=worst.sampled
        )
        return AtNoise(worst.epsilon, worst.own, details, doubts)

    def _batches(self) -> tuple[Batches | None, Tried | None]:
        """The first way of picking records that the runs bear out, and its first trace."""
        if not self._tossing and not self._ordered:
            return None, None
        for batches in candidates(self._runner, self._runs, self._records, self._first):
            if tried := credited(
                Forcing(self._runner, batches, self._ordering(self._first, 0), "covering")
            ):
                return batches, tried
        return None, None

    @cached_property
    def _tossing(self) -> set[Place]:
        calls = [item for run in self._runs for item in run.chooser.uniforms.items()]
        return {place for place, own in calls if len(chances_of(own))}

    @cached_property
    def _choices(self) -> set[Place]:
        chooser = self._runs[0].chooser
        return {*self._tossing, *chooser.orders, *chooser.dropouts}

    def _least(self, tossing: set[Place]) -> int:
        """Enough for each way to put the lines' coins at their ends, and for dropout."""
        return min(max(_FEWEST, 2 ** len(tossing) + 2), _MOST)

    def _affordable(self, weight: int, least: int) -> int:
        ticks = _STEPS_IN_AN_OPERATION * self._runs[0].ledger.ticks
        most = min(_MOST, self._caller.most_calls // (20 * weight))
        return max(least, min(most, int(_STEPS / weight / (self._caller.work + ticks))))

    def _traces(self, count: int, tossing: set[Place]) -> list[Trace]:
        """The first is typical. The coins' ends come next, and then far and typical in turn."""
        most_far, traces = 4 * len(self._runs[0].ledger.draws) + 64, [self._first]
        ends = itertools.product(_ENDS, repeat=len(tossing))
        for number in range(1, count):
            noise = _NOISES[number if number < len(_NOISES) else 3 * (number % 2)]
            spreads = next(ends, None) or (_NOISES[3 * (number % 3 > 0)],) * len(tossing)
            coins = dict(zip(sorted(tossing), spreads, strict=True))
            dropping = number == self._least(tossing) - 1
            seed = derive_seed(self._runner.seed, number)
            turn = max(number - 2 ** len(tossing), 0) if tossing else number
            traces.append(Trace(seed, noise, coins, dropping, turn, {}, most_far))
        return traces

    def _ordering(self, trace: Trace, side: int) -> Trace:
        """The record goes to the ends of each order first: 0, −1, 1, −2 and so on."""
        position = (trace.turn + 1) // 2 * (-1) ** trace.turn
        forced = {
            place: orders_with(record, side, trace.seed, lambda _: position)
            for place, record in self._ordered.items()
        }
        return replace(trace, forced=forced)

    def _told(self, trace: Trace) -> Tried:
        if trace is self._first and not self._ordered:
            return Tried(self._runs[0], change_between(*self._runs))
        reference = self._runner.reference(self._ordering(trace, 0))
        return Tried(reference, self._runner.change(reference, self._ordering(trace, 1)))

    def _may_be_alone(self, batches: Batches) -> bool:
        """Whether a batch with no other record is likely enough to count beside dp_delta."""
        empty = batches.steps * (1 - batches.rate) ** (max(batches.record.counts) - 1)
        return isinstance(batches, Poisson) and empty >= NEARLY * self._claim.dp_delta

    def _lower(self, fixed: Tried | None, count: int) -> float:
        if self._caller.foreign or self._caller.concurrency.unfollowed:
            return 0.0
        if fixed:
            return shown.fixed_loss(fixed.reference, fixed.change, self._claim.dp_delta)
        if len(self._runs[0].chooser.orders) == len(self._ordered) == 1:
            ((place, record),) = self._ordered.items()
            if max(record.counts) <= 10 * count:
                with suppress(NoCutError):
                    traces = self._traces(count, set())
                    return (
                        shown.shuffled_loss(
                            self._runner, place, record, traces, self._claim.dp_delta
                        )
                        or 0.0
                    )
        return 0.0
