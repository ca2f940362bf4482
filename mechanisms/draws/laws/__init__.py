"""The laws of noise. Each is one file in this folder, and is found here by being there."""

from functools import lru_cache
from importlib import import_module
from pkgutil import iter_modules

from mechanisms.draws.discrete import Discrete
from mechanisms.noise import Law, Noise

for _found in iter_modules(__path__):
    import_module(f"{__name__}.{_found.name}")
LAWS = {law.name: law for law in Law.__subclasses__()}
DISCRETE = {sampler: law for law in Discrete.__subclasses__() for sampler in law.samplers}


def law_of(noise: Noise | None) -> type[Law] | None:
    """None for no noise, and for a class of the user's that draws otherwise than any law."""
    return None if noise is None else _law_of(type(noise))


@lru_cache(maxsize=64)
def _law_of(kind: type[Noise]) -> type[Law] | None:
    own = kind.draw_unit, kind.unit_log_density
    return next(
        (law for law in LAWS.values() if (law.draw_unit, law.unit_log_density) == own), None
    )
