"""Replays every pair of a program's inputs, and searches for more if it is asked to."""

import inspect
import math
from dataclasses import dataclass, field
from typing import Any

from audit.loss.measured import Loss, unknown
from audit.programs.calling import BudgetSpentError, Caller
from audit.programs.choices import obstacle_to, replay_pair
from audit.programs.layers import Layers
from audit.programs.outputs import Part
from audit.programs.probing import find_layers
from audit.programs.scripted import Scripted, scripted
from audit.programs.search import PairSearch
from audit.sources.program import Program
from mechanisms.errors import InputError, blame
from reports.results import Doubt

_NOTHING, _TRIES, _STEPS = (Part("text", "None"),), 50, 4e6


@dataclass(frozen=True)
class ReplayedInputs:
    """One pair. `programs` is None if the budget ran out before it was called."""

    description: str
    inputs: tuple[Any, Any]
    programs: tuple[Scripted, Scripted] | None
    loss: Loss


@dataclass
class Replays:
    """Use it inside the caller's session.

    Attributes:
        tried: How many pairs were, those of the search included.
        doubts, caveats: Those that concern no single pair.
    """

    program: Program
    caller: Caller
    dp_delta: float
    claimed: float | None
    pairs: list[ReplayedInputs] = field(default_factory=list)
    tried: int = 0
    doubts: list[Doubt] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def run(self) -> None:
        """Fill in the figures.

        Raises:
            InputError: The function fails, returns nothing, changes its input or keeps state.
        """
        given = self.program.pairs
        for place, pair in enumerate(given, 1):
            self._replay(f"pair {place}" if len(given) > 1 else "the given pair", pair)
        self.tried = len(given)
        if self.program.spec.bound is not None:
            self._search(self.program.around, self.program.spec.bound)

    def _scripted(self, argument: Any) -> Scripted:
        return scripted(self.caller, argument, self.program.seed)

    def _search(self, around: Any, bound: float) -> None:
        first, model = self._scripted(around), None
        try:
            self._require_an_output(first)
            doubt = obstacle_to(first)
            model = None if doubt and doubt.cause != "random-start" else find_layers(first)
        except BudgetSpentError:
            pass  # the search then ends at once, and says so
        usable = model if model and (model.layers or not model.gap) else None
        power = 2 if self.dp_delta else 1
        found = PairSearch(first, usable, bound, self.program.spec.norm, power).run()
        self.tried, self.doubts = self.tried + found.tried, found.doubts
        for other, description in found.inputs:
            self._replay(description, (around, other), first, model)

    def _replay(
        self,
        description: str,
        inputs: tuple[Any, Any],
        first: Scripted | None = None,
        model: Layers | None = None,
    ) -> None:
        spent, both = unknown(Doubt(cause="budget", detail=self.caller.budget)), None
        self.caller.stage = "measuring the noise"
        try:
            if self.pairs:
                self.caller.require_budget()
            both = first or self._scripted(inputs[0]), self._scripted(inputs[1])
            self._require_an_output(*both)
            loss = replay_pair(*both, self.dp_delta, self.claimed, model)
            loss = self._if_repeatable(loss, both)
        except BudgetSpentError:
            loss = spent
        if both:
            loss = self._with_seeds(loss, both)
        self.pairs.append(ReplayedInputs(description, inputs, both, loss))

    def _require_an_output(self, *programs: Scripted) -> None:
        """An error or None can be what a run gives away, but not if it is all there ever is."""
        outputs = [program.output for program in programs]
        if not all(output.error or output.layout == _NOTHING for output in outputs):
            return
        if len({output.layout == _NOTHING for output in outputs}) > 1:
            return
        for count in self.caller.rounds(
            0, _TRIES if any(len(p.base) for p in programs) else 0, _STEPS
        ):
            if any(p.outcome(None, count).layout != p.output.layout for p in programs):
                return
        if (error := outputs[0].error) is None:
            raise InputError("the function returns None. It must return what the observer sees")
        function = inspect.unwrap(getattr(self.program.function, "func", self.program.function))
        code = getattr(function, "__code__", None)
        raise blame(error, code.co_filename if code else function) from error

    def _if_repeatable(self, loss: Loss, programs: tuple[Scripted, Scripted]) -> Loss:
        """Randomness with few outcomes can repeat by chance, and would pass for a lack of noise."""
        if not all(program.repeats for program in programs):
            return loss
        for count in self.caller.rounds(1, 4 * _TRIES if loss.epsilon == math.inf else 0, _STEPS):
            if count:
                self.caller.require_budget()
            for program in programs:
                program.repeats = program.repeats_again()
                if not program.repeats and (doubt := obstacle_to(program)):
                    return unknown(doubt)
        return loss

    def _with_seeds(self, loss: Loss, programs: tuple[Scripted, Scripted]) -> Loss:
        line = next((site for p in programs for site in p.script.constant.values() if site), None)
        if line and loss.epsilon == math.inf:
            why = (
                f"{loss.details.explanation}. The noise at {line} is the same in every call, "
                "because its generator is seeded with a constant, so anyone can subtract it. "
                "Remove the seed"
            )
            return loss.described(explanation=why)
        if line:
            caveat = (
                f"The draws at {line} are the same in every call, because their generator is "
                "seeded with a constant. They are taken to be public, and give no privacy."
            )
        elif line := programs[0].seeded_once:
            caveat = (
                f"The noise at {line} comes from a generator that was seeded with a constant "
                "outside the function. The figures assume that the seed is secret. Anyone who "
                "knows it can subtract the noise."
            )
        if line and caveat not in self.caveats:
            self.caveats.append(caveat)
        return loss
