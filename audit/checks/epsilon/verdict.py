"""Replay and an attack on a mechanism's claim."""

from dataclasses import dataclass, replace

from audit.checks.epsilon.attack import DistinguishingTest, choose_test
from audit.checks.epsilon.counting import Scores, count_errors
from audit.distributions.searching import with_distributions
from audit.loss.tolerances import SOLVED
from audit.loss.verdict import Budget, Ceiling, decide
from audit.replay.accounting.worst_trace import WorstTrace
from audit.replay.adjacency import Adjacency
from audit.replay.controls import diagnosed
from audit.replay.diagnostics import Diagnostics
from audit.replay.judging.judgement import Question
from audit.replay.judging.methods import judge
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import search_pairs
from audit.scenarios.pair import Pair
from mechanisms.errors import DivergedError
from reports.results import Doubt, Epsilon
from reports.wording import number

_MOST_RECORDS = 16


@dataclass(frozen=True)
class PendingVerdict:
    """All that is known before the attack is sampled.

    Attributes:
        test: None if there is to be no attack, for the reason in a note or in `unsampled`.
        modelled: If the attack is on a model of the noise, the pair that it was measured on.
        diverged, unsampled: How a replay diverged, and how the attack's sampled runs did.
        ceiling: What a traced run showed.
        nonlinear: Whether it clips its gradients, or takes another step that is not linear.
    """

    worst: WorstTrace
    diagnostics: Diagnostics
    roundoff: float
    test: DistinguishingTest | None
    diverged: str | None
    unsampled: str | None = None
    modelled: Pair | None = None
    nonlinear: bool = False
    ceiling: Ceiling | None = None


def prepare_verdict(
    replayer: Replayer, question: Question, trials: int, plain: Search | None = None
) -> PendingVerdict:
    """Judge by replay, and choose an attack if it has `trials`. `plain` is a search so far."""
    neural, claimed = not replayer.setting.is_cheap, question.claimed
    judged = judge(replayer, replace(question, with_curve=not neural), plain)
    replayed, judged = judged, with_distributions(replayer, question, judged)
    worst, search, notes = judged.worst, judged.search, []
    test, unsampled = None, None
    too_many = replayer.setting.record_count > _MOST_RECORDS
    if claimed is not None and not question.adapt:
        notes.append("There was no search: only the pairs that the scenario lists were tried.")
    if question.is_refuted_by(worst) and question.leads.curvature:
        notes += _on_curvature(replayer, worst.pair)
    if question.whole_curve and claimed is not None and search.diagnostics.samples:
        notes.append(
            "Sampling records lowers neither μ nor ρ, which must hold even where a record is in "
            "every batch. For credit, claim an epsilon with a dp_delta."
        )
    if neural:
        notes.append("No attack on ε was run, because each of its trials would train a network.")
        if claimed is not None and worst.exact:
            worst = worst.doubted(_on_a_small_problem(replayer, question))
    elif replayer.full or not trials:
        pass
    elif judged is not replayed and not _is_open(question, worst):
        notes.append("No attack on ε was run, because exact distributions show more than samples.")
    elif search.diagnostics.rate and (search.diagnostics.samples or too_many):
        notes.append("No attack on ε was run, because it does not model batches of records.")
    elif search.diagnostics.mixes_trials:
        notes.append("No attack was run, because its bound needs independent trials.")
    elif not any(found.ledger.anything_observed for found in search.replayed):
        notes.append("No attack on ε was run, because the observer can read no message.")
    elif search.replayer.noise and not worst.exact:
        notes.append("No attack on ε was run, because the density of its noise has no formula.")
    elif search.replayer.noise and not search.replayer.noise.is_resolved:
        notes.append("No attack on ε was run, because it would take rounding errors for a leak.")
    else:
        try:
            test = choose_test(search, worst.exact, trials, question)
        except DivergedError as error:
            unsampled = str(error)
    diverged = next((r.ledger.diverged for r in search.given if r.ledger.diverged), None)
    used = search.replayer
    base = used.noise.pair if used.noise else None
    nonlinear = bool(search.response and search.response.onsets)
    hides = used.diagnostics.hides or any(found.ledger.hidden_moved for found in search.replayed)
    known = replace(used.diagnostics, hides=hides)
    return PendingVerdict(
        worst.noted(*notes), known, used.roundoff, test, diverged, unsampled, base, nonlinear
    )


def _is_open(question: Question, worst: WorstTrace) -> bool:
    """Whether there is a claim that an attack might still refute."""
    decided = question.leads.proved or question.is_refuted_by(worst)
    return question.claimed is not None and not decided


def _on_curvature(replayer: Replayer, pair: Pair) -> list[str]:
    least, most = replayer.curvature
    if replayer.setting.curvature is None:
        return [
            f"The claim states no curvature, so it was held to all from 0 to {number(most)}. If it "
            "assumes strong convexity, or smoother costs, say so with "
            "Claim(curvature=(least, most))."
        ]
    if least and pair.is_linear:
        return [f"Costs that are called linear have the claim's least curvature, {number(least)}."]
    return []


def _on_a_small_problem(replayer: Replayer, question: Question) -> Doubt:
    """Jumps and schedules belong to the mechanism, so a problem that is quick to run shows them."""
    small = diagnosed(replayer.stand_in())
    worst = judge(small, Question(search_pairs(small), True, question.dp_delta)).worst
    return Doubt(cause="small-problem", figure=worst.bound.most)


def reach_verdict(
    pending: PendingVerdict,
    scores: Scores | None,
    claim: Budget,
    adjacency: Adjacency,
    confidence: float,
) -> Epsilon:
    """The verdict.

    Raises:
        DivergedError: The replays diverged before they could refute the claim.
    """
    worst, test, outcome = pending.worst, pending.test, None
    if pending.unsampled:
        worst = worst.noted(
            f"No attack was run, because its sampled runs diverged: {pending.unsampled}."
        )
    elif test and scores:
        outcome = count_errors(
            scores,
            confidence,
            claim.dp_delta,
            pair=adjacency.describe(test.pair),
            score=test.learned or "the exact likelihood ratio",
            iterations=test.iterations,
        )
        largest = max(scores.counted[0].max(), -scores.counted[1].min())
        if not test.learned and largest <= claim.implied + SOLVED:
            outcome = replace(outcome, by_chance=True)
    epsilon = decide(claim, worst, outcome, pending.ceiling)
    if pending.diverged and not epsilon.refuted_by:
        raise DivergedError(f"in a replay, {pending.diverged}")
    if claim.epsilon is not None and worst.epsilon is None and pending.unsampled:
        raise DivergedError(pending.unsampled)
    return epsilon
