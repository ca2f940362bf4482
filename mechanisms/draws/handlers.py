"""The handlers that mechanisms and programs share."""

from collections.abc import Callable, Container
from dataclasses import replace
from typing import Any

import numpy as np

from mechanisms.draws.declared import DECLARED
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


def at_extreme(side: int, samplers: Container[str]) -> Handler:
    """Puts these samplers' uniform draws, or integers, at their lowest (−1) or highest (1)."""

    def handle(site: Site, rest: Rest) -> Any:
        if not side or site.sampler not in samplers:
            return rest(site)
        if site.law:
            return site.at(lambda shape: np.full(shape, side * Uniform.furthest))
        return np.zeros_like(rest(site)) + integer_ends(*site.args, **site.kwargs)[side > 0]

    return handle


def integer_ends(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> tuple[Any, Any]:
    """The least and the greatest value of NumPy's `integers`, given its arguments."""
    low, high = (0, low) if high is None else (low, high)
    return low, np.subtract(high, not endpoint)
