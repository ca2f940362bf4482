"""Proofs for NumPy code: the tracer runs it once, on an input whose entries fill a ball."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from attacks.adversary import Adversary
from audit.loss.verdict import Budget, Ceiling
from audit.marks import Address, Marks
from audit.programs.calling import copier
from audit.programs.inputs import Movable
from audit.proof.explaining import ceiling_of
from audit.proof.observing import ObservedRun
from audit.proof.proving import bound_loss
from audit.proof.rules.array import Traced, cells_of, replaced, traced_in
from audit.proof.rules.context import current, give_up
from audit.proof.rules.mapping import as_cells
from audit.proof.values.forms import Atom, Norms
from audit.proof.values.ranges import around
from audit.proof.values.scalars import Scalar, scalars_among
from audit.proof.values.steps import ONE
from audit.replay.adjacency import StartL2
from audit.replay.diagnostics import Diagnostics
from audit.replay.replayer import Replayer
from audit.scripts.addresses import marked_line, owners_of, routes_of
from audit.scripts.balls import Ball
from audit.scripts.tape import Sent
from audit.scripts.views import Observer
from mechanisms import Mechanism, Run
from mechanisms.arrays import Array
from mechanisms.draws.site import Handling
from mechanisms.networks.network import Network
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.simulation import Setting

_SECRET, _OBSERVER = 0, 1
"""To the tracer there are two parties: whoever holds the secret, and the observer."""


def ceiling_over(
    function: Callable[[Any], object],
    ball: Ball,
    claim: Budget,
    most_work: float,
    observer: Observer | None = None,
) -> Ceiling:
    """For the centre against every input of the ball. With no observer, the output is seen."""
    setting = Setting(Network(["input", "observer"], [(0, 1)]), SensorFusion(1), ball.bound)
    adversary = Adversary((_OBSERVER,) if observer and observer.members else (), "all")
    mechanism = _AsMechanism(function, ball, observer)
    replayer = Replayer(mechanism, setting, StartL2(), adversary, 1, 0, Diagnostics(draws=True))
    found = ceiling_of(bound_loss(replace(replayer, target=_SECRET), claim, most_work), claim)
    # A search of the ball has its own doubts. A path with no bound may be one that no input takes.
    return replace(found, doubt=None)


@dataclass(frozen=True, eq=False)
class _AsMechanism(Mechanism):
    """Its one iteration is one call. The tracer also runs it on plain numbers, to see its seeds."""

    __module__ = "mechanisms"  # so that what it holds is searched, as a mechanism's fields are

    function: Callable[[Any], object]
    ball: Ball
    observer: Observer | None

    def __deepcopy__(self, _: object) -> "_AsMechanism":
        return self

    def iterate(self, run: Run) -> Iterator[Array]:
        centre = copier(self.ball.centre)()
        if not traced_in(run.start):
            with Handling(_Unheard()):
                self.function(centre)
        else:
            traced = current()
            assert isinstance(traced, ObservedRun)
            traced.owners_of = partial(_owners, self.observer)  # type: ignore[method-assign]
            with Handling(_Observing(traced, self.observer) if self.observer else _Unheard()):
                returned = self.function(_filling(self.ball._replace(centre=centre)))
            if self.observer is None:
                traced.see(_numbers_in(returned), "the output")
        yield 0 * run.start


def _filling(ball: Ball) -> Any:
    """The input, in which the numbers that may move are the entries of one atom."""
    size, norms = Movable(ball.part).size, [math.inf] * 3
    norms[("l1", "l2", "linf").index(ball.norm)] = ball.bound
    radii = {_SECRET: Norms(*norms).tightened(size)}
    atom, places = Atom(lambda: radii, frozenset(radii), 0), iter(range(size))

    def unknown(leaf: np.ndarray) -> Traced:
        numbers = [Scalar(around(v - ball.bound, v + ball.bound)) for v in leaf.ravel().tolist()]
        for number in numbers:
            number.shift = {(atom, next(places), ()): ONE}
        return Traced(as_cells(numbers, leaf.shape), leaf.dtype)

    whole = ball._replace(centre=as_traced(ball.centre) if ball.keys else ball.centre)
    return whole.whole(Movable(ball.part).replaced(unknown))


def as_traced(argument: Any) -> Any:
    """The same numbers, in arrays that traced values can be written to."""
    return Movable(argument).replaced(lambda leaf: Traced(cells_of(leaf), leaf.dtype))


def _owners(observer: Observer | None, shape: tuple[int, ...]) -> list[int | None]:
    if observer is None or (groups := owners_of(shape)) is None:
        return [None] * math.prod(shape)
    parties = [_OBSERVER if observer.knows(group) else _SECRET for group in groups]
    return [party for party in parties for _ in range(math.prod(shape) // len(parties))]


def _numbers_in(value: Any) -> list[Scalar]:
    def require_plain(leaf: Any) -> None:
        is_array = isinstance(leaf, np.ndarray) and leaf.dtype != object
        if not (is_array or leaf is None or isinstance(leaf, np.generic | float | int | str)):
            give_up(f"shows the observer a {type(leaf).__name__}, which the tracer cannot read")

    replaced(value, require_plain)
    return scalars_among([cell for array in traced_in(value) for cell in array.cells.flat])


class _Unheard(Marks):
    def sent(self, value: Any, address: Address) -> Any:
        return value


class _Observing(Marks):
    def __init__(self, run: ObservedRun, observer: Observer) -> None:
        self._run, self._observer = run, observer

    def sent(self, value: Any, address: Address) -> Any:
        line, heard = marked_line(), []
        for sender, receivers, row in routes_of(value, address):
            if self._observer.reads(Sent(sender, receivers, address.secure, "", line, 0, None)):
                heard += _numbers_in(value if row is None else value[row])
        self._run.see(heard, f"the message at {line}")
        return value
