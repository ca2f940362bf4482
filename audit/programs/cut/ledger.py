"""The noise of one run: what was drawn, where it was added, and the values that were released."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from audit.loss.tolerances import ROUNDINGS_IN_A_CALL, SINGLE, STEADY
from audit.programs.cut.forms import Form
from audit.programs.cut.stand_ins import tagged
from audit.programs.cut.tags import Buffer, Manner, Tag, can_hold_noise, flat, shape_of
from audit.programs.cut.traces import Trace, unit_draws
from mechanisms.arrays import Array
from mechanisms.draws.site import Place, Site
from mechanisms.randomness import stream

MOST_VALUES = 30_000_000
"""Of noise in one run. Each takes about 80 bytes while two runs are compared."""


@dataclass
class Draw:
    """One call for noise.

    Attributes:
        columns: Its unit draws, among those of the run.
        place, scale: Where it was first added to something, and its smallest scale there.
        used: Whether any released value holds it.
    """

    columns: slice
    law: str
    place: Place
    scale: float
    used: bool = False


class Release(NamedTuple):
    """Values that the observer is taken to know. `born` and `tick` say when, as `Buffer` does."""

    form: Form
    values: Array
    place: Place
    added: bool
    use: str
    born: int
    tick: int


class Ledger:
    """With a `reference`, each release is handed the values that it had in that run.

    The draws behind those values are then new ones, so noise that gets past the tags in any way
    changes the output, and is found.

    Attributes:
        unlike: Where the noise was first not that of the reference.
        lost: Where a value was first not what its form says.
        outran: Whether it drew more noise than could be far out.
    """

    def __init__(self, trace: Trace, manner: Manner | None, reference: "Ledger | None") -> None:
        """Without a `manner`, nothing is tagged, and the noise is that of the reference."""
        self.manner, self.tagging = manner or Manner(False, False), manner is not None
        self._trace, self._reference = trace, reference
        self._rng = stream(trace.seed, "noise", reference is None)
        self._units, self._owners = np.zeros(0), np.zeros(0, np.int32)
        self._numbers: dict[int, Draw] = {}
        self.draws, self.releases = list[Draw](), list[Release]()
        self.size, self.ticks, self.outran, self.ended = 0, 0, False, False
        self.unlike: Place | None = None
        self.lost: Place | None = None

    def deal(self, site: Site, number: int) -> Any:
        """The value of a call for noise. Calls with one `number` share their unit draws."""
        place = site.caller

        def units(shape: tuple[int, ...]) -> Array:
            size = math.prod(shape)
            if number not in self._numbers:
                self._numbers[number] = self._new_draw(site, place, size)
            own = self._units[self._numbers[number].columns]
            return own.reshape(shape) if len(own) == size else np.resize(own, shape)

        if self.size > MOST_VALUES:
            return site.draw()
        value = site.at(units)
        if not self.tagging or number not in self._numbers or not can_hold_noise(value):
            return value
        draw, shape = self._numbers[number], shape_of(value)
        offsets, scales = (flat(each, shape) for each in site.parameters[:2])
        if len(scales) != draw.columns.stop - draw.columns.start:  # two streams overlap
            return value
        form = Form.of_draws(offsets, scales, draw.columns.start)
        draw.scale = float(np.abs(scales).min(initial=np.inf))
        own = getattr(value, "data", value) if hasattr(value, "detach") else value
        return tagged(value, Tag(Buffer(self, own, form, place, bool(offsets.any()), self.tick())))

    def _new_draw(self, site: Site, place: Place, size: int) -> Draw:
        assert site.law is not None
        first, count, reference = self.size, len(self.draws), self._reference
        self.size += size
        if self.size > len(self._units):
            room = 0, first + self.size - len(self._units)
            self._units, self._owners = np.pad(self._units, room), np.pad(self._owners, room)
        draw = Draw(slice(first, self.size), site.law.name, place, 0.0)
        spread = self._trace.noise if reference is None else "typical"
        if spread != "typical" and count >= self._trace.most_far:
            spread, self.outran = "typical", True
        theirs = reference.draws[count] if reference and count < len(reference.draws) else None
        if (
            reference
            and theirs
            and theirs.columns == draw.columns
            and not (theirs.used and self.tagging)
        ):
            self._units[draw.columns] = reference._units[draw.columns]
        else:
            self._units[draw.columns] = unit_draws(site.law, spread, self._rng, size)
        if theirs and theirs.law != draw.law:
            self.unlike = self.unlike or place
        self._owners[draw.columns] = count
        self.draws.append(draw)
        return draw

    def _draws_in(self, form: Form) -> list[Draw]:
        if not form.norms.any():
            return []
        if (first := self._owners[form.columns.min()]) == self._owners[form.columns.max()]:
            return [self.draws[first]]
        owners = self._owners[form.columns[form.weights != 0]]
        return [self.draws[owner] for owner in np.unique(owners)]

    def has_ended(self) -> bool:
        """Whether the function has returned."""
        return self.ended

    def tick(self) -> int:
        """Counts an operation that was followed, and gives the count."""
        self.ticks += 1
        return self.ticks

    def add(self, form: Form, place: Place) -> None:
        """Notes that these draws were added to something here."""
        norms = form.norms
        for draw in self._draws_in(form):
            draw.place, draw.scale = place, float(norms[norms > 0].min(initial=np.inf))

    def compare(self, form: Form, thresholds: Array) -> bool:
        """Noisy values are released before they are compared."""
        return False

    def release(self, buffer: Buffer, form: Form, use: str) -> Array | None:
        """Values without noise stay as they are, since nothing hides what they hold."""
        values, norms, reference = flat(buffer.value), form.norms, self._reference
        allowed = STEADY * norms + ROUNDINGS_IN_A_CALL * SINGLE * np.abs(values)
        if ((np.abs(values - form.at(self._units)) > allowed) & (norms > 0)).any():
            self.lost = self.lost or buffer.place
        count = len(self.releases)
        own = Release(form, values, buffer.place, buffer.added, use, buffer.born, self.tick())
        if reference is None:
            for draw in self._draws_in(form):
                draw.used = True
            self.releases.append(own)
            return None
        self.releases.append(own._replace(form=Form.constant(form.offsets), values=np.zeros(0)))
        theirs = reference.releases[count] if count < len(reference.releases) else None
        if self.unlike or theirs is None or not form.has_noise_of(theirs.form):
            self.unlike = self.unlike or buffer.place
            return None
        return np.where(norms > 0, theirs.values, values)
