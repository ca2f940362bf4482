"""The question that each observer is asked, and one verdict from all their answers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from attacks.adversary import EAVESDROPPER
from audit.checks.epsilon.ceilings import traced
from audit.checks.epsilon.verdict import PendingVerdict
from audit.distributions.searching import with_distributions
from audit.loss.verdict import Budget, Ceiling, decide
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.replay.accounting.worst_trace import WorstTrace
from audit.replay.controls import diagnosed
from audit.replay.judging.judgement import Question
from audit.replay.judging.methods import judge, start_of
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import adjacent_pairs
from mechanisms.errors import DivergedError, InputError
from reports.results import Doubt, Epsilon, ObservedLoss

_GRAVITY = ("no-claim", "consistent", "undecided", "refuted")


def question_for(experiment: Experiment, replayer: Replayer) -> Question:
    """The scenario's pairs and search, and the mechanism's claim."""
    scenario, budget = experiment.scenario, experiment.claimed
    pairs = adjacent_pairs(replayer, scenario.pairs, scenario.search)
    return Question(
        pairs, scenario.search, budget.dp_delta, budget.epsilon, whole_curve=bool(budget.currency)
    )


def figure_against(experiment: Experiment, who: Against) -> ObservedLoss:
    """The replayed ε against an observer that no claim is about."""
    try:
        whole = experiment.replayer(who)
        for worst, ceiling in _ever_further(experiment, whole):  # noqa: B007
            if worst.epsilon in (None, math.inf):
                break
        found = decide(Budget(None, experiment.claimed.dp_delta), worst, None, ceiling)
        loss, upper, doubts = found.replay, found.upper, found.doubts
    except (DivergedError, InputError) as error:  # the verdict does not depend on this figure
        loss = upper = None
        doubts = [Doubt(cause="search-failed", detail=str(error).split("\n")[0])]
    target = _target(experiment, who)
    return ObservedLoss(observer=who.label, target=target, replay=loss, upper=upper, doubts=doubts)


def _ever_further(
    experiment: Experiment, whole: Replayer
) -> Iterator[tuple[WorstTrace, Ceiling | None]]:
    """A loss that the first pairs show to be infinite, in the first iterations, needs no search."""
    for run in filter(None, [start_of(whole), whole]):
        replayer = diagnosed(run)
        question = replace(question_for(experiment, replayer), claimed=None)
        if run is not whole and question.adapt:
            glance = judge(replayer, replace(question, adapt=False)).worst
            if glance.epsilon == math.inf:
                yield glance, None
        ceiling, leads = traced(experiment, replayer, claimed=False)
        question = replace(question, leads=leads)
        worst = with_distributions(replayer, question, judge(replayer, question)).worst
        yield worst, Ceiling(ceiling.epsilon) if run is whole else None


def may_share(experiment: Experiment, who: Against) -> bool:
    """Whether this observer is on every link, as the one that the claim is about is."""
    first, network = experiment.against[0].adversary, experiment.source.network
    everywhere = bool(who.adversary.link_mask(network).all())
    return first == EAVESDROPPER and everywhere and not who.adversary.output_at


def shared_figure(
    experiment: Experiment, who: Against, eavesdropper: PendingVerdict
) -> ObservedLoss | None:
    """The eavesdropper's figure, if replay against an observer who `may_share` would repeat it.

    That holds the same messages equal, unless something is hidden that a member could know. It has
    fewer agents to choose from, so the worst pair must be for one of those.
    """
    known, worst, network = eavesdropper.diagnostics, eavesdropper.worst, experiment.source.network
    hidden = known.hides or known.covert or known.draws or eavesdropper.modelled
    if hidden or not worst.exact or worst.bound.open_above(worst.epsilon or 0.0):
        return None
    theirs, ours = (experiment.replayer(each).targets for each in (experiment.against[0], who))
    if (ours & ~theirs).any() or not ours[network.position(worst.pair.agent)]:
        return None
    upper = eavesdropper.ceiling.epsilon if eavesdropper.ceiling else None
    target = _target(experiment, who)
    return ObservedLoss(observer=who.label, target=target, replay=worst.epsilon, upper=upper)


def worst_verdict(
    experiment: Experiment, verdicts: Sequence[Epsilon], others: list[ObservedLoss]
) -> tuple[int, Epsilon]:
    """The place of the observer who fares best, and its verdict with the other figures beside."""
    named = [
        verdict.model_copy(update={"observer": who.label, "target": _target(experiment, who)})
        for verdict, who in zip(verdicts, experiment.against, strict=True)
    ]

    worst = _gravest(named)
    rest = [
        _as_figure(each)
        for place, each in enumerate(named)
        if each.observer != named[worst].observer
        and not (experiment.against[place].spec or experiment.against[place].person)
    ]
    notes = named[worst].notes
    if experiment.against[worst].spec:
        notes = [*notes, f"That coalition fares best of the {len(named):,} that were tried."]
    fields = {"others": rest + others, "notes": notes} | _loosest(named, named[worst])
    return worst, named[worst].model_copy(update=fields)


def worst_of_all(verdicts: Sequence[Epsilon]) -> tuple[int, Epsilon]:
    """The same for verdicts that name their observers, each of whom is shown."""
    worst = _gravest(verdicts)
    others = [_as_figure(each) for place, each in enumerate(verdicts) if place != worst]
    return worst, verdicts[worst].model_copy(
        update={"others": others} | _loosest(verdicts, verdicts[worst])
    )


def _gravest(verdicts: Sequence[Epsilon]) -> int:
    def gravity(place: int) -> tuple[int, bool, float]:
        own, loss = verdicts[place], (verdicts[place].currency or verdicts[place]).replay
        return _GRAVITY.index(own.verdict), not own.proved, math.inf if loss is None else loss

    return max(range(len(verdicts)), key=gravity)


def _as_figure(verdict: Epsilon) -> ObservedLoss:
    return ObservedLoss(**verdict.model_dump(include=set(ObservedLoss.model_fields)))


def _loosest(verdicts: Sequence[Epsilon], shown: Epsilon) -> dict[str, object]:
    """The upper bound must hold for every observer, so it is the largest of theirs."""

    def height(each: Epsilon) -> float:
        return math.inf if (upper := (each.currency or each).upper) is None else upper

    top = max([shown, *verdicts], key=height)
    proof, own = top.proof, shown.currency
    if proof:
        everywhere = all(each.proof and each.proof.any_curvature for each in verdicts)
        proof = proof.model_copy(update={"observer": top.observer, "any_curvature": everywhere})
    return {
        "upper": None if top.upper is None else max(each.upper or 0.0 for each in verdicts),
        "currency": own and own.model_copy(update={"upper": (top.currency or top).upper}),
        "unproved": shown.unproved or top.unproved,
        "proof": proof,
    }


def _target(experiment: Experiment, who: Against) -> str | None:
    return (
        None if who.target is None or who.person else experiment.source.network.labels[who.target]
    )
