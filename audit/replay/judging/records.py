"""Goes from the loss of a record that is in every batch to that of one among sampled others."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from audit.loss.bound import Bound
from audit.loss.curves import curves_of
from audit.loss.evaluating import USUAL_DP_DELTA, loss_of
from audit.loss.tolerances import NEARLY, STEADY, SUMMED
from audit.replay.accounting.worst_trace import WorstTrace
from audit.replay.adjacency import Unbounded
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.noise.model import UnmodelledError
from audit.replay.noise.script import OffScript
from audit.replay.replayer import Replayer
from audit.replay.sampling.other_records import crowded_event, crowded_pairs
from audit.replay.sampling.responses import joint_event, sampled_event
from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import gradients_of, unbounded_pair
from audit.replay.search.replayed import Replayed
from audit.scenarios.pair import Pair
from mechanisms.draws.laws import LAWS
from mechanisms.errors import DivergedError, InputError
from reports.findings.doubts import clause
from reports.results import Doubt

_MOST_CROWDED, _MOST_SCALED = 3, 10
_ONE_RECORD = (
    "It takes the gradients of single records, but this adjacency bounds the change of a whole "
    "gradient. For a guarantee on any one record, claim add-remove-record or replace-record."
)


def over_records(plain: Replayer, question: Question, judged: Judgement) -> Judgement:
    """`judged` is for a run whose every batch holds the record that differs."""
    adjacency, sampled = plain.adjacency, plain.diagnostics.samples
    if plain.diagnostics.rate is None or adjacency.secret == "start":
        return judged
    best = _plainest(judged.search)
    if sampled and judged.worst.epsilon is not None:
        judged = replace(judged, worst=_amplified(judged, question, best))
    if adjacency.bounded:
        if plain.setting.record_count > 1:
            judged = judged.doubted(Doubt(cause="several-records"))
        return judged.noted(_ONE_RECORD)
    if not (adjacency.of_records or plain.setting.copies) or judged.worst.epsilon == math.inf:
        return judged
    try:
        if plain.setting.copies:
            alike = not question.adapt or (
                best is not None and _are_alike(plain, question, best.pair)
            )
            return judged if alike else judged.doubted(Doubt(cause="other-records"))
        return _among_others(plain, question, judged, best)
    except (UnmodelledError, OffScript, InputError, DivergedError):
        return judged.doubted(Doubt(cause="other-records"))


def _are_alike(of_person: Replayer, question: Question, pair: Pair) -> bool:
    """Whether a record adds the same wherever it stands, and whatever the others are.

    The search for a person takes that for granted.
    """
    setting = replace(of_person.setting, secret="gradient", copies=None, together=False)
    adjacency = Unbounded(of_records=True, removes=of_person.adjacency.removes)
    plain = replace(of_person, setting=setting, adjacency=adjacency)
    (before, after, _), agent = gradients_of(plain, pair), setting.network.position(pair.agent)
    slots = {0, setting.record_count // 2, setting.record_count - 1}
    pairs = [unbounded_pair(plain, agent, before, after, slot=slot) for slot in slots]
    search = question.replay(plain, pairs)
    strengths = [found.strength(search.squared) for found in search.replayed]
    return max(strengths) <= (1 + STEADY) * min(strengths) and not crowded_pairs(plain, pair)


def _plainest(search: Search) -> Replayed | None:
    """The worst pair on linear costs. In a tie, one in which nothing else has a gradient."""
    linear = [r for r in search.replayed if r.pair.is_linear and not r.pair.replaced.others]

    def rank(found: Replayed) -> tuple[bool, float, bool]:
        alone = not (found.pair.replaced.size and any(found.pair.base.gradient or ()))
        return (
            found.unbounded and alone,
            float(f"{found.strength(search.squared):.6g}") * alone,
            alone,
        )

    return max(linear, key=rank, default=None)


def _amplified(judged: Judgement, question: Question, best: Replayed | None) -> WorstTrace:
    worst, search, dp_delta = judged.worst, judged.search, question.dp_delta
    always, likely = worst.epsilon or 0.0, (search.diagnostics.rate or 1.0) > dp_delta
    by_mismatch = dp_delta and any(found.unbounded for found in search.replayed)
    if always == math.inf and likely and not by_mismatch:
        return worst
    try:
        if best is None or not worst.exact:
            raise UnmodelledError("batches-interact")
        event, bare = sampled_event(search.replayer, best.pair)
        if search.replayer.setting.together and not bare:
            event = joint_event(search, best) or event
    except UnmodelledError as error:
        return worst.without_figure(error.doubt)
    if bare and likely:
        return worst
    sampled = loss_of(event, dp_delta)
    tight = sampled.upper < math.inf and not (search.replayer.adjacency.bounded or bare)
    change, order = event.theirs - event.ours, 2 if search.squared else 1
    own, apart = (np.linalg.norm(event.copies @ each, order) for each in (change, abs(change)))
    own *= math.sqrt(LAWS[event.laws[0]].information) if search.squared and own else 1
    strongest = max(each.strength(search.squared) for each in search.replayed)
    # If batches work against each other, a record that is in all of them is not the worst case.
    opposed = apart > (1 + STEADY) * np.linalg.norm(event.copies @ change, order)

    @cache
    def at(figure: float) -> float:
        """ε grows at least in step with the shifts, so this overstates them if anything."""
        factor = figure / always * max(strongest / own, 1.0) if own and always else math.inf
        if tight and factor <= _MOST_SCALED:
            scaled = sampled if factor < 1 + NEARLY else loss_of(event.times(factor), dp_delta)
            if scaled.upper < math.inf:
                return scaled.upper
        return math.inf if opposed and (factor <= _MOST_SCALED or not tight) else figure

    above = worst.bound.doubted(
        Doubt(cause="sampling-bounds", figure=worst.bound.upper)
    ).from_above(at)
    lower = sampled.lower if dp_delta else sampled.lower * (1 - SUMMED)
    why = "the shifts of the worst pair, each taken at the rate at which its record is sampled"
    result = _with_figure(search, worst, best.pair, Bound(lower) | above, why)
    if (dp_delta or question.with_curve) and loss_of(event, USUAL_DP_DELTA).upper < math.inf:
        curve, trade_off = curves_of([event])
        result = replace(result, curve=curve, trade_off=trade_off)
    return replace(result, shifts=() if opposed else worst.shifts)


def _with_figure(
    search: Search, worst: WorstTrace, pair: Pair, bound: Bound, why: str
) -> WorstTrace:
    worst = replace(worst.without_curves(), epsilon=bound.lower, bound=bound, pair=pair)
    words = search.replayer.adjacency.describe(pair)
    return worst.described(pair=words, explanation=why, cumulative=[])


def _among_others(
    plain: Replayer, question: Question, judged: Judgement, best: Replayed | None
) -> Judgement:
    """Where the other records matter, a claim can be refuted and cannot pass."""
    pairs = [pair for pair in question.pairs if pair.is_linear and pair.replaced.records]
    if question.adapt and best:
        pairs += crowded_pairs(plain, best.pair)
    if not pairs:
        return judged
    worst, doubt = judged.worst, Doubt(cause="other-records")
    for pair in pairs[:_MOST_CROWDED]:
        if question.is_refuted_by(worst) or not (event := crowded_event(plain, pair)):
            break
        bound = loss_of(event, question.dp_delta)
        if bound.lower > worst.bound.lower * (1 + NEARLY):
            worst = _with_figure(judged.search, worst, pair, worst.bound | bound, clause(doubt))
    return replace(judged, worst=worst).doubted(doubt)
