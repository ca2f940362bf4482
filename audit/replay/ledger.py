"""Adds up a replay: distances for sensitivity, and distances over scales for privacy loss."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal, TypeAlias

import numpy as np

from audit.loss.events import Shifts
from audit.loss.tolerances import DOUBLE
from audit.replay.gaps import Comparison, Gap, MessageShifts, Span, spans
from audit.replay.lockstep import sent_in
from audit.replay.rounding import as_slice
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.draws.laws import law_of
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import DivergedError

Cause: TypeAlias = Literal["fork", "rescaled", "bare"]
"""Why a difference has no finite loss: control flow, noise that depends on data, or no noise."""

_LARGEST_RATIO = 1e140


@dataclass(frozen=True)
class Mismatch:
    """The first difference of one kind in a trial, with the place, row and column of its entry."""

    iteration: int
    message: str
    agent: int
    entry: tuple[int, int, int] = (0, 0, 0)
    is_sum: bool = False


class Ledger:
    """Totals for each iteration (rows) and trial (columns).

    Attributes:
        state, sent: L1 distances between the states, and between all that was sent.
        state_slack, sent_slack: How much of each can be rounding.
        pure, impure: Σ distance/scale over the observed messages whose noise gives a pure ε, and
            over those whose noise gives none. `laws` names the laws of both.
        certain: Σ distance/scale over both kinds, with rounding taken off.
        signal: The same sum of squares, each times its law's Fisher information. That is what
            matters at a dp_delta, and to an attack.
        bare: How far observed messages with no noise moved, and how far the scales of noise did.
        last_bit: The loss from an error in the last bit of one entry of each message that moved.
        blurred: A message with no noise that moved, but by no more than rounding could.
        hidden_moved: A message that moved where the observer does not read it.
        shifts: Every difference in the trials `kept`.
        lost: The trials whose values went out of range.
    """

    def __init__(
        self,
        comparisons: Iterable[Comparison],
        trials: int,
        iterations: int,
        *,
        kept: slice | None = None,
        lost: Mask | None = None,
        watch: Callable[[Span], None] | None = None,
    ) -> None:
        def table() -> Array:
            return np.zeros((iterations + 1, trials))

        self.state, self.state_slack, self.sent, self.sent_slack = (table() for _ in range(4))
        self.pure, self.impure, self.certain, self.signal = (table() for _ in range(4))
        self.bare, self.last_bit = table(), table()
        self.resolved, self.unresolved = table() > 0, table() > 0
        self.mismatches: list[dict[Cause, Mismatch]] = [{} for _ in range(trials)]
        self.shifts: list[MessageShifts] = []
        self.laws: set[str] = set()
        self.variables: list[str] = []
        self.blurred: str | None = None
        self.anything_observed = False
        self.hidden_moved: str | None = None
        self.iterations, self.roundoff = iterations, DOUBLE
        self.diverged: str | None = None
        self.lost = np.zeros(trials, dtype=bool) if lost is None else lost
        self._kept = kept
        self._first_seen: dict[Cause, Integers] = {}
        self.enter(comparisons, watch)

    def enter(
        self, comparisons: Iterable[Comparison], watch: Callable[[Span], None] | None = None
    ) -> None:
        """Add some iterations. `watch` is shown those that are within the run."""
        try:
            with np.errstate(over="ignore"):
                for span in spans(comparisons, self.iterations):
                    if watch and span.first.iteration <= self.iterations:
                        watch(span)
                    self._add(span)
        except DivergedError as error:
            self.diverged = str(error)

    def _add(self, span: Span) -> None:
        first, rows, rounding = span.first, span.rows, span.rounding
        if first.fork is not None:
            for mismatches in self.mismatches:
                mismatches["fork"] = Mismatch(first.iteration, first.fork, -1)
            return
        self.roundoff, shift = rounding.roundoff, span.state_shift
        agents = np.flatnonzero(shift.any(axis=(0, 2)))
        if len(agents):
            shift = shift[:, as_slice(agents)]
            allowance = rounding.allowance(shift, rounding.sizes(agents, shift.shape[2]))
            self.state[rows] = _totals(span, np.abs(shift))
            self.state_slack[rows] = _totals(span, allowance * (shift != 0))
        messages = max((sent_in(led) for led, _ in span.steps), key=len)
        if len(messages) > len(self.variables):
            self.variables = [message.name for message in messages]
        self.anything_observed |= any(each.anything_observed for each in span.comparisons)
        counted, earlier = first.iteration <= self.iterations, len(self.shifts)
        for gap in span.gaps:
            self.sent[rows] += _totals(span, gap.raw)
            self.sent_slack[rows] += _totals(span, gap.allowance * (gap.raw > 0))
            if counted and gap.observed:
                self._spend(span, gap)
            elif counted and gap.distance.any():
                self.hidden_moved = gap.sent.name
        self.shifts[earlier:] = sorted(self.shifts[earlier:], key=attrgetter("iteration"))

    def _spend(self, span: Span, gap: Gap) -> None:
        rows, moved, noisy = span.rows, gap.raw > 0, gap.scale > 0
        if gap.rescaled is not None:
            self._note("rescaled", span, gap, gap.rescaled > 0)
            self.bare[rows] += _totals(span, gap.rescaled)
        self.resolved[rows] |= span.anywhere(gap.distance > 0)
        self.unresolved[rows] |= span.anywhere(moved)
        if not noisy.all():
            self._note("bare", span, gap, (gap.distance > 0) & ~noisy)
            self.bare[rows] += _totals(span, gap.distance * ~noisy)
            live = slice(None) if span.first.lost is None else ~span.first.lost
            if self.blurred is None and span.by_iteration(moved & ~noisy)[:, live].any():
                self.blurred = gap.sent.name
            if not noisy.any():
                return
        divisor = np.where(noisy, gap.scale, np.inf)
        ratios = np.minimum(gap.distance / divisor, _LARGEST_RATIO)
        certain = np.minimum(np.maximum(gap.raw - gap.allowance, 0) / divisor, _LARGEST_RATIO)
        law = law_of(gap.sent.noise) or Laplace  # noise of no known law only ranks the pairs
        if ratios.any():
            self.laws.add(law.name)
        (self.pure if law.pure else self.impure)[rows] += _totals(span, ratios)
        self.certain[rows] += _totals(span, certain)
        self.signal[rows] += law.information * _totals(span, certain * certain)
        # A difference that was rounded away in one trial shows in another.
        movable = span.by_iteration(moved).any(axis=1, keepdims=True)
        last_bit = np.where(movable, span.by_iteration(gap.sizes / divisor), 0.0).max(axis=(2, 3))
        self.last_bit[rows] += 2 * self.roundoff * last_bit
        if self._kept is not None:
            self._keep(span, gap, np.copysign(ratios, gap.shift), certain, law.name)

    def _keep(self, span: Span, gap: Gap, ratios: Array, certain: Array, law: str) -> None:
        step, trial, row, column = np.nonzero(span.by_iteration(ratios)[:, self._kept])
        trial = np.arange(len(self.lost))[self._kept][trial]
        at = step * len(self.lost) + trial, row, column
        ratios, certain, rows, senders = ratios[at], certain[at], gap.rows[row], gap.senders[row]
        noisy = span.anywhere(np.broadcast_to(gap.scale > 0, gap.shift.shape)).any(axis=1)
        ends, form = np.searchsorted(step, np.arange(len(span.steps) + 1)).tolist(), gap.sent.form
        for n in np.flatnonzero(noisy).tolist():
            own, k = slice(ends[n], ends[n + 1]), span.first.iteration + n
            where = trial[own], rows[own], column[own]
            self.shifts.append(
                MessageShifts(
                    k, gap.place, form, law, where, senders[own], ratios[own], certain[own]
                )
            )

    def _note(self, cause: Cause, span: Span, gap: Gap, where: Mask) -> None:
        if not where.any():
            return
        seen = self._first_seen.setdefault(cause, np.full(len(self.lost), self.iterations + 1))
        by_iteration = span.by_iteration(where)
        shown = span.anywhere(where)
        steps = shown.argmax(axis=0)
        for trial in np.flatnonzero(shown.any(axis=0) & (span.first.iteration + steps < seen)):
            row, column = divmod(int(by_iteration[steps[trial], trial].argmax()), where.shape[2])
            seen[trial] = k = span.first.iteration + int(steps[trial])
            entry = gap.place, int(gap.rows[row]), column
            agent, is_sum = int(gap.senders[row]), gap.sent.readers == "aggregator"
            self.mismatches[trial][cause] = Mismatch(k, gap.sent.name, agent, entry, is_sum)

    @property
    def forked(self) -> bool:
        """Whether the two runs parted. That holds for a whole batch, whichever trial caused it."""
        return "fork" in self.mismatches[0]

    def spent(self, squared: bool) -> Array:
        """What adds up over iterations: squares at a dp_delta, and else the ratios themselves."""
        return self.signal if squared else self.certain

    def strengths(self, squared: bool, rows: slice = slice(None)) -> Array:
        """One number for each trial, for a search to raise. What has no noise counts most."""
        spent = self.spent(squared)[rows].sum(axis=0)
        strengths: Array = (np.sqrt(spent) if squared else spent) + 1e40 * self.bare[rows].sum(0)
        return np.where(self.lost, 0.0, strengths)

    def event(self, trial: int = 0) -> Shifts:
        """The certain shifts of a trial that was kept."""
        parts = [shifts.certain[shifts.where[0] == trial] for shifts in self.shifts]
        laws = np.repeat([shifts.law for shifts in self.shifts], list(map(len, parts)))
        return Shifts.of(np.concatenate([np.zeros(0), *parts]), laws)

    def unresolved_from(self, trial: int) -> int | None:
        """The iteration from which all a trial's differences could be rounding."""
        end = int(np.flatnonzero(self.resolved[:, trial]).max(initial=-1)) + 1
        return end + 1 if self.unresolved[end:, trial].any() else None

    def still_growing(self, trial: int) -> bool:
        """Whether the last tenth of what could be resolved adds over 0.1% of a trial's loss."""
        spent = self.pure[:, trial] + self.impure[:, trial] ** 2
        return still_growing(spent[: (self.unresolved_from(trial) or self.iterations + 1) - 1])


def still_growing(spent: Array) -> bool:
    """Whether the last tenth of these iterations adds over 0.1% of their loss."""
    return bool(spent[len(spent) - max(len(spent) // 10, 1) :].sum() > 1e-3 * spent.sum())


def horizon(signal: Array) -> int:
    """How many iterations hold 99% of the signal, or enough for certainty, and a few more."""
    total = np.cumsum(signal)
    return min(int(np.searchsorted(total, min(0.99 * total[-1], 1000))) + 5, len(signal))


def _totals(span: Span, values: np.ndarray) -> Array:
    """The sum over each trial's entries, with a row for each iteration."""
    return span.by_iteration(np.add.reduce(values, axis=(1, 2)))
