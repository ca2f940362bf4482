"""Sends a mechanism's draws from `np.random` and `default_rng()` to its run's own generator.

That makes them repeatable, and lets replay choose them. A generator with a constant seed is left
alone, since anyone who has the code can repeat its draws. So are those of the run's machinery.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator, RandomState

from mechanisms.arrays import Integers
from mechanisms.draws.from_numpy import SEEDING
from mechanisms.draws.site import Rest, Site
from mechanisms.networks.network import Network

_GLOBAL = np.random.mtrand._rand
_RENAMED = {"randint": "integers", "random_sample": "random"}
"""From the name of a method of `RandomState` to that of `Generator`."""


class OwnStream:
    """A run's first handler. It passes on the mechanism's own draws, with their owners.

    Row i of a draw shaped (trials, agents, ...) is agent i's, and a row of one shaped
    (trials, links, ...) is its sender's.

    Attributes:
        fixed_seed: Where the mechanism first seeded a generator with a constant, if it has.
        on_foreign: Is shown each site of any other stream, before that draws.
    """

    def __init__(
        self, rng: Generator, variables: Iterable[object], trials: int, network: Network
    ) -> None:
        """`variables` are the mechanism's. An unseeded generator among them stands for `rng`."""
        self._rng, self._unseeded = rng, list(filter(_is_unseeded, variables))
        self._owners: dict[tuple[int, ...], Integers] = {
            (trials, len(network.senders)): network.senders,
            (trials, network.size): np.arange(network.size),
        }
        self._reseeded: RandomState | None = None
        self.fixed_seed: str | None = None
        self.on_foreign: Callable[[Site], None] = lambda site: None

    def __call__(self, site: Site, rest: Rest) -> Any:
        if site.stream is _GLOBAL and site.sampler not in SEEDING:
            if self._reseeded is not None:
                return self._foreign(replace(site, stream=self._reseeded))
            if hasattr(self._rng, sampler := _RENAMED.get(site.sampler, site.sampler)):
                site.stream, site.sampler = self._rng, sampler
        elif site.stream in self._unseeded:
            site.stream = self._rng
        if site.sampler in SEEDING:
            return self._seeding(site, *site.args, **site.kwargs)
        if site.stream is not self._rng:
            return self._foreign(site)
        site.owners = self.owners_of(site.shape) if site.law else None
        return rest(site)

    def owners_of(self, shape: tuple[int, ...]) -> Integers | None:
        """The agent who makes each row of a draw with this shape, if the shape tells."""
        return self._owners.get(shape[:2])

    def _foreign(self, site: Site) -> Any:
        self.on_foreign(site)
        return site.draw()

    def _seeding(self, site: Site, seed: Any = None, n_children: Any = None) -> Any:
        if site.sampler == "spawn":  # children are independent, so their draws may as well be ours
            return [self._rng] * (n_children or seed) if site.stream is self._rng else site.draw()
        if seed is not None and not isinstance(seed, Generator):
            self.fixed_seed = self.fixed_seed or site.line
        if site.stream is _GLOBAL:
            self._reseeded = None if seed is None else RandomState(seed)
            return None
        return self._rng if site.stream is None and seed is None else site.draw()


def _is_unseeded(value: object) -> bool:
    """Without a seed, NumPy takes 128 bits from the system."""
    if type(value) is not Generator:
        return False
    entropy = getattr(value.bit_generator.seed_seq, "entropy", 0)
    return isinstance(entropy, int) and entropy >= 2**96
