"""One real call on an input, which shows the generators that the function draws from."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from audit.programs.calling import Caller, Dealer, copier
from audit.programs.outputs import Output
from audit.programs.state import overwritten, snapshot
from audit.programs.streams import SMALLEST_SEED, Streams, is_noise
from mechanisms.draws.site import Handler, Rest, Site
from mechanisms.errors import InputError


class Watcher(Dealer):
    """Lets every draw through, and notes the state that its generator was in.

    Attributes:
        generators: Those that it drew from, by their identity.
        draws: How many draws there were, of any kind.
        size: How many values of noise were drawn.
        peak: About the largest of them.
        twins: Whether two draws came from one state.
        seeded_once: A line that draws noise from a NumPy generator which has a small seed.
    """

    def __init__(self) -> None:
        self.streams, self.states = Streams(frozenset()), set[Hashable]()
        self.generators: dict[int, Any] = {}
        self.draws, self.size, self.peak, self.twins = 0, 0, 0.0, False
        self.seeded_once: str | None = None

    @property
    def handlers(self) -> list[Handler]:
        """Those of the call."""
        return [self.streams.handle, self._watch]

    def _watch(self, site: Site, rest: Rest) -> Any:
        state, drawn = site.stream is not None and site.state, rest(site)
        if site.stream is not None and state != site.state:
            self.twins |= state in self.states
            self.states.add(state)
            self.generators[id(site.stream)] = site.stream
            self.streams.note(site, state)
        self.draws += 1
        if is_noise(site):
            values = drawn.reshape(-1) if hasattr(drawn, "reshape") else np.ravel(drawn)
            self.size += len(values)
            self.peak = max([self.peak, *map(abs, values[:16].tolist())])
            if not self.seeded_once and _has_small_seed(site.stream):
                self.seeded_once = site.line
        return drawn


@dataclass(eq=False)
class Watched:
    """The function on one input.

    Attributes:
        copy: Makes a copy of that input.
        output, seen: The outcome and the draws of the real call.
        public: The states that its generators were in. One that a later call meets again comes
            from a constant seed. There are none if such a seed counts as a secret.
        constant: Those that a later call has met, each with its line if it drew noise.
    """

    caller: Caller
    copy: Callable[[], Any]
    output: Output
    seen: Watcher
    public: frozenset[Hashable]
    constant: dict[Hashable, str | None] = field(default_factory=dict)

    @property
    def overlap(self) -> str | None:
        """A line at which the real call read a secret stream a second time, in another way."""
        overlaps = self.seen.streams.overlaps
        return next((line for state, line in overlaps.items() if state not in self.constant), None)


def watched(caller: Caller, argument: object) -> Watched:
    """Make the call.

    Raises:
        InputError: The function changes its input, or returns something unreadable.
    """
    copy = copier(argument)
    output, seen = watch(caller, copy)
    if caller.loaded_torch():
        output, seen = watch(caller, copy)
    return Watched(caller, copy, output, seen, frozenset(() if caller.secret_seed else seen.states))


def watch(caller: Caller, copy: Callable[[], Any]) -> tuple[Output, Watcher]:
    """One real call, on a copy of the input."""
    own, seen = copy(), Watcher()
    before = snapshot(own, "input")
    output = caller(own, seen, beyond_budget=True)
    if name := overwritten(before, snapshot(own, "input"), "input"):
        raise InputError(
            f"the function changes its input, at `{name}`. Your own data is untouched, since it "
            "was given a copy. Copy the input at the top of the function, and return all that the "
            "observer sees"
        )
    return output, seen


def _has_small_seed(generator: object) -> bool:
    bits = generator.bit_generator if isinstance(generator, np.random.Generator) else None
    entropy = getattr(getattr(bits, "seed_seq", None), "entropy", None)
    return isinstance(entropy, int) and entropy < SMALLEST_SEED
