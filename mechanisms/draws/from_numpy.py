"""The samplers of NumPy. SciPy and `np.random` draw through these methods too."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, RandomState

from mechanisms.draws.laws import LAWS
from mechanisms.draws.patching import routed
from mechanisms.draws.site import Site, Units
from mechanisms.noise import Parameters

SEEDING = ("default_rng", "seed", "spawn")
"""These make or move a stream, and draw nothing. They are sites so that a run can follow them."""
_NOT_SITES = {"bit_generator", "get_state", "set_state", "randn", "rand", "multivariate_normal"}
"""The last three call another method of their generator."""
_LAWS = {sampler: law for law in LAWS.values() for sampler in law.samplers}


class _NumpySite(Site):
    def draw(self) -> Any:
        if self.stream is None:
            return _ORIGINALS[np.random, self.sampler](*self.args, **self.kwargs)
        kind = Generator if isinstance(self.stream, Generator) else RandomState
        return _ORIGINALS[kind, self.sampler](self.stream, *self.args, **self.kwargs)

    @property
    def state(self) -> Hashable:
        own = self.stream
        state = dict(
            own.bit_generator.state if isinstance(own, Generator) else own.get_state(False)
        )
        parts = [*state.pop("state").values(), *state.values()]
        return hash(tuple(p.tobytes() if isinstance(p, np.ndarray) else p for p in parts))

    @property
    def seeded(self) -> Callable[[Any], Any]:
        return _generator if isinstance(self.stream, Generator) else _random_state

    @cached_property
    def parameters(self) -> Parameters:
        loc, scale, size = super().parameters
        out = self.kwargs.get("out")
        loc, scale = (v if isinstance(v, np.ndarray) else np.asarray(v) for v in (loc, scale))
        return Parameters(loc, scale, size if out is None else out.shape)

    def at(self, units: Units) -> Any:
        if self.law and not self.law.bounded and np.any(self.parameters.scale < 0):
            raise ValueError("scale < 0")
        drawn = np.asarray(super().at(units))
        if drawn.shape != self.shape:
            raise ValueError("shape mismatch: the parameters do not fit the size")
        if (out := self.kwargs.get("out")) is not None:
            out[...] = drawn
            return out
        if self.parameters.size is None and not drawn.ndim:
            return drawn.item()
        types = [each for each in self.args if isinstance(each, type | np.dtype | str)]
        return drawn.astype(
            self.kwargs.get("dtype", types[0] if types else drawn.dtype), copy=False
        )


def _generator(seed: Any) -> Generator:
    return Generator(PCG64(seed))


def _random_state(seed: Any) -> RandomState:
    return RandomState(PCG64([seed, 1]))


def _of_method(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Site:
    return _NumpySite(name, _LAWS.get(name), args[0], args[1:], kwargs)


SAMPLERS = [
    routed(kind, name, _of_method)
    for kind in (Generator, RandomState)
    for name, method in vars(kind).items()
    if callable(method) and not name.startswith("_") and name not in _NOT_SITES
]
SAMPLERS.append(routed(np.random, "default_rng", lambda n, *call: _NumpySite(n, None, None, *call)))
_ORIGINALS = {(sampler.holder, sampler.name): sampler.original for sampler in SAMPLERS}
