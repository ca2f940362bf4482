"""The ε of every agent of a marked script on every other."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from audit.loss.verdict import Budget
from audit.programs.calling import Caller
from audit.programs.replaying import Replays
from audit.scenarios.program_spec import USUAL_CALLS
from audit.scripts.losses import Heard
from audit.scripts.marked import MarkedProgram
from audit.scripts.response import Response
from audit.scripts.views import Observer, view_of
from reports.results import CoalitionLoss, Doubt, EpsilonMap

_MOST_AXES = 4
"""The numbers of one agent's ball that are each moved alone."""
Inputs: TypeAlias = tuple[Any, Any]


class _Entry(NamedTuple):
    lower: float | None
    upper: float | None
    doubts: Sequence[Doubt]


def map_of(
    program: MarkedProgram,
    response: Response | None,
    pairs: Sequence[tuple[Inputs, Sequence[str]]],
    doubts: Sequence[Doubt],
) -> EpsilonMap:
    """From the pairs, each with the agents whose data it changes, and from each agent's ball."""
    labels, claim = program.network.labels, Budget.of(program.claim())
    tried = [(holders[0], both) for both, holders in pairs if len(holders) == 1]
    for agent in program.script.entries or labels:
        if ball := program.ball_for(None, agent):
            tried += [(agent, (ball.centre, ball.towards(axis))) for axis in ball.axes(_MOST_AXES)]
    if response and any(response.shift_of(*both) is None for _, both in tried):
        response = None
    found, table, upper = {doubt.cause: doubt for doubt in doubts}, [], []
    for agent in labels:
        observer = Observer(agent, frozenset([agent]), frozenset())
        others = [(target, both) for target, both in tried if target != agent]
        inputs = [both for _, both in others]
        entries = (
            _by_response(response, observer, inputs, claim)
            if response
            else _by_calls(program, observer, inputs, claim)
        )
        found |= {doubt.cause: doubt for entry in entries for doubt in entry.doubts}
        each = [[e for (t, _), e in zip(others, entries, strict=True) if t == to] for to in labels]
        table.append([_largest([entry.lower for entry in own]) for own in each])
        upper.append([_largest([entry.upper for entry in own]) for own in each])
    has_upper = not (doubts or program.spec.bound) and any(map(any, upper))
    return EpsilonMap(
        epsilon=table,
        upper=upper if has_upper else None,
        dp_delta=claim.dp_delta,
        worst=_worst(table, labels),
        doubts=list(found.values()),
    )


def _largest(figures: Sequence[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return max(known) if known and len(known) == len(figures) else None


def _by_response(
    response: Response, observer: Observer, pairs: Sequence[Inputs], claim: Budget
) -> list[_Entry]:
    heard = Heard(response, observer)
    unowned = [Doubt(cause="unowned-draw", detail=line) for line in [heard.unowned()] if line]
    shifts = [shift for both in pairs if (shift := response.shift_of(*both)) is not None]
    losses = [heard.loss(shift, claim.dp_delta) for shift in shifts]
    return [_Entry(loss.epsilon or 0.0, None, [*unowned, *loss.bound.doubts]) for loss in losses]


def _by_calls(
    program: MarkedProgram, observer: Observer, pairs: Sequence[Inputs], claim: Budget
) -> list[_Entry]:
    """Replay bounds an entry from below, and the cut at the noise from above."""
    spec, line = program.spec, program.script.unowned
    view = program.seen_as(partial(view_of, program.script.function, observer), pairs, None)
    caller = Caller(view.function, spec.calls or USUAL_CALLS, spec.seconds, spec.secret_seed)
    with caller.session():
        (replays := Replays(view, caller, claim)).run()
    unowned = [Doubt(cause="unowned-draw", detail=line)] if line else []
    return [
        _Entry(
            pair.loss.epsilon,
            None if line or pair.cut.doubts else pair.cut.epsilon,
            [*unowned, *pair.loss.bound.doubts],
        )
        for pair in replays.pairs
    ]


def _worst(table: Sequence[Sequence[float | None]], labels: Sequence[str]) -> CoalitionLoss | None:
    entries = [
        (loss, labels[observer], labels[target])
        for observer, row in enumerate(table)
        for target, loss in enumerate(row)
        if loss is not None
    ]
    if not entries:
        return None
    loss, agent, target = max(entries, key=lambda entry: float(f"{entry[0]:.6g}"))
    whole = len(entries) == len(labels) * (len(labels) - 1)
    return CoalitionLoss(
        members=[agent], target=target, replay=loss, tried=len(labels), exhaustive=whole
    )
