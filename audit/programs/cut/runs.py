"""Runs of the function with tagged noise, and the shifts between two of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from audit.loss.events import Shifts
from audit.loss.linear import LinearNoise
from audit.loss.tolerances import DOUBLE, SOLVED, SUMMED
from audit.loss.whitening import rows_within_limits, whiten
from audit.programs.calling import Dealer
from audit.programs.cut.choosing import Chooser
from audit.programs.cut.following import released
from audit.programs.cut.forms import Form
from audit.programs.cut.ledger import MOST_VALUES, Ledger
from audit.programs.cut.tags import Manner
from audit.programs.cut.traces import Trace
from audit.programs.cut.uses import doubt_about_choices, doubt_about_noise
from audit.programs.outputs import Output
from audit.programs.streams import Streams, is_noise
from audit.programs.watching import Watched
from mechanisms.arrays import Array, Mask
from mechanisms.draws.site import Handler, Rest, Site, in_words
from reports.results import Doubt


class NoCutError(Exception):
    """The two runs show that the released values are not all that the output depends on."""

    def __init__(self, doubt: Doubt) -> None:
        self.doubt = doubt


class Run(Dealer):
    """One call. It is made at once."""

    def __init__(self, watched: Watched, trace: Trace, seed: int, ledger: Ledger) -> None:
        self.ledger, self.streams = ledger, Streams(watched.public, trace.extreme)
        self.chooser = Chooser(trace, seed, self.streams, ledger)
        self.output: Output = watched.caller(watched.copy(), self)
        watched.constant |= self.streams.constant

    @property
    def handlers(self) -> list[Handler]:
        """Those of the call."""
        return [self.streams.handle, self._deal]

    def end(self) -> None:
        """The function has returned, and what it returned is about to be read."""
        self.ledger.ended = True

    def _deal(self, site: Site, _: Rest) -> Any:
        named = {key: released(value, site.sampler) for key, value in site.kwargs.items()}
        site = replace(site, args=released(tuple(site.args), site.sampler), kwargs=named)
        number = self.streams.number(site)
        return (self.ledger.deal if is_noise(site) else self.chooser.choose)(site, number)

    @cached_property
    def form(self) -> Form:
        """That of all its released values."""
        forms = [release.form for release in self.ledger.releases]
        return Form.joined(forms or [Form.constant(np.zeros(0))])

    @cached_property
    def laws(self) -> dict[str, Mask]:
        """For each law, the unit draws that have it."""
        draws = self.ledger.draws
        sizes = [draw.columns.stop - draw.columns.start for draw in draws]
        return {
            law: np.repeat([draw.law == law for draw in draws], sizes)
            for law in sorted({draw.law for draw in draws})
        }

    @cached_property
    def noise(self) -> LinearNoise | None:
        """None if each released value has one draw of its own."""
        columns = self.form.columns[self.form.weights != 0]
        if self.form.width <= 1 and np.bincount(columns).max(initial=0) <= 1:
            return None
        matrix = self.form.matrix(self.ledger.size)
        if not np.isfinite(matrix.data).all() or rows_within_limits(matrix) < matrix.shape[0]:
            raise NoCutError(Doubt(cause="many-values"))
        return LinearNoise(matrix, whiten(matrix, DOUBLE), np.zeros(0), DOUBLE)

    def change_for(self, offsets: Array) -> Array:
        """The shortest change of the unit draws that moves its released values to these offsets."""
        form, change = self.form, np.zeros(self.ledger.size)
        alike = (offsets == form.offsets) | (np.isnan(offsets) & np.isnan(form.offsets))
        gaps = np.where(alike | (form.norms == 0), 0.0, offsets - form.offsets)
        if not gaps.any():
            return change
        if self.noise is None:
            moved = np.flatnonzero(gaps)
            change[form.columns[moved, 0]] = gaps[moved] / form.weights[moved, 0]
            missed = ~np.isfinite(gaps)
        else:
            change = self.noise.least_draws(gaps[:, None])[:, 0]
            allowed = SOLVED * form.norms * np.abs(change).max() + SUMMED * np.abs(gaps)
            allowed += 64 * DOUBLE * np.abs(np.nan_to_num(offsets))
            missed = ~(np.abs(self.noise.matrix @ change - gaps) <= allowed)
        if missed.any() or not np.isfinite(change).all():
            ends = np.cumsum([len(release.form.offsets) for release in self.ledger.releases])
            release = self.ledger.releases[np.searchsorted(ends, np.argmax(missed), "right")]
            detail = f"no noise of its own hides a value from {in_words(release.place)}"
            raise NoCutError(Doubt(cause="bypass", detail=detail))
        return change

    def shifts(self, change: Array) -> Shifts:
        """A change of its unit draws, as an event."""
        return Shifts.of(change, self.laws)


@dataclass(eq=False)
class Runner:
    """Makes the runs of one pair, in one manner.

    Attributes:
        doubts: What the runs so far have shown, which no other trace can undo.
        always_raised: Whether every reference has ended in an error, which may have cut it short.
    """

    inputs: tuple[Watched, Watched]
    manner: Manner
    seed: int
    doubts: dict[str, Doubt] = field(default_factory=dict)
    always_raised: bool = True

    def reference(self, trace: Trace) -> Run:
        """A run on the first input."""
        run = Run(self.inputs[0], trace, self.seed, Ledger(trace, self.manner, None))
        if run.ledger.size > MOST_VALUES:
            raise NoCutError(Doubt(cause="many-values"))
        self.always_raised &= run.output.error is not None
        if run.ledger.outran:
            self.doubts.setdefault("branches", Doubt(cause="branches"))
        return run

    def control(self, reference: Run, trace: Trace) -> bool:
        """Whether the same draws give the same output without the tags. It also counts the work."""
        watched, ledger = self.inputs[0], Ledger(trace, None, reference.ledger)
        values = reference.ledger.size + len(reference.output.values)
        with watched.caller.counting(watched.copy(), values):
            plain = Run(watched, trace, self.seed, ledger)
        return plain.output.difference_from(reference.output) is None

    def handed(self, reference: Run, trace: Trace, side: int = 1) -> Run:
        """A run on either input that is handed the released values of the reference."""
        ledger = Ledger(trace, self.manner, reference.ledger)
        run = Run(self.inputs[side], trace, self.seed, ledger)
        found = doubt_about_noise(reference.ledger, ledger) + doubt_about_choices(
            reference.chooser, run.chooser
        )
        lines = [*reference.streams.overlaps.values(), *run.streams.overlaps.values()]
        if line := next(iter(lines), self.inputs[side].overlap or self.inputs[0].overlap):
            found.append(Doubt(cause="shared-stream", detail=line))
        if line := reference.streams.tossed or run.streams.tossed:
            detail = f"{line} asks the operating system for a choice"
            found.append(Doubt(cause="unseeded", detail=detail))
        for doubt in found:
            self.doubts.setdefault(doubt.cause, doubt)
        return run

    def change(self, reference: Run, trace: Trace, side: int = 1) -> Array:
        """The change of the unit draws with which this run would repeat the reference.

        Raises:
            NoCutError: There is none.
        """
        return change_between(reference, self.handed(reference, trace, side))


def change_between(reference: Run, run: Run) -> Array:
    """As `Runner.change`, for a run that has been made."""
    ours, theirs = reference.ledger, run.ledger
    if place := ours.lost or theirs.lost:
        raise NoCutError(Doubt(cause="lost-noise", detail=in_words(place)))
    if place := theirs.unlike:
        raise NoCutError(Doubt(cause="unequal-sites", detail=in_words(place)))
    if detail := reference.output.difference_from(run.output):
        raise NoCutError(Doubt(cause="bypass", detail=detail))
    if len(theirs.releases) < len(ours.releases):
        place = ours.releases[len(theirs.releases)].place
        raise NoCutError(Doubt(cause="unequal-sites", detail=in_words(place)))
    return reference.change_for(run.form.offsets)
