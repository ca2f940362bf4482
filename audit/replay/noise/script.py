"""The draws that a run makes, and the handlers that make them as they are told."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.random import default_rng

from mechanisms.arrays import Array, Integers
from mechanisms.draws.handlers import at_extreme, sampling, scripting
from mechanisms.draws.laws import LAWS
from mechanisms.draws.site import Handler, Rest, Site, Units
from mechanisms.simulation import Interruption

BOUNDED = ("random", "uniform", "integers")
"""The samplers whose draws can be put at their lowest or highest."""


class OffScript(Interruption):
    """A run draws otherwise than the one that was recorded."""


@dataclass(frozen=True)
class Draw:
    """One call of a generator, or the declared noise of one message.

    Attributes:
        law: Its name. None for a draw that is not modelled as noise, such as a choice of partners.
        axis: The axis that runs over trials, if one does. `shape` is what one trial has.
        line: The line that drew it, or the message.
        owners: The agent who draws each row, where that is known.
        first: The number of its first entry among all the unit draws of a run.
    """

    iteration: int
    sampler: str
    law: str | None
    axis: int | None
    shape: tuple[int, ...]
    line: str
    owners: Integers | None
    first: int = 0

    @property
    def size(self) -> int:
        """How many unit draws it makes in each trial."""
        return math.prod(self.shape) if self.law else 0

    @property
    def furthest(self) -> float:
        """How far out its unit draws can lie."""
        return LAWS[self.law].furthest if self.law else 0.0

    @property
    def columns(self) -> slice:
        """Its place among all the unit draws."""
        return slice(self.first, self.first + self.size)


@dataclass(frozen=True)
class Realization:
    """Decides the draws that are not noise. All trials get the same ones.

    Attributes:
        extreme: Put every uniform draw and every integer at its lowest (−1), its highest (1), or
            that far between. At 0 they are random.
        once: Do that in this iteration alone.
        redrawn: A line whose draws come from another seed, and are the only ones put at an extreme.
        row: Do that only to this row of axis 1.
    """

    seed: int
    extreme: float = 0
    once: int | None = None
    redrawn: str | None = None
    row: int | None = None


@dataclass(frozen=True)
class Script:
    """Every draw of a run, in order."""

    draws: Sequence[Draw]
    realization: Realization

    @property
    def size(self) -> int:
        """How many unit draws a trial has."""
        return self.draws[-1].columns.stop if self.draws else 0

    def lines(self, noise: bool) -> list[str]:
        """Where it draws noise, or where it draws anything else."""
        return list(dict.fromkeys(d.line for d in self.draws if bool(d.law) == noise))

    def per_column(self, value: Callable[[Draw], object]) -> np.ndarray:
        """One value of each draw, repeated for each of its entries."""
        noise = [draw for draw in self.draws if draw.law]
        return np.repeat([value(draw) for draw in noise], [draw.size for draw in noise])


Chosen: TypeAlias = Callable[[Draw], Array]
"""The unit draws to use, shaped (trials, size)."""


class Prompter:
    """Keeps one run to its script.

    Without `chosen`, all noise is at its centre, and draws past the script's end are allowed.
    """

    def __init__(self, script: Script, trials: int, chosen: Chosen | None = None) -> None:
        self._script, self._trials, self._chosen = script, trials, chosen
        self._made = 0
        self._planned: Draw | None = None

    @property
    def handlers(self) -> list[Handler]:
        """Noise is scripted. Any other draw follows the realization."""
        return [
            scripting(self._next),
            self._extreme,
            self._alike_in_all_trials,
            sampling(self._stream),
        ]

    def _extreme(self, site: Site, rest: Rest) -> Any:
        chosen, planned = self._script.realization, self._planned
        now = chosen.once is None or (planned and planned.iteration == chosen.once)
        now = now and (chosen.redrawn is None or (planned and planned.line == chosen.redrawn))
        moved = at_extreme(chosen.extreme if now else 0, BOUNDED)(site, rest)
        if not now or chosen.row is None or np.ndim(moved) < 2:
            return moved
        drawn = np.array(rest(site))
        drawn[:, chosen.row : chosen.row + 1] = moved[:, chosen.row : chosen.row + 1]
        return drawn

    def _next(self, site: Site) -> Units | None:
        draws, self._made = self._script.draws, self._made + 1
        planned = draws[self._made - 1] if self._made <= len(draws) else None
        self._planned = planned = planned if planned and planned.sampler == site.sampler else None
        if planned is None and self._chosen:
            raise OffScript
        if site.law is None or (planned and not planned.law):
            return None
        return partial(self._units, self._chosen, planned) if self._chosen and planned else np.zeros

    def _units(self, chosen: Chosen, planned: Draw, shape: tuple[int, ...]) -> Array:
        if math.prod(shape) != self._trials * planned.size:
            raise OffScript
        by_trial = chosen(planned).reshape(self._trials, *planned.shape)
        return np.moveaxis(by_trial, 0, planned.axis or 0).reshape(shape)

    def _alike_in_all_trials(self, site: Site, rest: Rest) -> Any:
        drawn, planned = rest(site), self._planned
        if planned is None or planned.axis is None or np.ndim(drawn) <= planned.axis:
            return drawn
        length = drawn.shape[planned.axis]
        return drawn.take(np.arange(length) % (length // self._trials), planned.axis)

    def _stream(self, site: Site) -> np.random.Generator:
        realization = self._script.realization
        redrawn = self._planned is not None and self._planned.line == realization.redrawn
        return default_rng([realization.seed, self._made, redrawn])
