"""How two runs differ in one iteration, or in a span of iterations that are alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from audit.replay.rounding import Rounding
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.errors import DivergedError
from mechanisms.trace import Form, Message, Step

_SPAN_ENTRIES = 12_000
"""A span's arrays hold about this many numbers, so that several stay in cache."""


@dataclass
class Gap:
    """One message in the two runs. The arrays hold only the `rows` that differ in some trial.

    Attributes:
        place: Its position among the messages of its iteration.
        observed: Whether the observer reads these rows.
        shift, other_mean: mean′ − mean, and mean′.
        peak: The largest that each entry has been under P.
        scale: That of the declared noise under P, or 0.
        rescaled: By how much the declared noise differs in scale, or in kind. None if it does not.
    """

    sent: Message
    other: Message
    place: int
    observed: bool
    rows: Integers
    senders: Integers
    shift: Array
    other_mean: Array
    peak: Array
    scale: Array
    rounding: Rounding
    rescaled: Array | None = None

    @cached_property
    def sizes(self) -> Array:
        """How large the numbers behind each entry are."""
        sizes: Array = np.maximum(self.peak, np.abs(self.other_mean))
        np.maximum(sizes, self.rounding.sizes(self.senders, sizes.shape[2]), out=sizes)
        return sizes

    @cached_property
    def allowance(self) -> Array:
        """The most of each shift that can be rounding."""
        return self.rounding.allowance(self.shift, self.sizes)

    @cached_property
    def raw(self) -> Array:
        """|mean − mean′|."""
        return np.abs(self.shift)

    @cached_property
    def distance(self) -> Array:
        """`raw`, but 0 where rounding can explain it."""
        return self.raw * (self.raw > self.allowance)

    def take(self, kept: Mask) -> "Gap":
        """Some of its rows."""
        return replace(
            self,
            rows=self.rows[kept],
            senders=self.senders[kept],
            shift=self.shift[:, kept],
            other_mean=self.other_mean[:, kept],
            peak=self.peak[:, kept],
            scale=self.scale[:, kept] if self.scale.ndim else self.scale,
            rescaled=None if self.rescaled is None else self.rescaled[:, kept],
        )

    def ratios(self) -> Array:
        """The shifts over their noise scale, for ranking. Those with no noise outweigh the rest."""
        divisor = np.where(self.scale > 0, self.scale, 1e-40)
        return np.copysign(np.minimum(self.distance / divisor, 1e100), self.shift)


@dataclass(frozen=True)
class MessageShifts:
    """The entries of one observed message that moved in some trials, in units of their noise.

    Attributes:
        where: The trial, row and column of each.
        ratios: Signed, as mean′ − mean. `certain` is their size with rounding taken off.
    """

    iteration: int
    place: int
    form: Form
    law: str
    where: tuple[Integers, Integers, Integers]
    senders: Integers
    ratios: Array
    certain: Array


@dataclass
class Comparison:
    """One iteration of the two runs.

    Attributes:
        gaps: The messages that differ.
        fork: Set if the runs differ in what they send, or on which links. Nothing follows it.
        lost: The trials whose values have gone out of range so far, if the run goes on after that.
    """

    iteration: int
    gaps: list[Gap]
    rounding: Rounding
    steps: tuple[Step, Step] | None = None
    fork: str | None = None
    anything_observed: bool = False
    lost: Mask | None = None

    def of_sender(self, agent: int) -> "Comparison":
        """With the gaps in what one agent sends, and no others."""
        gaps = [gap.take(own) for gap in self.gaps if (own := gap.senders == agent).any()]
        return replace(self, gaps=gaps)


class Span:
    """Iterations in a row in which the same rows of the same messages differ.

    On a small problem, an operation on an array costs the same for one iteration as for dozens. So
    its arrays hold all the trials of the first iteration, then those of the second, and so on.

    Attributes:
        rows: Its iterations, counted from 0.
        steps: P's and P′'s, for each iteration. At a fork there are none.
        gaps: Their `sent` and `other` are those of the first iteration.
    """

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self.comparisons, self.first = comparisons, comparisons[0]
        self.rows = slice(self.first.iteration - 1, comparisons[-1].iteration)
        self.steps = [each.steps for each in comparisons if each.steps]
        self.rounding, self.gaps = self.first.rounding, self.first.gaps
        if len(comparisons) > 1:
            self.rounding = Rounding.joined([each.rounding for each in comparisons])
            by_message = zip(*(each.gaps for each in comparisons), strict=True)
            self.gaps = [_joined(gaps, self.rounding) for gaps in by_message]

    @cached_property
    def state_shift(self) -> Array:
        """P′'s states less P's."""
        led = [step.state for step, _ in self.steps]
        return self.rounding.now - (np.concatenate(led) if len(led) > 1 else led[0])

    def by_iteration(self, values: np.ndarray) -> np.ndarray:
        """One of its arrays, with an axis of iterations before that of the trials."""
        return values.reshape(len(self.comparisons), -1, *values.shape[1:])

    def anywhere(self, where: Mask) -> Mask:
        """For each iteration and trial, whether any entry is marked."""
        return self.by_iteration(np.asarray(where.any(axis=(1, 2))))


def spans(comparisons: Iterable[Comparison], end: int = 0) -> Iterator[Span]:
    """The comparisons in order, as few spans. None goes on past the iteration `end`."""
    held: list[Comparison] = []
    kind: object = None
    try:
        for comparison in comparisons:
            before, kind = kind, _kind(comparison)
            if held and kind != before:
                yield Span(held)
                held = []
            held.append(comparison)
            if comparison.iteration == end or len(held) * _entries(comparison) >= _SPAN_ENTRIES:
                yield Span(held)
                held = []
    except DivergedError:
        yield from [Span(held)] if held else ()
        raise
    if held:
        yield Span(held)


def _kind(comparison: Comparison) -> object:
    messages = [(gap.place, gap.sent.form, type(gap.sent.noise)) for gap in comparison.gaps]
    arrays = [
        (g.rows.tobytes(), g.observed, g.scale.ndim, g.rescaled is None) for g in comparison.gaps
    ]
    lost = comparison.lost is not None and comparison.lost.tobytes()
    return messages, arrays, lost, comparison.steps is None, comparison.rounding.roundoff


def _entries(comparison: Comparison) -> int:
    """Its steps are held too, so all that they sent counts."""
    sent = comparison.steps[0].messages if comparison.steps else ()
    return max([comparison.rounding.now.size, *[message.mean.size for message in sent]])


def _joined(gaps: Sequence[Gap], rounding: Rounding) -> Gap:
    first, scales = gaps[0], [gap.scale for gap in gaps]
    if first.scale.ndim:
        scale = np.concatenate(scales)
    else:
        scale = np.repeat(scales, len(first.shift))[:, None, None]
    rescaled = [gap.rescaled for gap in gaps if gap.rescaled is not None]
    return replace(
        first,
        shift=np.concatenate([gap.shift for gap in gaps]),
        other_mean=np.concatenate([gap.other_mean for gap in gaps]),
        peak=np.concatenate([gap.peak for gap in gaps]),
        scale=scale,
        rounding=rounding,
        rescaled=np.concatenate(rescaled) if rescaled else None,
    )
