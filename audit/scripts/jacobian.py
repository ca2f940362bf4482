"""The response of every message to every draw, from one call of NumPy code that is linear in them.

It only saves calls. Whatever it gives is tested against real calls, as a measured response is.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from audit.programs.scripted import Scripted
from audit.programs.streams import is_noise
from audit.proof.rules import entries
from audit.proof.rules.array import Traced, cells_of, traced_in
from audit.proof.rules.context import Context, Untraceable, as_current, give_up
from audit.proof.rules.mapping import as_cells
from audit.proof.rules.stand_ins import standing_in
from audit.proof.values.scalars import Cell, Scalar, scalars_among
from audit.scripts.proving import as_traced
from audit.scripts.tape import Tape
from mechanisms.arrays import Array
from mechanisms.draws.site import Handling, Rest, Site

_MOST_WORK = 5_000_000


class _Slopes(Context):
    """A number's `origin` holds its slope along each unit draw."""

    def __init__(self, draws: int) -> None:
        super().__init__(_MOST_WORK, 1)
        self.size, self._taken = draws, 0

    def settle(self, values: Sequence[Scalar]) -> None:
        """No noise is given away."""

    def rule_for(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        return partial(self._linear, rule)

    def _linear(self, rule: Callable[..., Any], *cells: Cell) -> Scalar:
        slopes, result = [self.of(number) for number in scalars_among(cells)], Scalar()
        if rule is entries.add:
            result.origin = sum(slopes[1:], slopes[0])
        elif rule is entries.multiply and len(slopes) == 1:
            result.origin = float(cells[isinstance(cells[0], Scalar)]) * slopes[0]  # type: ignore[arg-type]
        else:
            give_up("is not linear")
        return result

    def of(self, cell: Cell) -> Array:
        """Its slopes."""
        if not isinstance(cell, Scalar):
            return np.zeros(self.size)
        return cell.origin if isinstance(cell.origin, np.ndarray) else give_up("is not linear")

    def draw(self, site: Site, rest: Rest) -> Any:
        """A handler."""
        if not is_noise(site):
            return rest(site)
        units = [Scalar() for _ in range(int(np.prod(site.shape)))]
        for unit in units:
            unit.origin, self._taken = np.eye(1, self.size, self._taken)[0], self._taken + 1
        loc, scale, _ = site.parameters
        return loc + scale * Traced(as_cells(units, site.shape))


def traced_response(script: Callable[[Any], object], first: Scripted) -> Array | None:
    """A row for each number of each message, and a column for each unit draw."""
    slopes, tape = _Slopes(len(first.base)), Tape()
    first.caller.count(1)
    try:
        with as_current(slopes), standing_in(script), Handling(tape, slopes.draw):
            script(as_traced(first.copy()))
            cells = [cell for message in tape.messages for cell in _cells_in(message.value)]
            return np.array([slopes.of(cell) for cell in cells])
    except (Untraceable, Exception):  # real calls then measure it
        return None


def _cells_in(value: Any) -> list[Cell]:
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value, key=repr)]
    if isinstance(value, list) and traced_in(value):
        return [cell for item in value for cell in _cells_in(item)]
    return list(cells_of(value).flat)
