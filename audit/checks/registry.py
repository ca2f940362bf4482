"""Every check. The longest come first, which evens the workers' loads."""

from audit.checks import (
    accuracy,
    caveats,
    claims,
    cost,
    hearing,
    inversion,
    program,
    visited_deltas,
)
from audit.checks.check import Check
from audit.checks.epsilon import from_samples
from audit.checks.epsilon import surveys as epsilon_surveys
from audit.checks.leakage import check as leakage
from audit.checks.leakage import surveys
from audit.checks.people import attributes, membership, utility
from audit.checks.reconstruction import rank
from audit.checks.training import check as training
from audit.planning.experiment import Experiment
from mechanisms.errors import InputError, unknown

CHECKS: tuple[Check, ...] = (
    training.CHECK,
    surveys.LEAK_MAP,
    surveys.COALITION_SWEEP,
    leakage.CHECK,
    claims.CHECK,
    membership.CHECK,
    attributes.CHECK,
    epsilon_surveys.EPSILON_MAP,
    epsilon_surveys.COALITION_SWEEP,
    from_samples.CHECK,
    program.CHECK,
    rank.CHECK,
    hearing.CHECK,
    inversion.CHECK,
    cost.CHECK,
    accuracy.CHECK,
    utility.CHECK,
    visited_deltas.CHECK,
    caveats.CHECK,
)


def require_possible(experiment: Experiment) -> None:
    """Refuse a check that is asked for and would not run."""
    known = sorted({name for check in CHECKS for name in check.names})
    possible = [check for check in CHECKS if check.needs <= experiment.source.capabilities]
    for place, name in enumerate(experiment.scenario.checks, 1):
        if name not in known:
            raise InputError(f"checks[{place}]: {unknown('value', name, known)}")
        if not any(name in check.names for check in possible):
            hint = ". It needs a table, from --data" if name == "membership" else ""
            raise InputError(f"the check {name!r} cannot be run on this kind of problem{hint}")
