"""The function on one input, as a function of its unit draws; and the controls that allow that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_A_CALL
from audit.programs.calling import Caller
from audit.programs.dealing import ScriptedDealer
from audit.programs.outputs import HUGE, Output
from audit.programs.state import changed, snapshot
from audit.programs.watching import Watched, watch
from mechanisms.arrays import Array, Mask
from mechanisms.draws.laws import LAWS
from mechanisms.errors import InputError
from mechanisms.randomness import derive_seed, stream
from reports.results import Doubt
from reports.wording import listed

_CONTROL = np.sin(np.arange(1, 1010))


class OffScriptError(Exception):
    """A call drew otherwise than the first, or returned another layout."""


@dataclass(eq=False)
class Scripted:
    """Its draws that are not noise follow `seed`.

    Attributes:
        base, output, script: The unit draws around which it is measured, which are zero unless that
            breaks the function; and the outcome and the draws of that call.
        repeats: Whether the same draws give the same outcome.
    """

    watched: Watched
    seed: int
    base: Array
    output: Output
    script: ScriptedDealer
    repeats: bool = True

    @property
    def caller(self) -> Caller:
        """That of the audit."""
        return self.watched.caller

    @property
    def peak(self) -> float:
        """About the largest value that its samplers draw."""
        return self.watched.seen.peak

    @property
    def tossed(self) -> str | None:
        """Where the user's code took a small choice from the operating system's bytes."""
        return self.script.streams.tossed or self.watched.seen.streams.tossed

    def copy(self) -> object:
        """A copy of its input."""
        return self.watched.copy()

    @cached_property
    def by_law(self) -> dict[str, Mask]:
        """For each law that it draws, the unit draws that have it."""
        laws = np.array([draw.law for draw in self.script.noise])
        return {law: np.repeat(laws == law, self.sizes) for law in sorted(set(laws.tolist()))}

    @cached_property
    def laws(self) -> np.ndarray:
        """The law of each unit draw."""
        return np.repeat([draw.law for draw in self.script.noise], self.sizes)

    @cached_property
    def sizes(self) -> list[int]:
        """How many unit draws each call for noise makes."""
        return [math.prod(draw.shape) for draw in self.script.noise]

    @cached_property
    def furthest(self) -> Array:
        """How far out each unit draw can lie, or one number if they are all of one law."""
        reaches = [LAWS[draw.law].furthest for draw in self.script.noise]
        if len(self.by_law) > 1:
            return np.repeat(reaches, self.sizes)
        return np.array(max(reaches, default=0.0))

    def typical(self, *purpose: object) -> Array:
        """Unit draws from their real distributions."""
        rng, units = stream(self.seed, "typical", *purpose), np.empty(len(self.base))
        for law, own in self.by_law.items():
            units[own] = LAWS[law].draw_unit(rng, (int(own.sum()),))
        return units

    def log_density(self, units: Array, used: Mask) -> float:
        """That of some of the unit draws."""
        parts = [LAWS[law].unit_log_density(units[own & used]) for law, own in self.by_law.items()]
        return float(sum(part.sum() for part in parts))

    def line_of(self, column: int) -> str:
        """The line that makes a unit draw."""
        return self.script.lines[int(np.searchsorted(np.cumsum(self.sizes), column, "right"))]

    def not_affine(self, row: int) -> Doubt:
        """For an output that does not respond to the draws as a model of them says."""
        lines = listed(list(dict.fromkeys(self.script.lines)), 3) or "the other input's draws"
        return Doubt(cause="not-affine", detail=f"{lines}, in {self.output.name_of(row)}")

    def outcome(self, units: Array | None, seed: int | None = None, extreme: int = 0) -> Output:
        """One call. Without `units`, its noise comes from the real samplers, under `seed`."""
        seed = self.seed if seed is None else seed
        dealer = ScriptedDealer(self.watched, units, seed, extreme=extreme)
        return self.caller(self.copy(), dealer)

    def at(self, units: Array) -> Array:
        """The values that it returns for these unit draws.

        Raises:
            OffScriptError: The draws that it makes, or the layout, depend on them.
        """
        if units is self.base:
            return self.output.values
        dealer = ScriptedDealer(self.watched, units, self.seed)
        output = self.caller(self.copy(), dealer)
        if output.layout != self.output.layout or dealer.noise != self.script.noise:
            raise OffScriptError
        return output.values

    def same(self, one: Output, other: Output) -> bool:
        """Whether two outcomes agree, up to rounding."""
        if one.layout != other.layout or np.array_equal(one.values, other.values):
            return one.layout == other.layout
        sizes = one.roundoff * np.abs(one.values) + DOUBLE * self.peak
        return bool((np.abs(one.values - other.values) <= ROUNDINGS_IN_A_CALL * sizes).all())

    def _at_control(self) -> Output:
        dealer = ScriptedDealer(self.watched, np.resize(_CONTROL, len(self.base)), self.seed)
        return self.caller(self.copy(), dealer, beyond_budget=True)

    @cached_property
    def _control(self) -> Output:
        with self.caller.counting(self.copy(), len(self.base) + len(self.output.values)):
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
        if not self.tossed and (name := changed(before, snapshot(self.caller.function))):
            raise _keeps_state(f"it changes `{name}`, and repeats no output for the same noise")
        return False


def _keeps_state(evidence: str) -> InputError:
    return InputError(
        f"the function keeps state between calls: {evidence}. Each call must start afresh, so "
        "build models, optimizers and caches inside it, and put all rounds in one call"
    )


def scripted(watched: Watched, seed: int) -> Scripted:
    """Script one call, and run its controls.

    Raises:
        InputError: The function keeps state.
    """
    caller, first = watched.caller, watched.seen
    seed, tried = derive_seed(seed, "draws"), []
    for size in (0.0, 1e-3, 1.0):
        units = size * stream(seed, "base").standard_normal(first.size) if size else None
        base = np.zeros(first.size) if units is None else units
        script = ScriptedDealer(watched, base, seed, noting=True)
        tried.append((base, caller(watched.copy(), script, beyond_budget=True), script))
        if not script.size or not _breaks(tried[-1][1], watched.output):
            break
    base, output, script = tried[-1]
    watched.constant |= script.streams.constant
    others = script.size or watched.constant or script.others or first.streams.tossed
    unseen = caller.concurrency.unfollowed
    if first.size and not (others or unseen) and not watch(caller, watched.copy)[1].size:
        raise _keeps_state("it draws noise in its first call, and none in later ones")
    base = np.pad(base, (0, max(script.size - len(base), 0)))[: script.size]
    made = Scripted(watched, seed, base, output, script)
    made.repeats = made.repeats_again() and not made.tossed
    return made


def _breaks(output: Output, real: Output) -> bool:
    """Noise of exactly zero can divide by zero, where real noise does not."""
    if output.layout != real.layout:
        return output.error is not None and real.error is None
    return bool(output.values.max(initial=0) >= HUGE > real.values.max(initial=0))
