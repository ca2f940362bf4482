"""A trace whose cost does not grow with the agents or the dimension, for the rules that allow it.

Such a rule only adds whole arrays, multiplies them by numbers, and mixes and differentiates at what
is public. It then treats all entries alike, so one coefficient describes a whole array. Anything
else ends this trace, and the full one is made.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from gmpy2 import mpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from audit.proof.observing import ObservedRun, Release
from audit.proof.rules.context import Untraceable, errors_are_caught, give_up
from audit.proof.values.alignment import Absorbed
from audit.proof.values.forms import Atom, Norms, Rational
from audit.proof.values.ranges import size_of, times
from audit.proof.values.scalars import CLOCK
from audit.replay.adjacency import GradientL1
from audit.replay.replayer import Replayer
from mechanisms.draws.laws import law_of
from mechanisms.networks.network import Network
from mechanisms.trace import Outgoing

_MOST_BITS = 4096
"""Of a coefficient. One that grows past that is carried from round to round."""


class _Shift(NamedTuple):
    """The target's row differs by `factor` times the change in one of its gradients."""

    gradient: Atom
    factor: Rational


def _refuse(*_: object, **__: object) -> NoReturn:
    give_up("does not treat all entries alike")


def _number(value: object) -> Rational:
    is_plain = isinstance(value, int | float) and math.isfinite(value)
    return mpq(value) if is_plain else _refuse()


class _Alike(NDArrayOperatorsMixin):
    """An array of the run's shape, given all that has been sent. With no `shift` it is public.

    Every operator comes to `__array_ufunc__`. So one without a rule ends the trace, and does not
    raise an error that the mechanism could catch.
    """

    __slots__ = ("_shift", "shape")
    __class__ = np.ndarray  # type: ignore[assignment]
    ndim, dtype, itemsize = 3, np.dtype(np.float64), 8

    def __init__(self, shape: tuple[int, ...], shift: _Shift | None = None) -> None:
        self.shape, self._shift = shape, shift if shift and shift.factor else None
        if shift and shift.factor.denominator.bit_length() > _MOST_BITS:
            _refuse()

    def copy(self, order: str = "K") -> "_Alike":
        return _Alike(self.shape, self._shift)

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        (out,) = kwargs.pop("out", [None]) if ufunc in _RULES else _refuse()
        if method != "__call__" or kwargs or errors_are_caught():
            _refuse()
        result = _Alike(self.shape, _RULES[ufunc](*args))
        if out is None:
            return result
        out._shift = result._shift if type(out) is _Alike else _refuse()
        return out

    def __array_function__(self, function: Any, _: object, args: Any, kwargs: Any) -> Any:
        answers = {np.zeros_like: _Alike(self.shape), np.shape: self.shape, np.ndim: 3}
        return answers[function] if function in answers and not (args[1:] or kwargs) else _refuse()

    __array__ = __getattr__ = __bool__ = __iter__ = __getitem__ = __setitem__ = _refuse
    __repr__ = __reduce_ex__ = _refuse


def _scaled(operand: object, factor: Rational) -> _Shift | None:
    """The shift of this multiple of an array. A number has none."""
    if type(operand) is not _Alike:
        _number(operand)
        return None
    shift = operand._shift
    return shift and _Shift(shift.gradient, shift.factor * factor)


def _sum(first: _Shift | None, second: _Shift | None) -> _Shift | None:
    if not (first and second):
        return first or second
    if first.gradient is not second.gradient:
        _refuse()
    return _Shift(first.gradient, first.factor + second.factor)


def _product(first: object, second: object) -> _Shift | None:
    array, number = (first, second) if type(first) is _Alike else (second, first)
    return _scaled(array, _number(number))


_RULES: dict[np.ufunc, Callable[..., _Shift | None]] = {
    np.add: lambda first, second: _sum(_scaled(first, 1), _scaled(second, 1)),
    np.subtract: lambda first, second: _sum(_scaled(first, 1), _scaled(second, -1)),
    np.multiply: _product,
    np.divide: lambda array, number: _scaled(array, 1 / (_number(number) or _refuse())),
    np.negative: lambda array: _scaled(array, -1),
}


def _public(values: Any) -> _Alike:
    """A new array that is a function of these values, which must be public."""
    return _Alike(values.shape) if type(values) is _Alike and not values._shift else _refuse()


class _Mixing:
    """A network whose only sum is `mix`. All else is the real network's."""

    def __init__(self, network: Network) -> None:
        self._network, self.mix = network, _public

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)


class EntrywiseRun(ObservedRun):
    """Its observer hears every broadcast. That bounds any other who reads no state.

    One entry stands for the target's whole row, whose change is within δ in L1, and so in L2.

    Attributes:
        states, sent: For each iteration, the L1 distance between the states, and the messages.
    """

    network_kind = _Mixing

    def __init__(self, replayer: Replayer, *, pure: bool) -> None:
        super().__init__(replayer, replayer.adjacency, math.inf, pure=pure, post_processing=True)
        self._targets, self._delta = frozenset(self.costs.targets), replayer.setting.delta
        self.states: list[float] = []
        self.sent = [0.0]

    @classmethod
    def of(cls, replayer: Replayer, *, pure: bool, extra: int = 0) -> "EntrywiseRun | None":
        """The finished run, with `extra` iterations. None if the rule does not allow one."""
        if type(replayer.adjacency) is not GradientL1 or replayer.adversary.output_at:
            return None
        try:
            run = cls(replayer, pure=pure)
            for step in run.steps(replayer.iterations + extra):
                run.states.append(run._distance(step.state))
                run.sent.append(0.0)
            run.require_every_draw_seen()
        except Untraceable:
            return None
        return run

    def _distance(self, values: Any) -> float:
        return times(size_of(values._shift.factor), self._delta) if values._shift else 0.0

    def start(self, values: Any) -> Any:
        return _Alike(values.shape)

    def checked(self, what: str, values: Any, *_: object) -> Any:
        return values.copy() if type(values) is _Alike else _refuse()

    def noise(self, name: str, noise: Any, *_: object) -> Any:
        law = law_of(noise)
        usable = law and (law.pure or (law.name == "gaussian" and not self._pure))
        return noise if usable and _number(noise.scale) > 0 else _refuse()

    def _gradient(self, x: Any) -> Any:
        ball = Norms(self._delta, self._delta, self._delta)
        change = Atom(lambda: dict.fromkeys(self._targets, ball), self._targets, CLOCK.iteration)
        return _Alike(_public(x).shape, _Shift(change, mpq(1)))

    def _channel(self, message: Outgoing) -> Any:
        mean: Any = message.mean
        if message.per_link or self.sent[-1]:
            _refuse()
        if shift := mean._shift:
            if not (message.noise and (law := law_of(message.noise))):
                _refuse()
            scale = _number(message.noise.scale) * _number(self._noise_factor) or _refuse()
            factor, self.sent[-1] = shift.factor / scale, self._distance(mean)
            entry = Absorbed({(shift.gradient, 0, ()): factor}, law.name, float(scale))
            sizes = dict.fromkeys(self._targets, times(size_of(factor), self._delta))
            name = f"message {message.name!r}"
            self.releases.append(Release(CLOCK.iteration, name, law.name, [entry], sizes))
        return _Alike(mean.shape)

    cast = shuffled = minimize = _record_gradients = _draw = _note_foreign = _refuse
