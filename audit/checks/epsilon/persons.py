"""How ε is spread over the persons of a table."""

from contextlib import suppress

import numpy as np

from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.planning.persons import hidden_from, of_person, records_held
from audit.replay.controls import diagnosed
from audit.replay.judging.judgement import Question
from audit.replay.judging.methods import judge
from audit.scenarios.pair import Pair
from mechanisms.errors import DivergedError, InputError
from reports.results import PersonLoss

_MOST_KINDS = 12


def losses_of_persons(experiment: Experiment, who: Against, pair: Pair) -> list[PersonLoss]:
    """The worst pair again, with each person's holdings. Persons who hold alike share an entry.

    Of many kinds, some are taken at even steps from the most records to the fewest.
    """
    everyone = Against(who.adversary, who.label, None if who.person else who.target)
    held = hidden_from(everyone, records_held(experiment.simulation.setting))
    kinds, counts = np.unique(held, axis=0, return_counts=True)
    order = np.argsort(-(kinds**2).sum(axis=1), kind="stable")
    steps = np.unique(np.linspace(0, len(order) - 1, _MOST_KINDS).round().astype(np.int64))
    found, dp_delta = [], experiment.claimed.dp_delta
    for place in order[steps]:
        person, loss = of_person(who, kinds[place]), None
        agent = experiment.source.network.labels[person.target or 0]
        question = Question([pair.model_copy(update={"agent": agent})], False, dp_delta)
        with suppress(InputError, DivergedError):
            loss = judge(diagnosed(experiment.replayer(person)), question).worst.epsilon
        found.append(
            PersonLoss(
                persons=int(counts[place]),
                among=len(held),
                records=int(kinds[place].sum()),
                agents=int(np.count_nonzero(kinds[place])),
                replay=loss,
            )
        )
    return _merged(found)


def _merged(losses: list[PersonLoss]) -> list[PersonLoss]:
    """Those that differ only in which agents hold them become one."""
    kinds: dict[object, PersonLoss] = {}
    for own in losses:
        key = own.records, own.agents, f"{own.replay or 0:.6g}"
        more = kinds[key].persons if key in kinds else 0
        kinds[key] = own.model_copy(update={"persons": own.persons + more})
    return list(kinds.values())
