"""Where a script's messages are affine in its noise, one matrix serves every observer."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from audit.loss.tolerances import DOUBLE
from audit.programs.calling import copier
from audit.programs.choices import obstacle_to
from audit.programs.dealing import ScriptedDealer
from audit.programs.scripted import OffScriptError, Scripted
from audit.scripts.addresses import Agents
from audit.scripts.discovery import Script
from audit.scripts.jacobian import traced_response
from audit.scripts.tape import Sent, Tape, key_of, numbers_of
from audit.scripts.views import played
from mechanisms.arrays import Array, Integers
from mechanisms.draws.site import Handling, Site

_MOST_ENTRIES, _FEW_DRAWS, _MOST_STEPS = 30_000_000, 60, 4e8
"""Of the matrix; the draws that simply get a call each; and the most work that those may be."""
_PROBE = 8.0
"""A draw is moved by this many scales, so that its effect stands far above rounding."""
_ROUNDINGS = 256
"""Those that a value may gather in a run, as a share of the largest that its message has been."""


@dataclass(frozen=True, eq=False)
class Response:
    """All the messages' numbers are m(input) + `matrix` · ξ.

    Attributes:
        first: The function that gives them all, on the input that the matrix was measured on.
        messages, rows: Those of one call, and for each number, the place of its message.
        owners, lines: For each unit draw, who knows it, and where it is drawn.
        errors: For each number, how far rounding can move it.
    """

    first: Scripted
    matrix: Array
    messages: Sequence[Sent]
    rows: Integers
    owners: Sequence[Agents | None]
    lines: Sequence[str]
    errors: Array
    roundoff: float
    _means: dict[Hashable, tuple[int, Array | None, Any]] = field(default_factory=dict)

    def mean_of(self, argument: Any, trials: int = 2) -> Array | None:
        """m(input). None unless the same matrix holds for it, on so many trials."""
        key = key_of(argument)
        if self._means.get(key, (-1,))[0] < trials:
            self._means[key] = trials, self._tested(copier(argument), trials), argument
        return self._means[key][1]

    def shift_of(self, first: Any, second: Any) -> Array | None:
        """How all the messages differ between two inputs, on the same draws."""
        ours, theirs = self.mean_of(first), self.mean_of(second)
        return None if ours is None or theirs is None else theirs - ours

    def _tested(self, copy: Any, trials: int) -> Array | None:
        first = self.first

        def at(units: Array, seed: int) -> Array | None:
            dealer = ScriptedDealer(first.watched, units, first.seed + seed)
            output = first.caller(copy(), dealer)
            alike = output.layout == first.output.layout and dealer.noise == first.script.noise
            return output.values if alike else None

        if (mean := at(np.zeros_like(first.base), 0)) is None:
            return None
        for trial in range(trials):
            units = _trial_draws(first, trial)
            if (found := at(units, trial + 1)) is None:
                return None
            allowed = _rounding(first, np.abs(mean) + np.abs(self.matrix) @ np.abs(units))
            if (np.abs(found - mean - self.matrix @ units) > allowed + self.errors).any():
                return None
        return mean


def _trial_draws(first: Scripted, trial: int) -> Array:
    """In turn: a mix of usual and far draws, usual ones, and all at one far end or the other."""
    typical = first.typical("affine", trial)
    if trial % 4 == 0:
        far = np.abs(first.typical("far", trial)) > 1
        return np.where(far, np.sign(typical) * first.furthest, typical)
    return typical if trial % 4 == 1 else (-1.0) ** trial * first.furthest * np.ones(len(typical))


def _rounding(first: Scripted, sizes: Array) -> Array:
    return np.asarray(_ROUNDINGS * first.output.roundoff * np.maximum.accumulate(sizes))


def response_of(script: Script, first: Scripted) -> Response | None:
    """`first` gives all the messages. None if they are not affine, or are too many."""
    size, count = len(first.base), len(first.output.values)
    if obstacle_to(first) or first.base.any() or size * count > _MOST_ENTRIES or not count:
        return None
    try:
        if not _seems_affine(first):
            return None
        is_plain = not (first.watched.seen.twins or first.watched.constant)
        traced = traced_response(script.function, first) if size > _FEW_DRAWS and is_plain else None
        if traced is not None and traced.shape == (count, size):
            found = _with_matrix(script, first, traced, 0 * first.output.values, DOUBLE)
            if found.mean_of(first.copy(), 4) is not None:
                return found
        if size * first.caller.work > _MOST_STEPS or size > first.caller.most_calls / 2:
            return None
        probes = (first.at(_PROBE * np.eye(1, size, column)[0]) for column in range(size))
        matrix = (np.array([*probes]).reshape(size, count) - first.output.values).T / _PROBE
    except OffScriptError:
        return None
    errors = _rounding(first, np.abs(first.output.values)) * (matrix != 0).sum(axis=1)
    norms = np.linalg.norm(matrix, axis=1)
    shares = first.output.roundoff * (
        1 + np.abs(first.output.values) / np.where(norms, norms, np.inf)
    )
    found = _with_matrix(script, first, matrix, errors, float(shares.max()))
    return None if found.mean_of(first.copy(), 4) is None else found


def _seems_affine(first: Scripted) -> bool:
    """Three calls, which spare a call for each draw of a script that is not."""
    ours, theirs = _trial_draws(first, 0), _trial_draws(first, 1)
    parts = [first.at(ours), first.at(theirs), -first.at(ours + theirs), -first.output.values]
    return bool((np.abs(sum(parts)) <= _rounding(first, sum(map(np.abs, parts)))).all())  # type: ignore[arg-type]


class _Columns(Tape):
    """Notes who knows each unit draw. Two draws from one state of a generator are one."""

    def __init__(self, dealer: ScriptedDealer, size: int) -> None:
        super().__init__()
        self._dealer = dealer
        self.owners: list[Agents | None] = [Agents()] * size
        self.lines = [""] * size

    def drawn(self, site: Site, value: Any, owners: list[Agents] | None) -> Any:
        taken, self._dealer.taken = self._dealer.taken, range(0)
        for place, column in enumerate(taken):
            own, known = owners and owners[place * len(owners) // len(taken)], self.owners[column]
            self.owners[column] = None if not own or known is None else known | own
            self.lines[column] = self.draws[-1].line
        return value


def _with_matrix(
    script: Script, first: Scripted, matrix: Array, errors: Array, roundoff: float
) -> Response:
    dealer = ScriptedDealer(first.watched, first.base, first.seed)
    first.caller.count(1)
    with Handling(*dealer.handlers):
        played(script.function, first.copy(), tape := _Columns(dealer, len(first.base)))
    sizes = [len(numbers_of(message.value)) for message in tape.messages]
    rows = np.repeat(np.arange(len(sizes)), sizes)
    errors = errors + _rounding(first, np.abs(first.output.values))
    return Response(first, matrix, tape.messages, rows, tape.owners, tape.lines, errors, roundoff)
