"""The ways in which replay does not cover a run, whatever figure it gives."""

import math

from audit.loss.measured import Loss, unknown
from audit.replay.accounting.upper_bounds import unmasked
from audit.replay.search.adaptive import Search
from reports.results import Doubt


def obstacle_to(search: Search) -> Loss | None:
    """The loss, if the density of a trace is not known."""
    diagnostics, lacking = search.diagnostics, "whose density replay does not know"
    if diagnostics.unseeded:
        doubt = Doubt(cause="unseeded", detail="it draws outside run.rng and np.random")
        return unknown(doubt, f"{doubt.detail}, {lacking}")
    if diagnostics.draws or diagnostics.random:
        return unknown(Doubt(cause="own-draws"), f"it draws randomness of its own, {lacking}")
    if name := diagnostics.unknown_noise:
        why = f"its noise is of the class {name}, whose density it does not handle"
        return unknown(Doubt(cause="unknown-noise", detail=name), why)
    return None


def uncovered(search: Search, loss: Loss) -> list[Doubt]:
    """The ways in which the search could not have found a loss."""
    diagnostics, doubts = search.diagnostics, []
    if not diagnostics.uses_cost:
        return [Doubt(cause="unused-cost")]
    if diagnostics.mixes_trials:
        doubts.append(Doubt(cause="mixed-trials"))
    if loss.epsilon is None:
        return doubts
    if fork := search.fork:
        detail = f"at iteration {fork.iteration}, {fork.message}"
        doubts.append(Doubt(cause="control-flow", detail=detail))
    if (loose := unmasked(search)) and not any(d.figure == math.inf for d in loss.bound.doubts):
        doubts.append(Doubt(cause="unmasked", detail=loose))
    if search.failure:
        doubts.append(Doubt(cause="search-failed", detail=search.failure))
    if not search.moved_anything:
        doubts.append(Doubt(cause="nothing-sent"))
    return doubts
