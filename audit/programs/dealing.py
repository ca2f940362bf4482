"""The draws of one call of replay, which the audit chooses."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from audit.programs.calling import Dealer
from audit.programs.streams import Streams, is_noise, is_seed
from audit.programs.watching import Watched
from mechanisms.arrays import Array
from mechanisms.draws.handlers import at_extreme, recording, sampling, scripting
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import Handler, Rest, Site, Units
from mechanisms.randomness import derive_seed

_COINS = ("random", "random_sample", "rand", "rand_like")


class NoiseDraw(NamedTuple):
    """One call for noise."""

    law: str
    shape: tuple[int, ...]


class OtherDraw(NamedTuple):
    """Any other. A `choice` is made by the user's own code, and so is assumed to matter.

    An `interval` is uniform around zero, as initial weights are.
    """

    line: str
    kind: Literal["choice", "interval", "incidental"]
    size: int = 0


class ScriptedDealer(Dealer):
    """Takes noise from `units`, and other draws from `seed`. Without `units`, noise is too.

    Attributes:
        size, taken: How many unit draws were taken, and which of them the last draw has.
        extreme: Put uniform draws on [0, 1), and seeds, at their lowest (−1) or highest (1).
        lines, others: The line of each noise draw, and the other draws. They are kept if `noting`.
    """

    def __init__(
        self,
        watched: Watched,
        units: Array | None,
        seed: int,
        *,
        extreme: int = 0,
        noting: bool = False,
    ) -> None:
        # Reading a generator's state takes time, so that is done only where it can matter.
        public = watched.public if noting or watched.constant else frozenset()
        self.streams, self.size = Streams(public, extreme), 0
        self._units, self._seed, self._twins = units, seed, watched.seen.twins
        self._extreme, self._noting = extreme, noting
        self._generators: dict[Callable[[int], Any], Any] = {}
        self._firsts: dict[int, int] = {}
        self.taken = range(0)
        self.noise: list[NoiseDraw] = []
        self.lines: list[str] = []
        self.others: list[OtherDraw] = []

    @property
    def handlers(self) -> list[Handler]:
        """Those of the call."""
        handlers: list[Handler] = [self.streams.handle, scripting(self._units_for)]
        if self._noting:
            handlers.append(recording(self._note))
        if self._extreme:
            handlers += [at_extreme(self._extreme, _COINS), self._seed_at_extreme]
        return [*handlers, sampling(self._stream_for)]

    def _units_for(self, site: Site) -> Units | None:
        if (units := self._units) is None or (law := site.law) is None or not is_noise(site):
            return None
        number = self.streams.number(site) if self._twins else len(self._firsts)

        def take(shape: tuple[int, ...]) -> Array:
            if number not in self._firsts:
                self._firsts[number], self.size = self.size, self.size + math.prod(shape)
                self.noise.append(NoiseDraw(law.name, shape))
                if self._noting:
                    self.lines.append(site.line)
            self.taken = range(self._firsts[number], self._firsts[number] + math.prod(shape))
            own = units[self._firsts[number] :][: math.prod(shape)]
            return own.reshape(shape) if len(own) == math.prod(shape) else np.zeros(shape)

        return take

    def _seed_at_extreme(self, site: Site, rest: Rest) -> Any:
        return self.streams.seed(site, drawn) if is_seed(drawn := rest(site)) else drawn

    def _note(self, site: Site, drawn: Any) -> None:
        if site.law and np.all(np.less(*site.parameters[:2])):
            self.others.append(OtherDraw(site.line, "interval", math.prod(np.shape(drawn))))
        else:
            chosen = not (is_installed(site.caller[0]) or is_seed(drawn))
            self.others.append(OtherDraw(site.line, "choice" if chosen else "incidental"))

    def _stream_for(self, site: Site) -> Any:
        if self._twins:
            return site.seeded(derive_seed(self._seed, self.streams.number(site)))
        if (seeded := site.seeded) not in self._generators:
            self._generators[seeded] = seeded(self._seed)
        return self._generators[seeded]
