"""The handlers that mechanisms and programs share."""

from collections.abc import Callable, Container
from dataclasses import replace
from typing import Any

import numpy as np

from mechanisms.draws.declared import DECLARED
from mechanisms.draws.laws.integers import integer_ends
from mechanisms.draws.laws.uniform import Uniform
from mechanisms.draws.site import Handler, Rest, Site, Units


def sampling(stream_for: Callable[[Site], Any]) -> Handler:
    """Makes real draws, from other streams than were asked for."""
    return lambda site, rest: replace(site, stream=stream_for(site)).draw()


def recording(note: Callable[[Site, Any], None]) -> Handler:
    """Shows `note` each site and its value."""

    def handle(site: Site, rest: Rest) -> Any:
        note(site, value := rest(site))
        return value

    return handle


def scripting(units_for: Callable[[Site], Units | None]) -> Handler:
    """Gives a site chosen unit draws, or passes it on if there are none for it."""
    return lambda site, rest: rest(site) if (units := units_for(site)) is None else site.at(units)


def scaling(factor: float) -> Handler:
    """Multiplies the scale of a mechanism's own noise. `Run` does that for declared noise."""

    def handle(site: Site, rest: Rest) -> Any:
        if site.law is None or site.law.bounded or site.sampler == DECLARED:
            return rest(site)
        return site.at(lambda shape: factor * rest(replace(site, args=(), kwargs={"size": shape})))

    return handle


def at_extreme(side: float, samplers: Container[str]) -> Handler:
    """Puts these samplers' uniform draws, or integers, from their lowest (−1) to their highest (1).

    A side of 0 leaves them random.
    """

    def handle(site: Site, rest: Rest) -> Any:
        if not side or site.sampler not in samplers:
            return rest(site)
        if site.law:
            return site.at(lambda shape: np.full(shape, side * Uniform.furthest))
        low, high = integer_ends(*site.args, **site.kwargs).parameters
        between = low + np.floor((side + 1) / 2 * (high - low + 1.0))
        drawn = np.zeros_like(rest(site))
        return drawn + (high if side == 1 else np.asarray(between).astype(drawn.dtype))

    return handle
