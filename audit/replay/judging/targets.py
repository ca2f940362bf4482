"""One observer's loss on every target at once, from a single model and a single replay."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from audit.loss.evaluating import loss_of
from audit.loss.linear import Solution
from audit.loss.transform import gaussian_epsilons
from audit.replay.batches import room
from audit.replay.diagnostics import Diagnostics
from audit.replay.ledger import Ledger
from audit.replay.modelling.building import model_doubts, with_noise_model
from audit.replay.modelling.validating import fits
from audit.replay.modelling.visibility import hidden_site
from audit.replay.noise.model import NoiseModel, UnmodelledError
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import widest_pair
from mechanisms.arrays import Array
from reports.results import Doubt, DoubtCause
from reports.wording import listed

_MOST_AXES = 4


@dataclass(frozen=True)
class TargetLosses:
    """For each agent, the ε of a constant offset on linear costs. NaN if it has no figure."""

    epsilon: Array
    doubts: list[Doubt]


def losses_by_target(plain: Replayer, dp_delta: float, known: list[Solution]) -> TargetLosses:
    """The replayer has its diagnostics, which may be those of an eavesdropper.

    `known` holds the solutions for other observers, and gains those for this one.
    """
    setting, targets = plain.setting, np.flatnonzero(plain.targets)
    losses, dimension = np.full(setting.network.size, np.nan), setting.problem.dimension
    if obstacle := _obstacle(plain.diagnostics):
        return TargetLosses(losses, [Doubt(cause=obstacle)])
    try:
        replayer = with_noise_model(plain)
    except UnmodelledError as error:
        return TargetLosses(losses, [error.doubt])
    assert replayer.noise is not None
    replayer = replace(replayer, noise=(model := replace(replayer.noise, solutions=known)))
    if hidden := hidden_site(replayer):
        return TargetLosses(losses, [Doubt(cause="own-draws", detail=hidden)])
    lines = [
        *np.eye(min(dimension, _MOST_AXES), dimension),
        *([np.ones(dimension)] if dimension > _MOST_AXES else []),
    ]
    pairs = [widest_pair(replayer, int(agent), line) for agent in targets for line in lines]
    figures = []
    for first in range(0, len(pairs), room(setting)):
        own = pairs[first : first + room(setting)]
        comparisons = replayer.lockstep(replayer.batch(own)).compare(replayer.iterations)
        kept = None if _has_totals(model, dp_delta) else slice(None)
        ledger = Ledger(comparisons, len(own), replayer.iterations, kept=kept)
        if ledger.diverged:
            return TargetLosses(losses, [Doubt(cause="search-failed", detail=ledger.diverged)])
        try:
            figures.append(_figures(model, ledger, dp_delta))
        except UnmodelledError as error:
            return TargetLosses(losses, [error.doubt])
    found = np.concatenate(figures)
    if not fits(replayer, [pairs[int(np.argmax(found))]])[0]:
        sites = listed(model.script.lines(noise=True), 3)
        return TargetLosses(losses, [Doubt(cause="not-affine", detail=sites)])
    losses[targets] = found.reshape(len(targets), -1).max(axis=1)
    doubts = model_doubts(plain, replayer)
    if sites_shown := model.script.lines(noise=False):
        doubts.append(Doubt(cause="random-choices", detail=listed(sites_shown, 3)))
    return TargetLosses(losses, doubts)


def _obstacle(diagnostics: Diagnostics) -> DoubtCause | None:
    if diagnostics.unseeded:
        return "unseeded"
    if diagnostics.mixes_trials and not diagnostics.draws:
        return "mixed-trials"
    if diagnostics.samples:
        return "sampled-map"
    return None if diagnostics.uses_cost else "unused-cost"


def _has_totals(model: NoiseModel, dp_delta: float) -> bool:
    """Whether a ledger's sums decide the loss, so that it need not keep the shifts of each pair."""
    return model.is_declarable and (not dp_delta or set(model.entry_laws) <= {"gaussian"})


def _figures(model: NoiseModel, ledger: Ledger, dp_delta: float) -> Array:
    if not _has_totals(model, dp_delta):
        event = ledger.event if model.is_declarable else partial(model.event, ledger.shifts)
        bounds = [loss_of(event(n), dp_delta) for n in range(len(ledger.lost))]
        if not dp_delta and any(bound.lower < bound.upper == math.inf for bound in bounds):
            raise UnmodelledError("search-failed", "its linear programme was not solved")
        found = np.array([bound.lower for bound in bounds])
    elif dp_delta:
        found = gaussian_epsilons(np.sqrt(ledger.signal.sum(axis=0)), dp_delta)
    else:
        found = np.where(ledger.impure.any(axis=0), math.inf, ledger.pure.sum(axis=0))
    return np.where(list(map(bool, ledger.mismatches)), math.inf, found)
