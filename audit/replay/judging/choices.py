"""Random choices that the observer is shown, such as links or partners, decide the loss too."""

import math
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from audit.loss.bound import Bound
from audit.loss.tolerances import NEARLY
from audit.replay.accounting.worst_trace import WorstTrace, judge_by_replay
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.modelling.building import with_noise_model
from audit.replay.modelling.validating import fits
from audit.replay.noise.model import UnmodelledError
from audit.replay.noise.script import Realization
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.scenarios.pair import Pair
from mechanisms.randomness import derive_seed
from reports.results import Doubt
from reports.wording import listed

_DRAWN, _SHARE = 8, 0.18
"""At least this share of all choices lose as much as the mildest of those drawn. That is wrong
once in a million."""
_MOST_AGENTS = 8


def over_choices(plain: Replayer, question: Question, judged: Judgement) -> Judgement:
    """Replay the worst pair under other choices: some at random, and both extremes.

    If the loss varies, a pure ε is the largest. It can pass a claim only if one extreme is worst
    at every iteration. At a dp_delta, rare choices do not count, so the figure is from the mildest.
    """
    model, worst = judged.search.replayer.noise, judged.worst
    if model is None or not (sites := model.script.lines(noise=False)):
        return judged
    if worst.epsilon == math.inf and not question.dp_delta:
        return judged
    unknown = Doubt(cause="random-choices", detail=listed(sites, 3))
    agents = [plain.setting.network.labels[a] for a in np.flatnonzero(plain.targets)]
    pairs = [worst.pair.model_copy(update={"agent": agent}) for agent in agents[:_MOST_AGENTS]]
    pairs = [worst.pair, *(pair for pair in pairs if pair != worst.pair and question.adapt)]
    chosen = [Realization(derive_seed(plain.seed, "choices", n)) for n in range(_DRAWN)]
    drawn = [_under(plain, judged, question, pairs, each) for each in chosen]
    ends = [_under(plain, judged, question, pairs, Realization(plain.seed, e)) for e in (-1, 1)]
    for k in range(
        max(question.leads.leak - 1, 1), question.leads.leak + 1
    ):  # a rare outcome, once
        ends += [
            _under(plain, judged, question, pairs, Realization(plain.seed, e, k)) for e in (-1, 1)
        ]
    if not all(drawn):
        if question.dp_delta:
            raise UnmodelledError("random-choices", unknown.detail)
        return judged.doubted(unknown)
    searches = [search for search in (*drawn, *ends) if search]
    traces = [replace(question, with_curve=False).worst(search) for search in searches]
    figures = [worst.epsilon or 0.0, *(trace.epsilon or 0.0 for trace in traces)]
    # Under some choices the target sends nothing, which casts no doubt on the others.
    traces = [trace for trace, own in zip(traces, searches, strict=True) if own.moved_anything]
    above = reduce(or_, [trace.bound.from_above() for trace in traces], Bound())
    if max(figures) <= min(figures) * (1 + NEARLY):
        return replace(judged, worst=replace(worst, bound=worst.bound | above))

    spent = np.array([[r.spent(s.squared) for r in s.given] for s in searches]).max(axis=1)
    if not any((spent <= end * (1 + NEARLY) + 1e-12).all() for end in spent[_DRAWN:]):
        above = above.doubted(unknown)
    growth = max(figures) / figures[0] if figures[0] else 1.0
    above = worst.bound.from_above(lambda figure: figure * growth) | above
    if question.dp_delta:
        above = above.doubted(Doubt(cause="varying", figure=max(figures)))
        shown = _mildest([search for search in drawn if search], worst, question.dp_delta)
    else:
        shown = reduce(or_, traces, worst)
        why = f"{shown.details.explanation}, under the worst of its random choices that were tried"
        shown = shown.described(explanation=why)
    shown = replace(shown.without_curves(), bound=above | shown.bound, notes=worst.notes)
    return replace(judged, worst=shown)


def _under(
    plain: Replayer, judged: Judgement, question: Question, pairs: list[Pair], chosen: Realization
) -> Search | None:
    main = judged.search.replayer
    try:
        model = with_noise_model(replace(plain, iterations=main.iterations), pairs[0], chosen)
    except UnmodelledError:
        return None
    model = replace(model, diagnostics=main.diagnostics, roundoff=main.roundoff)
    whole = model.iterations == main.iterations and all(fits(model, pairs))
    return question.replay(model, pairs) if whole else None


def _mildest(searches: list[Search], worst: WorstTrace, dp_delta: float) -> WorstTrace:
    """A loss that `_SHARE` of the choices have at a larger dp_delta is the run's at this one."""
    alone = [search.among(lambda pair: pair == worst.pair) or search for search in searches]
    traces = [judge_by_replay(s, min(dp_delta / _SHARE, 0.99), with_curve=False) for s in alone]
    mildest = min(traces, key=lambda trace: trace.bound.lower)
    if mildest.epsilon == math.inf:
        return mildest
    why = (
        f"the loss depends on its random choices, so this is a lower bound at dp_delta = "
        f"{dp_delta:g} from the mildest of {_DRAWN}"
    )
    # Its doubts are about that larger dp_delta, and each search has given those about this one.
    lower = Bound(mildest.bound.lower, mildest.bound.lower)
    return replace(mildest, bound=lower).described(explanation=why)
