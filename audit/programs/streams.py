"""A draw is known by its generator's state: it is public, or repeats an earlier draw, or is new."""

from collections.abc import Hashable, Set, Sized
from typing import Any

import numpy as np

from mechanisms.draws.from_numpy import SEEDING
from mechanisms.draws.laws.integers import integer_ends
from mechanisms.draws.references import SCALARS, is_installed, is_third_party
from mechanisms.draws.site import Place, Rest, Site

SMALLEST_SEED, _SEED_BYTES = 2**20, 4
"""A whole number this large, or this many bytes, make a seed or a name, and not a choice."""


class Streams:
    """Follows the generators of one call.

    One that is in a `public` state has been seeded with a constant. Anyone can repeat its draws, so
    they are left as they are.

    Attributes:
        constant: The public states that were met, each with its line if it drew noise.
        overlaps: The states that were drawn from again in another way, each with that line.
        tossed: Where the user's code took a small choice from the operating system's bytes.
        own_seeds: The lines at which it drew more bytes than that, or large whole numbers.
        library_bytes: A line at which a library asked for any bytes.
    """

    def __init__(self, public: Set[Hashable], extreme: int = 0) -> None:
        """With an `extreme` of −1 or 1, the user's own seeds are about their lowest or highest."""
        self._public, self._extreme = set(public), extreme
        self._calls: dict[Hashable, tuple[int, Hashable]] = {}
        self._pushed: set[Place] = set()
        self.constant: dict[Hashable, str | None] = {}
        self.overlaps: dict[Hashable, str] = {}
        self.tossed: str | None = None
        self.library_bytes: str | None = None
        self.own_seeds: dict[str, None] = {}

    def handle(self, site: Site, rest: Rest) -> Any:
        """Passes on only the draws that are the audit's to choose."""
        if site.sampler in SEEDING:
            return site.draw()
        if site.sampler == "urandom":
            if is_installed(site.caller[0]):
                if is_third_party(site.caller[0]):
                    self.library_bytes = self.library_bytes or site.line
            elif site.args[0] >= _SEED_BYTES:
                return self.seed(site, site.draw())
            else:
                self.tossed = self.tossed or site.line
            return site.draw()
        if site.stream is None or not self._public or (state := site.state) not in self._public:
            return rest(site)
        self.constant[state] = site.line if is_noise(site) else None
        drawn = site.draw()
        self._public.add(site.state)
        return drawn

    def number(self, site: Site) -> int:
        """That of the first draw from this state. The stream moves on, as a real draw moves it."""
        number = self.note(site, object() if site.stream is None else site.state)
        if site.stream is not None:
            site.advance()
        return number

    def note(self, site: Site, state: Hashable) -> int:
        """As `number`, for a draw that has been made from this state."""
        number, first = self._calls.setdefault(state, (len(self._calls), call := _call_of(site)))
        if call != first:
            self.overlaps.setdefault(state, site.line)
        return number

    def seed(self, site: Site, drawn: Any) -> Any:
        """What looks like a seed may be a coin, which then falls otherwise at an extreme.

        Only a line's first draw is moved, so that a loop which rejects it comes to an end.
        """
        if is_installed((place := site.caller)[0]):
            return drawn
        self.own_seeds[site.line] = None
        if not self._extreme or place in self._pushed:
            return drawn
        step = len(self._pushed)  # two seeds must not become one
        self._pushed.add(place)
        if site.sampler in ("urandom", "getrandbits"):
            bits = site.args[0] * (8 if site.sampler == "urandom" else 1)
            value = step if self._extreme < 0 else 2**bits - 1 - step
            return value.to_bytes(site.args[0]) if site.sampler == "urandom" else value
        if site.sampler not in ("integers", "randint"):
            return drawn
        if not isinstance(drawn, int | np.ndarray | np.generic):
            return drawn
        end = integer_ends(*site.args, **site.kwargs).parameters[self._extreme > 0]
        steps = step + np.arange(np.size(drawn)).reshape(np.shape(drawn))
        moved = np.asarray(end - self._extreme * steps.astype(object), np.asarray(drawn).dtype)
        return int(moved) if isinstance(drawn, int) else moved[()]


def is_noise(site: Site) -> bool:
    """Whether it draws from a law without bounds. A uniform draw is taken to be a choice."""
    return site.law is not None and not site.law.bounded


def is_seed(drawn: Any) -> bool:
    """Whether it holds a whole number that is too large to be a choice."""
    values = drawn.reshape(-1)[:16].tolist() if hasattr(drawn, "reshape") else [drawn]
    return any(isinstance(value, int) and abs(value) >= SMALLEST_SEED for value in values)


def _call_of(site: Site) -> Hashable:
    """What decides how a draw reads its stream. For a law, a location and a scale do not."""
    if site.law and isinstance(site.stream, np.random.Generator | np.random.RandomState):
        return site.law, int(np.prod(site.shape))
    given = [*site.args, *(value for key, value in site.kwargs.items() if key != "generator")]
    return site.sampler, *(_size_of(value, whole=site.law is not None) for value in given)


def _size_of(value: Any, whole: bool) -> Hashable:
    if isinstance(value, SCALARS):
        return None if whole and isinstance(value, float) else repr(value)
    if isinstance(value, tuple):
        return tuple(_size_of(part, whole) for part in value)
    if hasattr(value, "shape"):
        return tuple(value.shape)
    return len(value) if isinstance(value, Sized) else None
