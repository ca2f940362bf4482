"""One observer's loss on every target at once, from a single model and a single replay."""

import math
from dataclasses import dataclass

import numpy as np

from audit.replay.accounting.composition import epsilons_at, gaussian_epsilons
from audit.replay.accounting.mixed_noise import bounds_on, shift_of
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


def losses_by_target(plain: Replayer, dp_delta: float) -> TargetLosses:
    """The replayer has its diagnostics, which may be those of an eavesdropper."""
    setting, targets = plain.setting, np.flatnonzero(plain.targets)
    losses, dimension = np.full(setting.network.size, np.nan), setting.problem.dimension
    if obstacle := _obstacle(plain.diagnostics):
        return TargetLosses(losses, [Doubt(cause=obstacle)])
    try:
        replayer = with_noise_model(plain)
    except UnmodelledError as error:
        return TargetLosses(losses, [error.doubt])
    model = replayer.noise
    assert model is not None
    if hidden := hidden_site(replayer):
        return TargetLosses(losses, [Doubt(cause="own-draws", detail=hidden)])
    lines = [
        *np.eye(min(dimension, _MOST_AXES), dimension),
        *[np.ones(dimension)] * (dimension > _MOST_AXES),
    ]
    pairs = [widest_pair(replayer, int(agent), line) for agent in targets for line in lines]
    figures = []
    for first in range(0, len(pairs), room(setting)):
        own = pairs[first : first + room(setting)]
        comparisons = replayer.lockstep(replayer.batch(own)).compare(replayer.iterations)
        gaussian = model.is_declarable and not model.laplace.any()
        kept = None if gaussian or (model.is_declarable and not dp_delta) else slice(None)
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


def _figures(model: NoiseModel, ledger: Ledger, dp_delta: float) -> Array:
    trials = range(len(ledger.mismatches))
    if not model.is_declarable:
        found = np.array(
            [bounds_on(model, dp_delta, shift_of(model, ledger, n))[0] for n in trials]
        )
    elif not dp_delta:
        found = np.where(ledger.gaussian.any(axis=0), math.inf, ledger.laplace.sum(axis=0))
    elif not model.laplace.any():
        found = gaussian_epsilons(np.sqrt(ledger.signal.sum(axis=0)), dp_delta)
    else:
        sizes = [(ledger.sizes_of(n, False), ledger.sizes_of(n, True)) for n in trials]
        found = np.array([epsilons_at([dp_delta], *both, fine=True)[0] for both in sizes])
    return np.where(list(map(bool, ledger.mismatches)), math.inf, found)
