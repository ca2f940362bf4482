"""The draws of one run that are not noise: coins, orders, dropout, seeds and random starts."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from audit.programs.cut.forms import Form
from audit.programs.cut.ledger import Ledger
from audit.programs.cut.orders import ordering_of
from audit.programs.cut.stand_ins import tagged
from audit.programs.cut.tags import Buffer, Manner, Tag, can_hold_noise, flat, shape_of
from audit.programs.cut.traces import Trace, unit_draws
from audit.programs.streams import Streams, is_seed
from mechanisms.arrays import Array
from mechanisms.draws.laws.uniform import Uniform
from mechanisms.draws.site import Place, Site
from mechanisms.randomness import derive_seed, stream

_DROPOUTS = ("dropout", "dropout1d", "dropout2d", "dropout3d")


@dataclass(eq=False)
class Uniforms:
    """One call for uniform draws. One that is compared with a threshold is a coin.

    Attributes:
        chances: That of falling below its threshold, or NaN for a draw that is no coin.
        uses: Everything else that was done with them.
        centred: Whether they lie around zero, as initial weights do.
    """

    has_ended: Callable[[], bool]
    shape: tuple[int, ...]
    chances: Array
    centred: bool = False
    uses: set[str] = field(default_factory=set)
    manner = Manner(False, False)

    def tick(self) -> int:
        """Their operations are not counted."""
        return 0

    def add(self, form: Form, place: Place) -> None:
        """They are public, so a sum hides nothing."""

    def release(self, buffer: Buffer, form: Form, use: str) -> None:
        """Both runs have the same ones already."""
        self.uses.add(use)

    def compare(self, form: Form, thresholds: Array) -> bool:
        """Only a draw's first comparison makes it a coin."""
        columns = form.columns.ravel()
        fresh = np.isnan(self.chances[columns]).all() and len(np.unique(columns)) == len(columns)
        if form.width != 1 or not fresh:
            return False
        edges = (thresholds - form.offsets) / form.weights[:, 0]
        self.chances[columns] = np.clip((edges + 1) / 2, 0, 1)
        return True


