"""The samplers of `random` and `secrets`, and the operating system's random bytes."""

import os
import random
from collections.abc import Callable, Hashable
from typing import Any

from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.draws.laws.uniform import Uniform, between
from mechanisms.draws.patching import routed
from mechanisms.draws.site import Site, Units
from mechanisms.noise import Parameters

_LAWS = {"gauss": Gaussian, "normalvariate": Gaussian, "random": Uniform}
_OTHERS = ("getrandbits", "shuffle", "sample")
"""Every other method of `random.Random` draws through one of these."""
_URANDOM, _SYSTEM_RANDOM = os.urandom, random.SystemRandom.random


class _RandomSite(Site):
    def draw(self) -> Any:
        if self.stream is None and self.sampler == "random":
            return _SYSTEM_RANDOM(random.SystemRandom())
        stream = self.stream or random.SystemRandom()
        return _ORIGINALS[self.sampler](stream, *self.args, **self.kwargs)

    @property
    def state(self) -> Hashable:
        return hash(self.stream.getstate()[1]) ^ hash(self.stream.gauss_next)

    @property
    def seeded(self) -> Callable[[Any], Any]:
        return random.Random

    @property
    def parameters(self) -> Parameters:
        return between() if self.law is Uniform else _normal(*self.args, **self.kwargs)

    def at(self, units: Units) -> Any:
        return self.parameters.loc + float(units(())) * self.parameters.scale


class _Bytes(Site):
    def draw(self) -> Any:
        return _URANDOM(*self.args)


def _normal(mu: Any = 0.0, sigma: Any = 1.0) -> Parameters:
    return Parameters(mu, sigma)


def _of_method(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Site:
    stream = None if isinstance(args[0], random.SystemRandom) else args[0]
    return _RandomSite(name, _LAWS.get(name), stream, args[1:], kwargs)


SAMPLERS = [routed(random.Random, name, _of_method) for name in (*_LAWS, *_OTHERS)]
_ORIGINALS = {sampler.name: sampler.original for sampler in SAMPLERS}
SAMPLERS.append(routed(random.SystemRandom, "random", _of_method))
SAMPLERS.append(routed(os, "urandom", lambda name, *call: _Bytes(name, None, None, *call)))
