"""The upper bounds of an experiment, within the work that it may take."""

from audit.loss.verdict import Ceiling
from audit.planning.experiment import Experiment
from audit.proof.explaining import ceiling_of, leads_from
from audit.proof.proving import WORK_FOR_A_CLAIM, WORK_FOR_A_FIGURE, WORK_IF_REQUIRED, bound_loss
from audit.replay.replayer import Replayer
from audit.replay.search.leads import Leads


def work_allowed(experiment: Experiment, claimed: bool) -> float:
    """A figure that no claim waits for gets less."""
    if experiment.scenario.require_proof:
        return WORK_IF_REQUIRED
    return WORK_FOR_A_CLAIM if claimed else WORK_FOR_A_FIGURE


def traced(experiment: Experiment, replayer: Replayer, claimed: bool) -> tuple[Ceiling, Leads]:
    """The replayer has its diagnostics."""
    budget = experiment.claimed
    bounds = bound_loss(replayer, budget, work_allowed(experiment, claimed))
    return ceiling_of(bounds, budget), leads_from(bounds, budget)
