"""Can an adversary tell that one person took part?"""

import math
from collections.abc import Sequence

import numpy as np

from attacks.adversary import Adversary
from audit.checks.check import Check, single_unit
from audit.checks.people.likelihood import NoiseModel, calibrate, gaps_of, in_parts
from audit.checks.people.tables import table_of, without
from audit.estimators.roc import Roc
from audit.planning.experiment import Experiment
from mechanisms.arrays import Array, Integers
from mechanisms.randomness import derive_seed
from reports.results import Detection, Membership, Series

_FEWEST_TRIALS, _MOST_CANDIDATES = 100, 400
_FALSE_POSITIVE_RATES = 0.01, 0.001


def measure(experiment: Experiment) -> list[Membership]:
    """Each adversary attacks the person who is most exposed to it, on fresh trials."""
    candidates = _candidates(experiment)
    about = np.tile(candidates, math.ceil(_FEWEST_TRIALS / len(candidates)))
    model, exposures = calibrate(experiment, about)
    held, chosen = table_of(experiment)[1].holdings[candidates], dict[Adversary, int]()
    for adversary, exposure in exposures.items():
        # A coalition needs no attack to know that a person in its own table took part.
        is_outside = ~held[:, list(adversary.members)].any(axis=1)
        if is_outside.any():
            means = exposure.reshape(-1, len(candidates)).mean(axis=0)
            chosen[adversary] = int(candidates[np.where(is_outside, means, -1.0).argmax()])
    found = {}
    for person in dict.fromkeys(chosen.values()):
        own = [adversary for adversary in chosen if chosen[adversary] == person]
        inside, outside = (_scores(experiment, model, person, own, side) for side in (True, False))
        for adversary in own:
            roc = Roc(inside[adversary], outside[adversary])
            found[adversary] = _record(experiment, model, adversary, person, roc)
    return [found.get(who) or _of_nobody(experiment, who) for who in experiment.threats]


def _candidates(experiment: Experiment) -> Integers:
    """Everyone; or of many, those whose rows have the largest gradients at zero."""
    table, persons = table_of(experiment)
    if persons.count <= _MOST_CANDIDATES:
        return np.arange(persons.count)
    sizes = np.zeros(persons.count)
    for own, features, targets in zip(persons.of_rows, table.features, table.targets, strict=True):
        gradients = table.row_gradients(np.zeros_like(features), features, targets)
        np.add.at(sizes, own, np.linalg.norm(gradients, axis=1))
    return np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CANDIDATES])


def _scores(
    experiment: Experiment,
    model: NoiseModel,
    person: int,
    adversaries: Sequence[Adversary],
    is_present: bool,
) -> dict[Adversary, Array]:
    """The log likelihood ratio for the person's being present, in each trial."""
    (table, persons), trials = table_of(experiment), experiment.source.trials
    scores = {adversary: np.zeros(trials) for adversary in adversaries}
    for number, part in enumerate(in_parts(experiment, trials)):
        about, nobody = np.full(len(part), person), np.full(len(part), -1)
        whole = without(table, persons, nobody)
        truth = whole if is_present else without(table, persons, about)
        seed = derive_seed(experiment.source.seed, "people", int(is_present), number)
        guessing = derive_seed(experiment.source.seed, "people", "guessing", number)
        for gaps in gaps_of(experiment, truth, about, [whole], adversaries, seed, guessing):
            scores[gaps.place[0]][part] += model.log_likelihoods(gaps)[1]
    return scores


def _record(
    experiment: Experiment, model: NoiseModel, adversary: Adversary, person: int, roc: Roc
) -> Membership:
    persons, confidence = table_of(experiment)[1], experiment.scenario.confidence
    held, claim = persons.holdings[person], experiment.claimed
    places = [place for place in model.squares if place[0] == adversary]
    is_exact = all(model.is_declared(place).all() for place in places)
    # The claim is put to one test for each adversary, and they share the risk.
    least = roc.epsilon(1 - (1 - confidence) / len(experiment.threats), claim.dp_delta)
    covered = claim.epsilon is not None and _is_covered(experiment, adversary, held)
    false_rates, true_rates = roc.curve()
    return Membership(
        threat=experiment.threats[adversary].label,
        auc=roc.auc,
        interval=roc.auc_interval(confidence),
        detections=[
            Detection(false_positive_rate=rate, true_positive_rate=found, interval=(low, high))
            for rate in _FALSE_POSITIVE_RATES
            for found, low, high in [roc.true_positives_at(rate, confidence)]
        ],
        roc=Series(x=false_rates.tolist(), y=true_rates.tolist()),
        trials=experiment.source.trials,
        score="likelihood ratio" if is_exact else "fitted noise",
        rows=int(held.sum()),
        agents=int(np.count_nonzero(held)),
        persons=persons.count,
        person=persons.names[person] if persons.names else None,
        epsilon=least,
        claimed=None if claim.epsilon is None else claim.implied,
        dp_delta=claim.dp_delta,
        covered=covered,
        refutes=covered and least > claim.implied,
    )


def _is_covered(experiment: Experiment, adversary: Adversary, held: Integers) -> bool:
    """Whether the claim is about removing this person, before this adversary."""
    terms = experiment.result.terms
    alone, name = np.count_nonzero(held) == 1, terms.adjacency if terms else ""
    is_adjacent = name.endswith("-person") or (name.endswith("-record") and held.sum() == 1)
    observers = [who for who in experiment.against if who.adversary == adversary]
    is_observed = any(who.target is None or held[who.target] for who in observers)
    return bool(is_observed and (is_adjacent or (name == "replace-agent" and alone)))


def _of_nobody(experiment: Experiment, adversary: Adversary) -> Membership:
    """Every person has a row with a member, so the coalition knows who took part."""
    label, count = experiment.threats[adversary].label, table_of(experiment)[1].count
    return Membership(threat=label, auc=1.0, interval=(1, 1), persons=count, score="own rows")


CHECK = Check(
    single_unit("membership", measure, list[Membership], into="membership"),
    names={"membership"},
    needs={"mechanism", "rows"},
    long_units=lambda _: 1,
)
