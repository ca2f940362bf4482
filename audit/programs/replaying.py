"""Cuts and replays every pair of a program's inputs, and searches for more if it is asked to."""

import inspect
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from audit.loss.measured import Loss, unknown
from audit.loss.verdict import Budget
from audit.programs.calling import BudgetSpentError, Caller
from audit.programs.choices import obstacle_to, replay_pair
from audit.programs.cut.cutting import AtNoise, cut_at_noise
from audit.programs.cut.meter import Meter, meter_for
from audit.programs.dealing import ScriptedDealer
from audit.programs.joining import joined
from audit.programs.layers import Layers
from audit.programs.outputs import Output, Part
from audit.programs.probing import find_layers
from audit.programs.scripted import Scripted, scripted
from audit.programs.search import UNMEASURED, PairSearch
from audit.programs.watching import Watched, watched
from audit.sources.program import Program
from mechanisms.errors import InputError, blame
from reports.results import Doubt

_NOTHING, _TRIES, _STEPS = (Part("text", "None"),), 50, 4e6
_SAMPLES = "the function samples records, which only the cut at the noise follows"
_SECRET_SEED = (
    "A constant seed is taken to be a secret, as was asked. The figures hold only for "
    "code that is seeded at random where it is really used."
)


@dataclass(frozen=True)
class ReplayedInputs:
    """One pair. `watched` is None if the budget ran out before it was called."""

    description: str
    inputs: tuple[Any, Any]
    watched: tuple[Watched, Watched] | None
    loss: Loss
    cut: AtNoise


@dataclass
class Replays:
    """Use it inside the caller's session.

    Attributes:
        tried: How many pairs were, those of the search included.
        doubts, caveats: Those that concern no single pair.
    """

    program: Program
    caller: Caller
    claim: Budget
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
        self.caveats += [_SECRET_SEED] if self.caller.secret_seed else []
        for place, pair in enumerate(given, 1):
            self._judge(f"pair {place}" if len(given) > 1 else "the given pair", pair)
        self.tried = len(given)
        if self.program.spec.bound is not None:
            self._search(self.program.around, self.program.spec.bound)

    def _search(self, around: Any, bound: float) -> None:
        """By replay's model. Where that leaves its own pairs to the cut, the cut searches too."""
        first, model, given = (
            scripted(watched(self.caller, around), self.program.seed),
            None,
            len(self.pairs),
        )
        with suppress(BudgetSpentError):  # the search then ends at once, and says so
            self._require_an_output(first.watched)
            doubt = obstacle_to(first)
            model = None if doubt and doubt.cause != "random-start" else find_layers(first)

        def search(usable: Layers | None, meter: Meter | None) -> None:
            power = 2 if self.claim.dp_delta else 1
            found = PairSearch(first, usable, meter, bound, self.program.spec.norm, power).run()
            self.tried, self.doubts = self.tried + found.tried, found.doubts
            for other, description in found.inputs:
                self._judge(description, (around, other), first, model)

        if usable := model if model and (model.layers or not model.gap) else None:
            search(usable, None)
            if not any(pair.cut.final for pair in self.pairs[given:]):
                return
        meter = None
        with suppress(BudgetSpentError):
            meter = meter_for(first.watched, self.program.seed)
        if meter or not usable:
            search(None, meter)
        else:
            self.doubts.append(UNMEASURED)

    def _judge(
        self,
        description: str,
        inputs: tuple[Any, Any],
        first: Scripted | None = None,
        model: Layers | None = None,
    ) -> None:
        both, cut = None, AtNoise()
        try:
            if self.pairs:
                self.caller.require_budget()
            one = first.watched if first else watched(self.caller, inputs[0])
            both = one, watched(self.caller, inputs[1])
            self._require_an_output(*both)
            cut = cut_at_noise(both, self.claim, self.program.seed, alone=False)
            if cut.samples:
                loss = unknown(Doubt(cause="own-draws", detail=cut.samples), _SAMPLES)
            else:
                loss = self._replay(both, first, model)
                if self._is_open(loss):
                    cut = cut_at_noise(both, self.claim, self.program.seed, alone=True)
            loss = joined(loss, cut, self.claim, both)
        except BudgetSpentError:
            loss = unknown(Doubt(cause="budget", detail=self.caller.budget))
        if unhandled := self.caller.unhandled:
            loss, cut = unknown(Doubt(cause="unseeded", detail=unhandled)), AtNoise()
        if both:
            loss = self._with_seeds(loss, both)
        self.pairs.append(ReplayedInputs(description, inputs, both, loss, cut))

    def _is_open(self, loss: Loss) -> bool:
        level = self.claim.epsilon or loss.epsilon or 0.0
        unsure = self.claim.currency is not None and not (loss.shifts or loss.gaussian)
        return loss.bound.lower <= self.claim.implied and (
            unsure or bool(loss.bound.open_above(level))
        )

    def _replay(
        self, inputs: tuple[Watched, Watched], first: Scripted | None, model: Layers | None
    ) -> Loss:
        self.caller.stage, seed = "measuring the noise", self.program.seed
        both = first or scripted(inputs[0], seed), scripted(inputs[1], seed)
        loss = replay_pair(*both, self.claim.dp_delta, self.claim.epsilon, model)
        return self._if_repeatable(loss, both)

    def _require_an_output(self, *inputs: Watched) -> None:
        """An error or None can be what a run gives away, but not if it is all there ever is."""

        def kind(output: Output) -> object:
            return type(output.error) if output.error is not None else output.layout

        first = inputs[0].output
        if first.error is None and first.layout != _NOTHING:
            return
        if any(kind(each.output) != kind(first) for each in inputs):
            return
        draws = any(each.seen.draws for each in inputs)
        for count in self.caller.rounds(0, _TRIES if draws else 0, _STEPS):
            dealers = [(each, ScriptedDealer(each, None, count)) for each in inputs]
            if any(kind(self.caller(each.copy(), own)) != kind(first) for each, own in dealers):
                return
        if (error := first.error) is None:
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

    def _with_seeds(self, loss: Loss, inputs: tuple[Watched, Watched]) -> Loss:
        line = next((site for each in inputs for site in each.constant.values() if site), None)
        if line and loss.epsilon == math.inf:
            why = (
                f"{loss.details.explanation}. The noise at {line} is the same in every call, "
                "because its generator is seeded with a constant, so anyone can subtract it. "
                "Remove the seed, or if it is there only for testing, pass --secret-seed"
            )
            return loss.described(explanation=why)
        if line:
            caveat = (
                f"The draws at {line} are the same in every call, because their generator is "
                "seeded with a constant. They are taken to be public, and give no privacy."
            )
        elif line := (not self.caller.secret_seed and inputs[0].seen.seeded_once) or None:
            caveat = (
                f"The noise at {line} comes from a generator that was seeded with a constant "
                "outside the function. The figures assume that the seed is secret. Anyone who "
                "knows it can subtract the noise."
            )
        if line and caveat not in self.caveats:
            self.caveats.append(caveat)
        return loss
