"""The verdict on a marked script for each observer.

Where its messages are affine in its noise, one matrix gives every figure. Otherwise each observer's
view is audited as any other program is.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from audit.checks.check import Measurements
from audit.checks.epsilon.ceilings import work_allowed
from audit.checks.epsilon.from_calls import Judged, judged_by_calls, record_verdict
from audit.checks.epsilon.observers import worst_of_all
from audit.checks.epsilon.script_map import map_of
from audit.loss.bound import Bound
from audit.loss.measured import Loss, unknown
from audit.loss.verdict import Budget, Ceiling, decide
from audit.planning.experiment import Experiment
from audit.programs.calling import BudgetSpentError, Caller
from audit.programs.scripted import scripted
from audit.programs.watching import watched
from audit.scenarios.program_spec import USUAL_CALLS
from audit.scripts.balls import Ball, on_part
from audit.scripts.losses import Heard
from audit.scripts.marked import MarkedProgram
from audit.scripts.proving import ceiling_over
from audit.scripts.response import Response, response_of
from audit.scripts.unmarked import Flows
from audit.scripts.views import Observer, all_messages, view_of
from mechanisms.errors import InputError
from reports.results import Doubt

_MOST_AXES = 64
"""The numbers of a ball that are each moved alone."""
_EVERY_LINK = (
    "This observer's own view could not be judged. The claim stands because it stands against one "
    "who also hears every link."
)


class _Pair(NamedTuple):
    description: str
    inputs: tuple[Any, Any]
    holders: Sequence[str] = ()


def judge_script(experiment: Experiment, program: MarkedProgram, found: Measurements) -> None:
    """Fill in the verdict, the ε map, the caveats and any counterexample."""
    spec, script = program.spec, program.script
    function = partial(all_messages, script.function)
    caller = Caller(function, spec.calls or USUAL_CALLS, spec.seconds, spec.secret_seed)
    audit, modelled = _Audit(experiment, program, experiment.claimed, caller), []
    with caller.session():
        try:
            audit.measure()
            modelled = [audit.by_response(observer) for observer in program.observers]
            if spec.epsilon_map:
                pairs = [(pair.inputs, pair.holders) for pair in audit.pairs]
                found.fields["epsilon_map"] = map_of(program, audit.response, pairs, audit.doubts)
        except BudgetSpentError:
            audit.doubts.append(Doubt(cause="budget", detail=caller.budget))
    modelled = modelled or [None] * len(program.observers)
    each = [audit.verdict(*both) for both in zip(program.observers, modelled, strict=True)]
    place, epsilon = worst_of_all([judged.epsilon for judged in each])
    caveats = list(dict.fromkeys(caveat for judged in each for caveat in judged.caveats))
    record_verdict(Judged(epsilon, each[place].counterexample, caveats), program, found)


@dataclass
class _Audit:
    """What all the observers of one script share."""

    experiment: Experiment
    program: MarkedProgram
    claim: Budget
    caller: Caller

    def __post_init__(self) -> None:
        self.pairs: list[_Pair] = []
        self.doubts: list[Doubt] = []
        self.response: Response | None = None

    def measure(self) -> None:
        """The response, whose data each pair changes, and any value that travels unmarked."""
        program, script = self.program, self.program.script
        argument = program.pairs[0][0] if program.pairs else program.around
        first = scripted(watched(self.caller, argument), program.seed)
        self.response = response_of(script, first)
        self.flows, doubts = Flows(script, first, self.response), []
        for place, inputs in enumerate(program.pairs, 1):
            holders, doubt = self.flows.of_data(*inputs)
            name = f"pair {place}" if len(program.pairs) > 1 else "the given pair"
            self.pairs.append(_Pair(name, inputs, holders))
            doubts.append(doubt)
        for ball in self._balls_of_agents():
            moved = ball.towards(ball.axes(0 if ball.keys else _MOST_AXES)[0])
            doubts.append(self.flows.of_data(ball.centre, moved)[1])
        is_inside = program.spec.epsilon_map or any(each.members for each in program.observers)
        doubts.append(self.flows.of_others(argument, is_inside))
        self.doubts += [*filter(None, doubts)][:1]

    def _balls_of_agents(self) -> Iterator[Ball]:
        program, target = self.program, self.program.spec.target
        agents: list[str | None] = [target] if target else [*program.script.entries]
        for agent in agents or [None]:
            yield from filter(None, [program.ball_for(None, agent)])

    def _pairs_for(self, observer: Observer) -> list[_Pair]:
        """A coalition knows its members' data, so a pair in which that differs is not for it."""
        target = self.program.spec.target
        pairs = [pair for pair in self.pairs if observer.members.isdisjoint(pair.holders)]
        pairs = [pair for pair in pairs if target is None or target in (pair.holders or [target])]
        if self.pairs and not pairs and self.program.spec.bound is None:
            raise InputError(
                f"no pair is for the {observer.label}: each changes the data of one of its "
                "members, or of another agent than the target"
            )
        return pairs

    def by_response(self, observer: Observer) -> tuple[Loss, tuple[Any, Any]] | None:
        """The worst pair's loss, if the response holds for every input."""
        if (response := self.response) is None:
            return None
        heard, pairs = Heard(response, observer), self._pairs_for(observer)
        doubts: list[Doubt] = []
        if ball := self.program.ball_for(observer):
            own, doubts = _worst_in(ball, response, heard)
            pairs = [*pairs, *own]
        shifts = []
        for pair in pairs:
            if (shift := response.shift_of(*pair.inputs)) is None:
                return None
            shifts.append(shift)

        def worst(view: Heard) -> tuple[Loss, _Pair]:
            losses = [view.loss(shift, self.claim.dp_delta) for shift in shifts]
            loss = reduce(or_, losses)
            return loss, next(
                p for p, own in zip(pairs, losses, strict=True) if own.details is loss.details
            )

        loss, pair = worst(heard)
        level, line = self.claim.epsilon or loss.epsilon or 0.0, heard.unowned()
        stronger = observer._replace(knows_unowned=bool(observer.members))
        if line and not self._is_within(worst(Heard(response, stronger))[0], level):
            loss = loss.doubted(Doubt(cause="unowned-draw", detail=line))
        elif (
            loss.bound.lower <= level and loss.bound.open_above(level) and observer.taps is not None
        ):
            everywhere = worst(Heard(response, stronger._replace(taps=None)))[0]
            if self._is_within(everywhere, level):
                between = Bound(loss.bound.lower) | everywhere.bound.from_above()
                loss = replace(loss, bound=between).noted(_EVERY_LINK)
        if not any((np.abs(shift) > 2 * response.errors).any() for shift in shifts):
            doubts.append(Doubt(cause="nothing-sent"))
        details = {"pair": pair.description, "pairs_tried": len(pairs)}
        return loss.doubted(*doubts).described(**details), pair.inputs

    def _is_within(self, loss: Loss, level: float) -> bool:
        known = loss.gaussian or self.claim.currency is None
        return known and loss.bound.lower <= level * (1 + 1e-9) and not loss.bound.open_above(level)

    def verdict(self, observer: Observer, modelled: tuple[Loss, tuple[Any, Any]] | None) -> Judged:
        """By the response, a proof, the calls on its view, or those on every link: what decides."""
        ceiling, spec = self._ceiling(observer), self.program.spec
        loss, inputs = modelled or (unknown(Doubt(cause="not-affine", detail="its draws")), None)
        loss = loss.doubted(*self.doubts).noted(
            f"The function was called {self.caller.calls:,} times."
        )
        judged = Judged(decide(self.claim, loss, None, ceiling), inputs, [])
        causes = {doubt.cause for doubt in judged.epsilon.doubts} - {"unmarked", "unowned-draw"}
        needs_calls = not modelled or spec.floating_point or (causes and self.claim.epsilon)
        if needs_calls and "budget" not in causes:
            by_calls = self._by_calls(observer, ceiling)
            if not modelled or by_calls.epsilon.verdict != "undecided":
                judged = by_calls
        names = {"observer": observer.label, "target": spec.target}
        return judged._replace(epsilon=judged.epsilon.model_copy(update=names))

    def _ceiling(self, observer: Observer) -> Ceiling | None:
        if self.program.pairs or not (ball := self.program.ball_for(observer)):
            return None
        work = work_allowed(self.experiment, self.claim.epsilon is not None)
        prove = partial(ceiling_over, self.program.script.function, ball, self.claim, work)
        with self.caller.session():
            found = [prove(observer)]
            if observer.taps is not None and (found[0].figure or math.inf) > self.claim.level:
                # The tracer can lose noise that is sent unheard. To hear more is never less loss.
                found.append(prove(observer._replace(taps=None)))
        return min(found, key=lambda each: math.inf if each.figure is None else each.figure)

    def _by_calls(self, observer: Observer, ceiling: Ceiling | None) -> Judged:
        """A coalition must pass with the unowned draws known, and be refuted without them."""
        unowned = self.program.script.unowned
        knowing = observer._replace(knows_unowned=bool(observer.members and unowned))
        judged = self._on_view(knowing, self.doubts, ceiling)
        if knowing != observer and judged.epsilon.verdict != "consistent":
            doubt = Doubt(cause="unowned-draw", detail=unowned or "")
            judged = self._on_view(observer, [*self.doubts, doubt], ceiling)
        if judged.epsilon.verdict == "undecided" and observer.taps is not None and not self.doubts:
            heard = self._on_view(knowing._replace(taps=None), [], None).epsilon
            if heard.verdict == "consistent":
                own = judged.epsilon
                fields = {"verdict": "consistent", "doubts": [], "notes": [*own.notes, _EVERY_LINK]}
                judged = judged._replace(epsilon=own.model_copy(update=fields))
        return judged

    def _on_view(
        self, observer: Observer, doubts: Sequence[Doubt], ceiling: Ceiling | None
    ) -> Judged:
        program, ball = self.program, self.program.ball_for(observer)
        function: Any = partial(view_of, program.script.function, observer)
        pairs, around = [pair.inputs for pair in self._pairs_for(observer)], program.around
        is_partial = ball is not None and bool(ball.keys)
        if ball and is_partial:
            if pairs:
                raise InputError("give pairs or a ball, and not both, for a target or a coalition")
            function, around = partial(on_part, function, ball), ball.part
        view = program.seen_as(function, pairs, around)
        judged = judged_by_calls(view, self.claim, doubts, lambda: ceiling)
        if ball and judged.counterexample:
            first, second = map(ball.whole, judged.counterexample)
            return judged._replace(counterexample=(first, second))
        return judged


