"""The handler of a shadow run's draws, which must add no noise of their own."""

from typing import Any

import numpy as np

from mechanisms.draws.site import Rest, Site
from mechanisms.noise import Parameters

_SHRINK = 2.0**-60
"""Draws are shrunk and not zeroed, so that a mechanism can still normalize or divide by one."""
_AROUND_ZERO = ("exponential", "gamma", "rayleigh", "t", "cauchy")
"""One-sided draws go to zero too, since they usually get a random sign or direction."""


def noiseless(site: Site, rest: Rest) -> Any:
    """Gives the centre of a continuous distribution. Discrete draws stay random."""
    if site.law:
        if np.all(centre := site.parameters.loc):  # a shrunken draw would be rounded away
            return site.at(np.zeros)
    elif site.sampler == "gumbel":
        centre = Parameters(*site.args, **site.kwargs).loc
    elif site.sampler.removeprefix("standard_") in _AROUND_ZERO:
        centre = 0.0
    else:
        return rest(site)
    return centre + _SHRINK * (rest(site) - centre)
