"""What becomes of the draws of one call: they are watched, or are chosen by the audit."""

import math
from collections.abc import Callable, Hashable, Set
from typing import Any, Literal, NamedTuple

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws.from_numpy import SEEDING
from mechanisms.draws.handlers import at_extreme, recording, sampling, scripting
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import Handler, Rest, Site, Units

_SMALLEST_SEED, _SEED_BYTES = 2**20, 4
"""A whole number this large, or this many bytes, make a seed or a name, and not a choice."""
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


class Dealer:
    """Lets every draw through, and notes the state that its generator was in.

    Attributes:
        size: How many values of noise were drawn.
        peak: About the largest of them.
        tossed: Where the user's code took a small choice from the operating system's randomness.
        seeded_once: A line that draws noise from a NumPy generator which has a small seed.
    """

    def __init__(self) -> None:
        self.states: set[Hashable] = set()
        self.size, self.peak = 0, 0.0
        self.tossed: str | None = None
        self.seeded_once: str | None = None

    @property
    def handlers(self) -> list[Handler]:
        """Those of the call."""
        return [self._out_of_reach, self._watch]

    def _out_of_reach(self, site: Site, rest: Rest) -> Any:
        if site.sampler in SEEDING:
            return site.draw()
        if site.stream is not None:
            return rest(site)
        chooses = site.sampler != "urandom" or site.args[0] < _SEED_BYTES
        if chooses and not self.tossed and not is_installed(site.caller[0]):
            self.tossed = site.line
        return site.draw()

    def _watch(self, site: Site, rest: Rest) -> Any:
        self.states.add(site.state)
        drawn = rest(site)
        if _is_noise(site):
            values = drawn.reshape(-1) if hasattr(drawn, "reshape") else np.ravel(drawn)
            self.size += len(values)
            self.peak = max([self.peak, *map(abs, values[:16].tolist())])
            if not self.seeded_once and _has_small_seed(site.stream):
                self.seeded_once = site.line
        return drawn


class ScriptedDealer(Dealer):
    """Takes noise from `units`, and other draws from `seed`. Without `units`, noise is too.

    A generator that is in one of the `public` states has been seeded with a constant. Anyone can
    repeat its draws, so they are left as they are.

    Attributes:
        extreme: Put uniform draws on [0, 1) at their lowest (−1) or highest (1).
        constant: The public states that were met, each with its line if it drew noise.
        lines, others: The line of each noise draw, and the other draws. They are kept if `noting`.
    """

    def __init__(
        self,
        public: Set[Hashable],
        units: Array | None,
        seed: int,
        *,
        extreme: int = 0,
        noting: bool = False,
    ) -> None:
        super().__init__()
        self._public, self._units, self._seed = public, units, seed
        self._extreme, self._noting = extreme, noting
        self._streams: dict[Callable[[int], Any], Any] = {}
        self.constant: dict[Hashable, str | None] = {}
        self.noise: list[NoiseDraw] = []
        self.lines: list[str] = []
        self.others: list[OtherDraw] = []

    @property
    def handlers(self) -> list[Handler]:
        handlers: list[Handler] = [self._out_of_reach]
        if self._public:
            handlers.append(self._leave_public)
        handlers.append(scripting(self._units_for))
        if self._noting:
            handlers.append(recording(self._note))
        if self._extreme:
            handlers.append(at_extreme(self._extreme, _COINS))
        return [*handlers, sampling(self._stream_for)]

    def _leave_public(self, site: Site, rest: Rest) -> Any:
        if (state := site.state) not in self._public:
            return rest(site)
        self.constant[state] = site.line if _is_noise(site) and self._noting else None
        return site.draw()

    def _units_for(self, site: Site) -> Units | None:
        if (units := self._units) is None or (law := site.law) is None or law.bounded:
            return None

        def take(shape: tuple[int, ...]) -> Array:
            first, self.size = self.size, self.size + math.prod(shape)
            self.noise.append(NoiseDraw(law.name, shape))
            if self._noting:
                self.lines.append(site.line)
            enough = self.size <= len(units)
            return units[first : self.size].reshape(shape) if enough else np.zeros(shape)

        return take

    def _note(self, site: Site, drawn: Any) -> None:
        if site.law and np.all(np.less(*site.parameters[:2])):
            self.others.append(OtherDraw(site.line, "interval", math.prod(np.shape(drawn))))
        else:
            chosen = not (is_installed(site.caller[0]) or _is_seed(drawn))
            self.others.append(OtherDraw(site.line, "choice" if chosen else "incidental"))

    def _stream_for(self, site: Site) -> Any:
        if (seeded := site.seeded) not in self._streams:
            self._streams[seeded] = seeded(self._seed)
        return self._streams[seeded]


def _is_noise(site: Site) -> bool:
    return site.law is not None and not site.law.bounded


def _has_small_seed(generator: object) -> bool:
    bits = generator.bit_generator if isinstance(generator, np.random.Generator) else None
    entropy = getattr(getattr(bits, "seed_seq", None), "entropy", None)
    return isinstance(entropy, int) and entropy < _SMALLEST_SEED


def _is_seed(drawn: Any) -> bool:
    values = drawn.reshape(-1)[:16].tolist() if hasattr(drawn, "reshape") else [drawn]
    return any(isinstance(value, int) and abs(value) >= _SMALLEST_SEED for value in values)
