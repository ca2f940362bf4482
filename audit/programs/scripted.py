"""The function on one input, as a function of its unit draws; and the controls that allow that."""

import math
from collections.abc import Callable, Hashable, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audit.programs.calling import Caller, copier
from audit.programs.dealing import Dealer, ScriptedDealer
from audit.programs.state import changed, snapshot
from audit.programs.views import HUGE, View
from audit.replay.rounding import DOUBLE
from mechanisms.arrays import Array, Mask
from mechanisms.errors import InputError
from mechanisms.randomness import derive_seed, stream

ROUNDINGS = 32
"""How many rounding errors, of its own size, one value of a view is allowed."""
_FURTHEST_NORMAL, _FURTHEST_LAPLACE = 9.0, 37.0
"""No sampler of doubles draws further out than these."""
_CONTROL = np.sin(np.arange(1, 1010))


class OffScriptError(Exception):
    """A call drew otherwise than the first, or returned another layout."""


@dataclass(eq=False)
class Scripted:
    """Its draws that are not noise follow `seed`.

    Attributes:
        copy: Makes a copy of its input.
        base, view, script: The unit draws around which it is measured, which are zero unless that
            breaks the function; and the outcome and the draws of that call.
        peak: About the largest value that its samplers draw.
        seeded_once: A line whose generator has a constant seed, set outside the function.
        repeats: Whether the same draws give the same outcome.
    """

    caller: Caller
    copy: Callable[[], object]
    public: Set[Hashable]
    seed: int
    base: Array
    view: View
    script: ScriptedDealer
    peak: float
    seeded_once: str | None = None
    repeats: bool = True

    @cached_property
    def laplace(self) -> Mask:
        """For each unit draw, whether it is Laplace and not normal."""
        return np.repeat(
            np.array([d.law == "laplace" for d in self.script.noise], bool), self.sizes
        )

    @cached_property
    def sizes(self) -> list[int]:
        """How many unit draws each call for noise makes."""
        return [math.prod(draw.shape) for draw in self.script.noise]

    @cached_property
    def furthest(self) -> Array:
        """How far out each unit draw can lie, or one number if they are all of one family."""
        if self.laplace.all() or not self.laplace.any():
            return np.array(_FURTHEST_LAPLACE if self.laplace.any() else _FURTHEST_NORMAL)
        return np.where(self.laplace, _FURTHEST_LAPLACE, _FURTHEST_NORMAL)

    def typical(self, *purpose: object) -> Array:
        """Unit draws from their real distributions."""
        rng, units = stream(self.seed, "typical", *purpose), np.empty(len(self.base))
        units[self.laplace] = rng.laplace(size=int(self.laplace.sum()))
        units[~self.laplace] = rng.standard_normal(int((~self.laplace).sum()))
        return units

    def line_of(self, column: int) -> str:
        """The line that makes a unit draw."""
        return self.script.lines[int(np.searchsorted(np.cumsum(self.sizes), column, "right"))]

    def outcome(self, units: Array | None, seed: int | None = None, extreme: int = 0) -> View:
        """One call. Without `units`, its noise comes from the real samplers, under `seed`."""
        seed = self.seed if seed is None else seed
        dealer = ScriptedDealer(self.public, units, seed, extreme=extreme)
        return self.caller(self.copy(), dealer)

    def at(self, units: Array) -> Array:
        """The values that it returns for these unit draws.

        Raises:
            OffScriptError: The draws that it makes, or the layout, depend on them.
        """
        if units is self.base:
            return self.view.values
        dealer = ScriptedDealer(self.public, units, self.seed)
        view = self.caller(self.copy(), dealer)
        if view.layout != self.view.layout or dealer.noise != self.script.noise:
            raise OffScriptError
        return view.values

    def same(self, one: View, other: View) -> bool:
        """Whether two outcomes agree, up to rounding."""
        if one.layout != other.layout or np.array_equal(one.values, other.values):
            return one.layout == other.layout
        sizes = one.roundoff * np.abs(one.values) + DOUBLE * self.peak
        return bool((np.abs(one.values - other.values) <= ROUNDINGS * sizes).all())

    def _at_control(self) -> View:
        dealer = ScriptedDealer(self.public, np.resize(_CONTROL, len(self.base)), self.seed)
        return self.caller(self.copy(), dealer, beyond_budget=True)

    @cached_property
    def _control(self) -> View:
        return self._at_control()

    def repeats_again(self) -> bool:
        """Whether a call with draws that are not zero still has the outcome that it first had.

        Raises:
            InputError: It has not, and the function has changed a variable that it reads.
        """

        def agrees() -> bool:
            return self.same(self._control, self._at_control())

        if agrees():
            return True
        before = snapshot(self.caller.function)
        agrees()
        if not self.script.tossed and (name := changed(before, snapshot(self.caller.function))):
            raise _keeps_state(f"it changes `{name}`, and repeats no output for the same noise")
        return False


def _keeps_state(evidence: str) -> InputError:
    return InputError(
        f"the function keeps state between calls: {evidence}. Each call must start afresh, so "
        "build models, optimizers and caches inside it, and put all rounds in one call"
    )


def scripted(caller: Caller, argument: object, seed: int) -> Scripted:
    """Watch one real call, and then script another.

    A generator that is in the same state in both calls has been seeded with a constant.

    Raises:
        InputError: The function changes its input, keeps state, or returns something unreadable.
    """
    copy = copier(argument)
    real, first = _watched(caller, copy())
    if caller.loaded_torch():
        real, first = _watched(caller, copy())
    seed, tried = derive_seed(seed, "draws"), []
    for size in (0.0, 1e-3, 1.0):
        units = size * stream(seed, "base").standard_normal(first.size) if size else None
        base = np.zeros(first.size) if units is None else units
        script = ScriptedDealer(first.states, base, seed, noting=True)
        tried.append((base, caller(copy(), script, beyond_budget=True), script))
        if not script.size or not _breaks(tried[-1][1], real):
            break
    base, view, script = tried[-1]
    stopped = first.size and not (script.size or script.constant or script.others or first.tossed)
    if stopped and not _watched(caller, copy())[1].size:
        raise _keeps_state("it draws noise in its first call, and none in later ones")
    script.tossed = script.tossed or first.tossed
    base = np.pad(base, (0, max(script.size - len(base), 0)))[: script.size]
    public = frozenset(script.constant)
    made = Scripted(caller, copy, public, seed, base, view, script, first.peak)
    made.seeded_once = None if any(script.constant.values()) else first.seeded_once
    made.repeats = made.repeats_again() and not script.tossed
    return made


def _watched(caller: Caller, own: object) -> tuple[View, Dealer]:
    dealer, before = Dealer(), snapshot(own, "input")
    view = caller(own, dealer, beyond_budget=True)
    if name := changed(before, snapshot(own, "input")):
        raise InputError(
            f"the function changes its input, at `{name}`. Your own data is untouched, since it "
            "was given a copy. Copy the input at the top of the function, and return all that the "
            "observer sees"
        )
    return view, dealer


def _breaks(view: View, real: View) -> bool:
    """Noise of exactly zero can divide by zero, where real noise does not."""
    if view.layout != real.layout:
        return view.error is not None and real.error is None
    return bool(view.values.max(initial=0) >= HUGE > real.values.max(initial=0))
