"""Guessed draws: the noise, masks and secret weights that the adversary did not see."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from attacks.shadow.noiseless import noiseless
from mechanisms.arrays import Array
from mechanisms.draws.site import Rest, Site


class GuessedDraws:
    """A handler that reads each trial's draws from its row of `unknowns`, in the order drawn.

    An unknown has unit variance, whatever the law. Draws past the last column are at their centre.

    Attributes:
        used: How many columns the draws so far would take.
    """

    def __init__(self, unknowns: Array) -> None:
        self._unknowns, self._sites = unknowns, 0
        self.used = 0

    def __call__(self, site: Site, rest: Rest) -> Any:
        self._sites += 1
        if site.law is None or site.shape[:1] != self._unknowns.shape[:1]:
            return noiseless(site, self._same_in_every_row)
        spread = math.sqrt(site.law.unit_variance)
        return site.at(lambda shape: spread * self._next(math.prod(shape[1:])).reshape(shape))

    def _next(self, count: int) -> Array:
        given = self._unknowns[:, self.used : self.used + count]
        self.used += count
        missing = count - given.shape[1]
        return np.pad(given, [(0, 0), (0, missing)]) if missing else given

    def _same_in_every_row(self, site: Site) -> Any:
        """A draw that cannot be fitted must not look like the effect of one that can."""
        value = replace(site, stream=np.random.Generator(np.random.PCG64(self._sites))).draw()
        if np.shape(value)[:1] == self._unknowns.shape[:1]:
            value[1:] = value[0]
        return value
