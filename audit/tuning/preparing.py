"""Tunes and calibrates an experiment, before any check is run on it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from audit.checks.check import Check, single_unit
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.planning.simulations import described
from audit.replay.search.pairs import adjacent_pairs
from audit.tuning.calibration import calibrate, calibrate_to_proof
from audit.tuning.tuner import Tuner, require_budget
from mechanisms.errors import DivergedError
from reports.results import Calibration, Tuning

_TUNING_TRIALS = 500


@dataclass(frozen=True)
class Preparation:
    """The tuned parameters, how they were found, and the factor on the noise."""

    parameters: dict[str, Any]
    tuning: Tuning | None
    calibration: Calibration | None


def _prepare(experiment: Experiment) -> Preparation:
    scenario, epsilon = experiment.scenario, experiment.budget
    mechanism, tuning, calibration = experiment.simulation.mechanism, None, None
    if scenario.tune and mechanism.tunable:
        require_budget(experiment.simulation, epsilon)
        tuner = Tuner(experiment, mechanism.tunable, min(scenario.trials, _TUNING_TRIALS), epsilon)
        with suppress(DivergedError):  # the checks will then report the given parameters
            mechanism, tried = tuner.best("optimizer", scenario.tune)
            tuning = Tuning(varied=list(mechanism.tunable), evaluations=tried)
    if epsilon is not None:
        tuned = experiment.rerun(mechanism=mechanism)
        each = [_calibrated(tuned, who, epsilon) for who in experiment.against]
        calibration = max(each, key=lambda found: found.factor or math.inf)
    varied = tuning.varied if tuning else []
    return Preparation({name: getattr(mechanism, name) for name in varied}, tuning, calibration)


def _calibrated(experiment: Experiment, who: Against, epsilon: float) -> Calibration:
    scenario, replayer = experiment.scenario, experiment.replayer(who)
    pairs = adjacent_pairs(replayer, scenario.pairs, scenario.search)
    try:
        if scenario.require_proof:
            return calibrate_to_proof(replayer, epsilon, experiment.claimed.dp_delta)
        return calibrate(
            replayer, pairs, epsilon, experiment.claimed.dp_delta, adapt=scenario.search
        )
    except DivergedError as error:
        return Calibration(epsilon=epsilon, reason=str(error))


def prepared(experiment: Experiment, preparation: Preparation) -> Experiment:
    """The experiment with its tuned parameters and its scaled noise."""
    mechanism: Any = experiment.simulation.mechanism
    parameters, calibration = preparation.parameters, preparation.calibration
    factor = (calibration and calibration.factor) or 1.0
    ready = experiment.rerun(
        mechanism=replace(mechanism, **parameters) if parameters else mechanism,
        setting=replace(experiment.simulation.setting, noise_factor=factor),
    )
    fields = described(ready.simulation) | {
        "tuning": preparation.tuning,
        "calibration": calibration,
    }
    if calibration:
        fields["claimed_epsilon"] = None
    return replace(ready, result=experiment.result.model_copy(update=fields))


PREPARATION = Check(
    single_unit("tuning and calibration", _prepare, Preparation, "preparation"),
    needs={"mechanism"},
    when=lambda experiment: bool(experiment.scenario.tune or experiment.budget),
)
