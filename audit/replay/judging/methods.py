"""Chooses the method: lock step where all the noise is declared and in view, and else a model."""

import math
from dataclasses import replace

from audit.loss.bound import Bound
from audit.loss.tolerances import NEARLY
from audit.replay.controls import diagnosed
from audit.replay.judging.choices import over_choices
from audit.replay.judging.costs import over_costs, worst_of
from audit.replay.judging.densities import by_density
from audit.replay.judging.full_size import at_full_size
from audit.replay.judging.judgement import Judgement, Question
from audit.replay.judging.records import over_records
from audit.replay.modelling.building import with_noise_model
from audit.replay.modelling.visibility import hidden_site, is_idle
from audit.replay.noise.model import UnmodelledError
from audit.replay.noise.script import BOUNDED
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.replay.search.guided import guided_pairs
from audit.replay.search.leads import Leads
from audit.replay.search.pairs import is_covered
from reports.results import Doubt
from reports.wording import number

_START = 20


def start_of(replayer: Replayer) -> Replayer | None:
    """A long run's first iterations. None if it is short, or its observer reads only its end.

    The rest cannot change a loss that is infinite, or out of reach, in those.
    """
    starts = replayer.iterations > 5 * _START and not replayer.adversary.output_at
    return replace(replayer, iterations=_START) if starts else None


def needs_model(replayer: Replayer) -> bool:
    """Whether what the observer has depends on randomness, or on values, that it is not sent."""
    diagnostics = replayer.diagnostics
    if diagnostics.unseeded or not diagnostics.uses_cost:
        return False
    overheard = diagnostics.covert is not None and replayer.adversary.taps != "all"
    return (
        diagnostics.random or diagnostics.draws or overheard or bool(replayer.adversary.output_at)
    )


def judge(replayer: Replayer, question: Question, search: Search | None = None) -> Judgement:
    """The replayer has its diagnostics. `search` is its own, if that has been begun."""
    if not needs_model(replayer):
        judged = worst_of([question.search(replayer, search)], question)
    else:
        try:
            judged = _with_model(replayer, question)
        except UnmodelledError as error:
            brief = replace(question, adapt=question.adapt and question.claimed is not None)
            judged = _without_figure(brief.search(replayer, search), question, error.doubt)
        judged = by_density(replayer, question, judged)
    judged = at_full_size(replayer, over_records(replayer, question, judged))
    return _bounded_by_eavesdropping(replayer, question, judged)


def _with_model(plain: Replayer, question: Question) -> Judgement:
    leads = question.leads
    if leads.horizon and (leads.proved or question.claimed is None):
        judged = _up_to_horizon(replace(plain, iterations=leads.horizon), question)
        note = f"Replay covers the first {judged.search.iterations:,} iterations."
        if judged.search.iterations == leads.horizon:
            note += " By the upper bound, the rest hold under a thousandth of the shifts."
        return judged.noted(note)
    if question.claimed is None and (start := start_of(plain)):
        _require_shown_draws(start, question)
    return _on_model(plain, diagnosed(with_noise_model(plain)), question)


def _up_to_horizon(plain: Replayer, question: Question) -> Judgement:
    """The pairs that the upper bound points to come first. If they meet it, no other can matter."""
    leads, model = question.leads, diagnosed(with_noise_model(plain))
    guided = [pair for pair in guided_pairs(model, leads) if is_covered(model, pair)]
    if question.adapt and (linear := [pair for pair in guided if not pair.base.has_hessians]):
        judged = _on_model(plain, model, replace(question, pairs=linear, adapt=False))
        if judged.worst.bound.lower >= leads.ceiling * (1 - NEARLY):
            return judged
        question = replace(question, pairs=[*question.pairs, *linear])
    return _on_model(plain, model, replace(question, adapt=question.adapt and not leads.proved))


def _on_model(plain: Replayer, model: Replayer, question: Question) -> Judgement:
    """A hidden draw that is not noise is shown to the observer, which gives an upper bound."""
    if model.diagnostics.mixes_trials:
        raise UnmodelledError("mixed-trials")
    assert model.noise is not None
    hidden, draws = hidden_site(model), model.noise.script.draws
    if hidden and not all(draw.law or draw.sampler in BOUNDED for draw in draws):
        raise UnmodelledError("own-draws", hidden)
    if hidden and question.claimed is None and not is_idle(model, question.pairs[0]):
        raise UnmodelledError("own-draws", hidden)  # only a claim has a use for an upper bound
    first = over_costs(plain, question.search(model), question)
    judged = over_choices(plain, question, first)
    unchanged = judged.worst.details is first.worst.details
    if hidden is None or (unchanged and is_idle(model, judged.worst.pair)):
        return judged
    most = judged.worst.bound.most
    raise UnmodelledError("own-draws", hidden, most if most < math.inf else None)


def _require_shown_draws(start: Replayer, question: Question) -> None:
    """A draw that is hidden in the first iterations, and matters there, stays so in a long run."""
    model = diagnosed(with_noise_model(start))
    hidden = None if model.diagnostics.mixes_trials else hidden_site(model)
    if hidden and not is_idle(model, question.pairs[0]):
        raise UnmodelledError("own-draws", hidden)


def _without_figure(search: Search, question: Question, doubt: Doubt) -> Judgement:
    """Lock step still finds pairs for an attack. It knows no density, so it bounds nothing."""
    found = replace(question.worst(search), bound=Bound()).without_figure(doubt)
    if doubt.figure is not None:
        known = f"To an observer who knew those draws, the loss is {number(doubt.figure, 4)}"
        found = found.described(explanation=f"{found.details.explanation}. {known}")
    if search.diagnostics.mixes_trials and doubt.cause != "shared-draw":
        found = found.doubted(Doubt(cause="mixed-trials"))
    return Judgement(found, search)


def _bounded_by_eavesdropping(
    replayer: Replayer, question: Question, judged: Judgement
) -> Judgement:
    """A claim that stands against an observer who hears more stands against this one."""
    claimed, adversary = question.claimed, replayer.adversary
    if claimed is None or adversary.taps == "all" or question.is_refuted_by(judged.worst):
        return judged
    if question.leads.proved or not judged.worst.bound.open_above(claimed):
        return judged
    stronger = diagnosed(replace(replayer, adversary=replace(adversary, taps="all")))
    heard = judge(stronger, replace(question, with_curve=False, leads=Leads())).worst
    if (
        heard.epsilon is None
        or question.is_refuted_by(heard)
        or heard.bound.open_above(claimed)
        or (question.whole_curve and not heard.gaussian)
    ):
        return judged
    note = (
        "Replay does not cover all that this observer could learn. The claim stands because the "
        f"loss is only {number(heard.epsilon, 4)} if it also hears every link."
    )
    between = Bound(judged.worst.bound.lower) | heard.bound.from_above()
    return replace(judged, worst=replace(judged.worst, bound=between)).noted(note)