class Chooser:
    """Each line draws from a stream of its own, so one line's count does not disturb another's.

    Attributes:
        uniforms: The calls for them, by line.
        orders: For each order that a line drew, of how many things it is, and how many are taken.
        dropouts: The lines that have one.
        others: The lines of choices that are not followed.
    """

    def __init__(self, trace: Trace, seed: int, streams: Streams, ledger: Ledger) -> None:
        """`seed` is that of the orders, which the traces then rotate."""
        self._trace, self._seed, self._streams = trace, seed, streams
        self._tagging, self._has_ended = ledger.tagging, ledger.has_ended
        self._generators: dict[Place, np.random.Generator] = {}
        self._pending: dict[Place, tuple[int, Array]] = {}
        self._numbers: dict[int, Any] = {}
        self.uniforms: dict[Place, list[Uniforms]] = {}
        self.orders: dict[Place, list[tuple[int, int]]] = {}
        self.dropouts: set[Place] = set()
        self.others: dict[Place, None] = {}

    def choose(self, site: Site, number: int) -> Any:
        """The value of a call. Calls with one `number` share their draws."""
        place = site.caller
        if site.law:
            return self._uniform(site, place, number)
        if site.sampler in _DROPOUTS:
            return self._dropout(site, place)
        if ordering := ordering_of(site):
            steps = self.orders.setdefault(place, [])
            if len(self._numbers.get(number, ())) != ordering.size or not ordering.size:
                self._numbers[number] = self._order(place, len(steps), ordering.size)
                steps.append(ordering[:2])
            return ordering.value(self._numbers[number])
        if (rates := _rates(site)) is not None:
            return self._bernoulli(site, place, number, rates)
        if is_seed(drawn := site.draw()):  # it differs from run to run, and must not matter
            return self._streams.seed(site, drawn)
        self.others[place] = None
        return drawn

    def _rng(self, place: Place) -> np.random.Generator:
        if place not in self._generators:
            self._generators[place] = stream(self._trace.seed, "choices", len(self._generators))
        return self._generators[place]

    def _order(self, place: Place, step: int, size: int) -> np.ndarray:
        if (rows := self._trace.forced.get(place)) and len(order := rows(step)) == size:
            return order
        laps, turn = divmod(self._trace.turn, max(size, 1))
        # In the first lap all steps have one order, so each thing is first in all of them at once.
        rng = stream(self._seed, list(self.orders).index(place), laps and step, laps)
        return np.roll(rng.permutation(size), turn)

    def _units(self, place: Place, number: int, size: int) -> Array:
        if number not in self._numbers:
            if rows := self._trace.forced.get(place):
                step, left = self._pending.get(place, (0, np.zeros(0)))
                while len(left) < size:
                    step, left = step + 1, np.append(left, rows(step))
                self._numbers[number], self._pending[place] = left[:size], (step, left[size:])
            else:
                spread = self._trace.coins.get(place, "typical")
                self._numbers[number] = unit_draws(Uniform, spread, self._rng(place), size)
        return np.resize(self._numbers[number], size).astype(np.float64)

    def _uniform(self, site: Site, place: Place, number: int) -> Any:
        value = site.at(lambda s: self._units(place, number, math.prod(s)).reshape(s))
        shape = shape_of(value)
        offsets, scales = (flat(each, shape) for each in site.parameters[:2])
        own = Uniforms(
            self._has_ended, shape, np.full(len(scales), np.nan), bool((offsets < scales).all())
        )
        self.uniforms.setdefault(place, []).append(own)
        if not self._tagging or not can_hold_noise(value):
            return value
        held = getattr(value, "data", value) if hasattr(value, "detach") else value
        form = Form.of_draws(offsets, scales, 0)
        return tagged(value, Tag(Buffer(own, held, form, place, False, 0)))

    def _bernoulli(self, site: Site, place: Place, number: int, rates: Any) -> Any:
        shape = shape_of(drawn := site.draw())
        chances = flat(rates, shape)
        self.uniforms.setdefault(place, []).append(Uniforms(self._has_ended, shape, chances))
        heads = ((self._units(place, number, len(chances)) + 1) / 2 < chances).reshape(shape)
        if hasattr(drawn, "copy_"):
            drawn.data.copy_(drawn.new_tensor(heads))
            return drawn
        return heads.astype(drawn.dtype) if isinstance(drawn, np.ndarray) else int(heads)

    def _dropout(self, site: Site, place: Place) -> Any:
        """All the records of a batch get one mask, so that none depends on who else is in it."""
        self.dropouts.add(place)
        values, rate, _, in_place = site.args
        ones = sys.modules["torch"].ones_like(values[:1] if values.dim() > 1 else values)
        if self._trace.dropping:
            mask = 0 * ones
        else:
            own = site.seeded(derive_seed(self._trace.seed, self._rng(place).integers(2**62)))
            mask = replace(site, stream=own, args=(ones, rate, True, False)).draw()
        return values.mul_(mask) if in_place else values * mask


def _rates(site: Site) -> Any:
    """Those of a call that tosses coins itself, or else None."""
    args, named = site.args, site.kwargs
    if site.sampler == "binomial" and isinstance(
        site.stream, np.random.Generator | np.random.RandomState
    ):
        given = dict(zip(("n", "p"), args, strict=False)) | dict(named)
        return given.get("p") if np.all(np.equal(given.get("n", 0), 1)) else None
    if site.sampler == "bernoulli" and len(args) == 1 and "p" not in named:
        return args[0]
    if site.sampler in ("bernoulli", "bernoulli_"):
        return args[1] if len(args) > 1 else named.get("p", 0.5)
    return None
