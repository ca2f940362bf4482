"""Random choices that the observer is shown, such as links or partners, decide the loss too."""

import math
from dataclasses import replace

import numpy as np

from audit.replay.accounting.worst_trace import WorstTrace, judge_by_replay
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.modelling.building import with_noise_model
from audit.replay.modelling.validating import fits
from audit.replay.noise.model import UnmodelledError
from audit.replay.noise.script import Realization
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import NEARLY, Search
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
    if not all(drawn):
        if question.dp_delta:
            raise UnmodelledError(unknown.cause, unknown.detail)
        return judged.doubted(unknown)
    searches = [search for search in (*drawn, *ends) if search]
    traces = [replace(question, with_curve=False).worst(search) for search in searches]
    figures = [worst.epsilon or 0.0, *(trace.epsilon or 0.0 for trace in traces)]
    if max(figures) <= min(figures) * (1 + NEARLY):
        return judged

    spent = np.array([[r.spent(s.squared) for r in s.given] for s in searches]).max(axis=1)
    covered = any((spent <= end * (1 + NEARLY) + 1e-12).all() for end in spent[_DRAWN:])
    growth = max(figures) / (figures[0] or math.inf)
    doubts = [d.model_copy(update={"figure": d.figure and d.figure * growth}) for d in worst.doubts]
    doubts += [] if covered else [unknown]
    if question.dp_delta:
        doubts.append(Doubt(cause="varying", figure=max(figures)))
        worst = _mildest([search for search in drawn if search], worst, question.dp_delta)
    else:
        worst = max([worst, *traces], key=lambda trace: trace.details.certain or 0.0)
        why = f"{worst.details.explanation}, under the worst of its random choices that were tried"
        worst = replace(worst, details=worst.details.model_copy(update={"explanation": why}))
    worst = replace(worst.without_curves(), doubts=[])
    return replace(judged, worst=worst).doubted(*doubts)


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
    mildest = min(traces, key=lambda trace: trace.details.certain or 0.0)
    if mildest.epsilon == math.inf:
        return mildest
    why = (
        f"the loss depends on its random choices, so this is a lower bound at dp_delta = "
        f"{dp_delta:g} from the mildest of {_DRAWN}"
    )
    return replace(mildest, details=mildest.details.model_copy(update={"explanation": why}))
