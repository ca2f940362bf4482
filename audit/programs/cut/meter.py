"""The shifts at the noise for any second input, by which a search can rank them."""

from collections.abc import Callable
from dataclasses import replace

from audit.programs.cut.converting import conversions
from audit.programs.cut.runs import NoCutError, Runner
from audit.programs.cut.tags import MANNERS
from audit.programs.cut.traces import Trace
from audit.programs.watching import Watched
from mechanisms.arrays import Array
from mechanisms.draws.patching import Patch

Meter = Callable[[Watched], Array | None]
"""Gives the change of the unit draws, or None if the two inputs cannot be cut alike."""


def meter_for(first: Watched, seed: int) -> Meter | None:
    """None if the function cannot be cut, or samples, so that one trace may miss a record."""
    trace, patch = Trace(seed), Patch(conversions(), ())
    runner = Runner((first, first), MANNERS[-1], seed)
    try:
        with patch:
            runner.change(reference := runner.reference(trace), trace)
    except NoCutError:
        return None
    if runner.doubts or reference.chooser.orders or reference.chooser.uniforms:
        return None

    def meter(second: Watched) -> Array | None:
        try:
            with patch:
                return replace(runner, inputs=(first, second)).change(reference, trace)
        except NoCutError:
            return None

    return meter
