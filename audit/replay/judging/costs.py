"""A model of the noise holds for some costs. Pairs on other costs get a model of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from audit.loss.evaluating import loss_of
from audit.loss.events import Shifts
from audit.loss.tolerances import SUMMED
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.modelling.building import model_doubts, with_noise_model
from audit.replay.modelling.validating import aligned_draws, fits
from audit.replay.noise.model import UnmodelledError
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed
from audit.scenarios.pair import Pair
from reports.results import Doubt
from reports.wording import listed

_MOST_MODELS = 3
_ONLY_CONSTANT = (
    "Noise that the observer does not know moves the points at which it takes gradients. So the "
    "figure is for offsets that are constant around those points. One that varies there also "
    "reshapes the noise, which can cost more."
)


def worst_of(searches: Sequence[Search], question: Question) -> Judgement:
    """The largest loss of several searches, with the doubts of all."""
    found = [question.worst(search) for search in searches]
    worst = reduce(or_, found)
    search = next(s for s, own in zip(searches, found, strict=True) if own.details is worst.details)
    if worst.epsilon != math.inf:
        worst = worst.described(pairs_tried=sum(each.details.pairs_tried for each in found))
    return Judgement(worst, search)


def over_costs(plain: Replayer, search: Search, question: Question) -> Judgement:
    """Judge the pairs of a search on a model, each with a model that real runs bear out.

    Raises:
        UnmodelledError: That is none of them.
    """
    main, unfit = _sorted_out(search)
    searches, doubts, left = [main] if main else [], [], list(unfit)
    if main and search.adapted and search.replayer.noise and search.replayer.noise.is_slow:
        left = []  # its search is in doubt already
    most = _MOST_MODELS + sum(found.pair.base.has_hessians for found in left)
    while left and len(searches) <= most:
        pair = left.pop(0).pair
        if own := _on_own_model(plain, search, question, pair):
            searches.append(own)
            covered = [found.pair for found in own.given]
            left = [found for found in left if found.pair not in covered]
        elif pair.change.kind == "offset":
            doubts.append(_by_alignment(search, question, pair))
            left = [found for found in left if _costs(found.pair) != _costs(pair)]
            if len(doubts) >= _MOST_MODELS or doubts[-1].figure is None:
                break
        else:
            left = [found for found in left if found.pair.change.kind != pair.change.kind]
    if not searches:
        raise UnmodelledError("not-affine", _sites(search))
    doubts += [doubt for each in searches for doubt in model_doubts(plain, each.replayer)]
    judged = worst_of(searches, question).doubted(*doubts)
    varies = any(found.pair.change.kind == "wave" for found in unfit)
    return judged.noted(_ONLY_CONSTANT) if varies and judged.worst.epsilon != math.inf else judged


def _costs(pair: Pair) -> object:
    """Quadratic costs that have the same key have the same curvature."""
    curvature = 1.0 if pair.base.gradient is None else pair.base.curvature or 0.0
    chosen = (str(pair.base.hessian), str(pair.base.curvatures)) if pair.base.has_hessians else ()
    return curvature, pair.base.instance if curvature else 0, *chosen


def _kind(search: Search, pair: Pair) -> object:
    size = search.size_of(pair)
    decades, among = size and int(math.log10(max(size, 1))) // 2 + 1, any(pair.base.gradient or ())
    return (
        _costs(pair),
        pair.change.kind,
        pair.base.centred,
        decades,
        pair.replaced.size and (among, pair.replaced.others),
        bool(pair.base.gradients),
    )


def _sorted_out(search: Search) -> tuple[Search | None, list[Replayed]]:
    """The search with the kinds of pair that fit its model, and the worst pair of each other kind.

    Of those, chosen Hessians come first, then the problem's own costs, and waves last.
    """
    worst: dict[object, Replayed] = {}
    for found in sorted(search.replayed, key=lambda r: r.severity(search.squared), reverse=True):
        worst.setdefault(_kind(search, found.pair), found)
    tested = [*worst.values(), *search.finalists(not search.squared)[:2]]
    good = fits(search.replayer, [found.pair for found in tested])
    bad = {_kind(search, f.pair): f for f, fit in zip(tested, good, strict=True) if not fit}

    def rank(pair: Pair) -> tuple[bool, ...]:
        return pair.change.kind == "wave", not pair.base.has_hessians, _costs(pair) != (1.0, 0)

    unfit = sorted(bad.values(), key=lambda found: rank(found.pair))
    return search.among(lambda pair: _kind(search, pair) not in bad) if bad else search, unfit


def _on_own_model(plain: Replayer, search: Search, question: Question, pair: Pair) -> Search | None:
    """All the pairs that fit a model of this one's costs, if it fits that itself."""
    assert search.replayer.noise is not None
    if pair.change.kind == "wave":
        return None
    try:
        own = with_noise_model(plain, pair, search.replayer.noise.script.realization)
    except UnmodelledError:
        return None
    own = replace(own, diagnostics=search.diagnostics, roundoff=search.replayer.roundoff)
    kin = [r.pair for r in search.replayed if _costs(r.pair) == _costs(pair)]
    kin = [other for other in kin if other.change.kind != "wave"]
    examples = {_kind(search, other): other for other in [*kin, pair]}
    good = dict(zip(examples, fits(own, list(examples.values())), strict=True))
    if not good[_kind(search, pair)]:
        return None
    return question.replay(own, [other for other in kin if good[_kind(search, other)]])


def _by_alignment(search: Search, question: Question, pair: Pair) -> Doubt:
    """For costs on which the view is not affine: the loss of the draws that make P′ look like P.

    That leaves out how the change of draws stretches them, so it can refute nothing.
    """
    model = search.replayer.noise
    assert model is not None
    changes = aligned_draws(search.replayer, pair)
    if changes is None or changes[model.laws == "uniform"].any():
        return Doubt(cause="not-affine", detail=_sites(search))
    events = [Shifts.of(change * (np.abs(change) > SUMMED), model.laws) for change in changes.T]
    figures = [loss_of(event, question.dp_delta).lower for event in events]
    condition = "its noise passed through costs that are not quadratic"
    return Doubt(cause="unreached", detail=condition, figure=max(figures))


def _sites(search: Search) -> str:
    model = search.replayer.noise
    return listed(model.script.lines(noise=True), 3) if model else ""
