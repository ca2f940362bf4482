"""The largest loss that the distributions of a few pairs show, where replay has no exact one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from audit.distributions.counts import count_of, shuffles_in
from audit.distributions.entries import Sides, entry_of, independent_groups, tables_of
from audit.distributions.one_problem import Symbols, UnderProblem
from audit.distributions.pieces import Tabled
from audit.distributions.radial import radial_loss
from audit.distributions.recording import recorded_view
from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.events import Composition, Tables
from audit.loss.tolerances import NEARLY, SOLVED, TIE
from audit.loss.verdict import Ceiling
from audit.proof.values.origins import Picked
from audit.proof.values.scalars import Scalar
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.judging.methods import start_of
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import LARGE, is_covered, linear_pair, unbounded_pair, widest_pair
from audit.scenarios.pair import Pair

_MOST_WORK, _MOST_AGENTS = 100_000, 3
"""No pair is begun once so many cases have been made."""
_UNROUND = 1 / math.e
"""A gradient that is seldom clipped, and lies on no lattice."""
_WHY = "the exact distributions of the values that this pair's runs send, composed"


def with_distributions(replayer: Replayer, question: Question, judged: Judgement) -> Judgement:
    """The replayer has its diagnostics. Doubts stay, unless the figure meets the upper bound."""
    worst, ceiling = judged.worst, question.leads.ceiling
    known = worst.bound.lower
    is_settled = worst.epsilon is not None and not worst.bound.open_above(known)
    if not replayer.diagnostics.draws or question.is_refuted_by(worst) or known == math.inf:
        return judged
    if (is_settled and ceiling == math.inf) or ceiling <= known * (1 + NEARLY):
        return judged
    # A figure that no claim waits for is not sought in a long run whose start adds nothing to it.
    start = start_of(replayer) if question.claimed is None and worst.epsilon is None else None
    if start and with_distributions(start, question, judged) is judged:
        return judged
    view, best, work, tried = recorded_view(replayer), None, 0, 0
    for pair in _pairs(replayer, question, worst.pair) if view else ():
        symbols: Symbols = {}
        sides = (
            UnderProblem(replayer, pair, False, symbols),
            UnderProblem(replayer, pair, True, symbols),
        )
        if (loss := _loss(view, sides, question.dp_delta)) > known * (1 + TIE):
            best, known = pair, loss
        work, tried = work + sides[0].work + sides[1].work, tried + 1
        if work > _MOST_WORK or ceiling <= known * (1 + NEARLY):
            break
    if best is None:
        return judged
    bound = worst.bound | Bound(known, known)
    if ceiling <= known * (1 + NEARLY):
        bound = Bound(known, ceiling, tuple(Ceiling(ceiling).settles(bound.doubts, known)))
    found = replace(worst.without_curves(), epsilon=known, bound=bound, pair=best)
    details = {"pair": replayer.adjacency.describe(best), "explanation": _WHY, "pairs_tried": tried}
    return replace(judged, worst=found.described(**details, spending=[], cumulative=[]))


def _pairs(replayer: Replayer, question: Question, worst: Pair) -> Iterator[Pair]:
    setting, pairs = replayer.setting, list(question.pairs)
    if question.adapt:
        named = (setting.network.position(pair.agent) for pair in [worst, *pairs])
        agents = [a for a in dict.fromkeys([question.leads.agent, *named]) if replayer.targets[a]]
        first, *others = (_of_agent(replayer, agent) for agent in agents[:_MOST_AGENTS])
        pairs = [*first, worst, *chain(*others)]
    for pair in pairs:
        fits = (pair.replaced.records or 0) <= setting.record_count
        if (
            pair.is_linear
            and fits
            and not replayer.adjacency.refusal(pair)
            and is_covered(replayer, pair)
        ):
            yield pair


def _of_agent(replayer: Replayer, agent: int) -> Iterator[Pair]:
    """The widest pairs; the same against the pull of all the others; and some that start at 0."""
    setting, adjacency = replayer.setting, replayer.adjacency
    ones = np.ones(setting.problem.dimension)
    lines = [ones, *([np.eye(1, len(ones))[0]] if len(ones) > 1 else []), -ones]
    yield from (widest_pair(replayer, agent, line) for line in lines)
    if adjacency.bounded:
        yield linear_pair(setting, agent, 0 * ones, ones)
        return
    others = {"others": setting.record_count - 1 or None} if adjacency.of_records else {}
    for after in (LARGE * adjacency.unit(line) for line in lines[:2]):
        before = 0 * after if adjacency.removes else -after
        yield unbounded_pair(replayer, agent, before, after, gradient=(-after).tolist(), **others)
    for size in (LARGE, _UNROUND):
        yield unbounded_pair(replayer, agent, 0 * ones, size * ones)


def _loss(view: Sequence[Scalar], sides: Sides, dp_delta: float) -> float:
    steps, used = list[list[Tabled]](), 0
    for rows in shuffles_in(view):
        if (found := count_of(rows, sides)) and not found[1] & used:
            steps.append([found[0]])
            used |= found[1]
    moved = [number for number in view if number.uses & sides[0].target]
    draws = Scalar(inputs=moved).draws
    telling = [number for number in view if not number.uses and number.draws & draws]
    entries = (entry_of(n, sides) for n in [*moved, *telling] if not isinstance(n.origin, Picked))
    for group in independent_groups(
        [entry for entry in entries if entry and not entry.draws & used]
    ):
        steps += filter(None, [tables_of(group, sides)])
    choices = {tuple(Tables.of(*own[n % len(own)]) for own in steps) for n in range(6)}
    losses = [loss_of(Composition(each, whole=False), dp_delta).lower for each in choices if each]
    return max([0.0 if dp_delta else radial_loss(moved, sides), *losses]) * (1 - SOLVED)
