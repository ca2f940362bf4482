"""Whether a refuted claim would stand under a neighbouring definition."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from audit.checks.epsilon.ceilings import traced
from audit.checks.epsilon.observers import question_for
from audit.checks.epsilon.verdict import PendingVerdict, prepare_verdict, reach_verdict
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.replay.adjacency import ADJACENCIES, OfPerson
from audit.replay.controls import diagnosed
from mechanisms.errors import DivergedError, InputError
from reports.results import Alternative

_WEAKER = {
    "gradient-l2": ["gradient-l1"],
    "start-l2": ["start-l1"],
    "replace-agent": ["add-remove-agent"],
    "replace-record": ["add-remove-record"],
}
_OF_RECORDS = ["replace-record", "add-remove-record"]
_Definition = tuple[str, int]
"""An adjacency, and a number of iterations."""


def neighbours(experiment: Experiment, pending: PendingVerdict) -> list[list[_Definition]]:
    """What is worth a try: weaker adjacencies from the strongest down, and its own terms."""
    terms, claim = experiment.result.terms, experiment.source.claim()
    if terms is None or not experiment.scenario.search:
        return []
    own: _Definition = claim.adjacency, min(claim.iterations or terms.iterations, terms.iterations)
    names = [name for name in _weaker(terms.adjacency, pending) if name != terms.adjacency]
    if experiment.simulation.mechanism.reads_persons:
        names = [name for name in names if name not in _OF_RECORDS]
    weaker = [(name, terms.iterations) for name in dict.fromkeys(names)]
    other = own not in [(terms.adjacency, terms.iterations), *weaker]
    return [tries for tries in (weaker, [own] if other else []) if tries]


def _weaker(name: str, pending: PendingVerdict) -> Iterator[str]:
    adjacency, reads_records = ADJACENCIES[name], pending.diagnostics.rate is not None
    yield from _WEAKER.get(name, ())
    if adjacency.secret != "start" and pending.nonlinear:
        if not ((adjacency.of_records or isinstance(adjacency, OfPerson)) and reads_records):
            yield "add-remove-agent"
        if reads_records and not adjacency.of_records:
            yield from _OF_RECORDS
    if not (adjacency.bounded or pending.nonlinear):
        yield from ("gradient-l2", "gradient-l1")


def first_that_stands(experiment: Experiment, tries: list[_Definition]) -> list[Alternative]:
    """At most one. It must be consistent against every observer, with the whole search."""
    budget, scenario = experiment.claimed, experiment.scenario.model_copy(update={"pairs": []})
    for name, length in tries:
        other = replace(experiment, adjacency=ADJACENCIES[name], scenario=scenario)
        other, losses = other.rerun(iterations=length), []
        with suppress(InputError, DivergedError):
            of_persons = isinstance(other.adjacency, OfPerson)
            for who in (own for own in experiment.against if of_persons or not own.person):
                replayer = diagnosed(other.replayer(_until(who, length)))
                ceiling, leads = traced(other, replayer, claimed=True)
                question = replace(question_for(other, replayer), leads=leads)
                pending = replace(prepare_verdict(replayer, question, 0), ceiling=ceiling)
                found = reach_verdict(pending, None, budget, other.adjacency, scenario.confidence)
                if found.verdict != "consistent":
                    break
                losses.append((found.currency or found).replay or 0.0)
            else:
                return [Alternative(adjacency=name, iterations=length, replay=max(losses))]
    return []


def _until(who: Against, length: int) -> Against:
    output_at = who.adversary.output_at and length
    return replace(who, adversary=replace(who.adversary, output_at=output_at))