def _worst_in(ball: Ball, response: Response, heard: Heard) -> tuple[list[_Pair], list[Doubt]]:
    """The centre against the input that is worst if the messages are linear in the input too."""
    axes, partial_search = ball.axes(_MOST_AXES), [Doubt(cause="partial-search")]
    means = [response.mean_of(each, 0) for each in (ball.centre, *map(ball.towards, axes))]
    lines = axes[:1]
    with suppress(TypeError, np.linalg.LinAlgError):  # from an input with another response
        shifts = np.array([mean - means[0] for mean in means[1:]]).T  # type: ignore[operator]
        changes = heard.whitened(shifts)
        top = np.linalg.svd(changes, full_matrices=False)[2][0] @ np.array(axes)
        best = axes[int(np.argmax(np.abs(changes).sum(axis=0)))]
        widest = axes[int(np.argmax(np.linalg.norm(changes, axis=0)))]
        generic = np.cos(np.arange(len(top)) + 1.0)
        lines = [best, widest, top, np.where(top < 0, -1.0, 1.0), generic]
    inputs = [ball.towards(sign * line) for line in lines for sign in (1, -1)]
    words = f"the given input against one within {ball.bound:g} of it, in {ball.norm}"
    return [_Pair(words, (ball.centre, other)) for other in inputs], partial_search
