"""A lower bound on ε from the logs of two adjacent problems."""

import math
from dataclasses import replace
from typing import cast

from audit.checks.check import Check, single_unit
from audit.checks.epsilon.low_bits import attack_low_bits
from audit.checks.epsilon.sampled import FEWEST_TRIALS, attack_samples
from audit.loss.bound import Bound
from audit.loss.measured import measured
from audit.loss.verdict import decide
from audit.planning.experiment import Experiment
from mechanisms.errors import InputError
from reports.results import Doubt, Epsilon

_PAIR = "the two logs"
_ASSUMED = "The bound assumes that the two problems are adjacent, and their trials independent."


def bound_from_samples(experiment: Experiment) -> Epsilon:
    """The verdict of an attack. An estimate above the claim leaves it undecided."""
    from audit.sources.logs.aligning import aligned  # pyarrow is slow to load
    from audit.sources.logs.logged_runs import LoggedRuns

    runs, claim = cast(LoggedRuns, experiment.source), experiment.source.claim()
    original, adjacent = runs.log, runs.adjacent
    assert adjacent is not None
    claimed, dp_delta, confidence = claim.epsilon, claim.dp_delta, experiment.scenario.confidence
    trials = min(len(original.trials), len(adjacent.trials))
    if trials < FEWEST_TRIALS:
        raise InputError(
            f"a bound on ε needs at least {FEWEST_TRIALS} trials in each log, got {trials}"
        )
    logs, name_of = aligned(original, adjacent)
    attack = attack_samples(
        logs, confidence, dp_delta, pair=_PAIR, iterations=len(original.iterations())
    )
    attack = replace(attack, low_bits=attack_low_bits(logs, confidence, dp_delta, name_of))
    loss = replace(measured(Bound(), "a log cannot be run again"), epsilon=None, notes=[_ASSUMED])
    if claimed is not None and attack.details.most <= claimed:
        advice = _more_trials(claimed, dp_delta, confidence)
        loss = loss.doubted(Doubt(cause="small-sample", detail=advice, figure=attack.details.most))
    if claimed is not None and attack.estimate:
        loss = loss.doubted(Doubt(cause="estimate", figure=attack.estimate))
    loss = loss.described(pair=_PAIR)
    return decide(experiment.claimed, loss, attack, floating_point=runs.floating_point)


def _more_trials(claimed: float, dp_delta: float, confidence: float) -> str:
    """How large a log must be for a perfect attack to pass the claim.

    With no error in n counted trials, Clopper–Pearson puts both error rates under 1 − risk^(1/n).
    """
    needed = math.inf
    if claimed < 25:
        error = (1 - dp_delta) / (1 + math.exp(claimed))
        needed = 2 * math.ceil(math.log((1 - confidence) / 2) / math.log1p(-error))
    if needed > 1e9:
        return "No log of a practical size could. Write it as a mechanism, which can be replayed."
    return f"Log at least {needed:,} trials of each problem."


CHECK = Check(
    single_unit("attack on ε", bound_from_samples, Epsilon, "epsilon"),
    names={"epsilon"},
    needs={"adjacent-samples"},
)
