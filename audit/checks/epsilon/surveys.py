"""ε for every observer and target, and for the worst coalition of each size.

A few coalitions make a unit of work. The worst that they find then gets the full search.
"""

import gc
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from attacks.adversary import Adversary
from audit.checks.check import Check, Measurements
from audit.checks.epsilon.ceilings import work_allowed
from audit.checks.epsilon.observers import figure_against
from audit.loss.linear import Solution
from audit.loss.tolerances import SOLVED, STEADY
from audit.loss.verdict import Budget
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.proof.explaining import horizon_of
from audit.proof.proving import bound_loss
from audit.replay.controls import diagnose
from audit.replay.diagnostics import Diagnostics
from audit.replay.judging.targets import losses_by_target
from audit.runtime.store import UnitStore
from audit.runtime.units import Stages, Unit, numbered
from mechanisms.arrays import Array
from reports.results import CoalitionLoss, Doubt, EpsilonMap, ObservedLoss

_MOST_COALITIONS = 200
"""Up to this many coalitions of one size are all tried. Past it the search is greedy."""
_IN_A_UNIT = 8
_Members = tuple[int, ...]


@dataclass(frozen=True)
class _Row:
    """One observer's bounds on each agent. An `upper` is infinite for a target that has none."""

    epsilon: Array
    upper: Array
    doubts: list[Doubt]


def _controls(experiment: Experiment) -> Diagnostics:
    return diagnose(experiment.replayer())


def _rows(
    experiment: Experiment, observers: Sequence[Against], diagnostics: Diagnostics
) -> list[_Row]:
    dp_delta = experiment.claimed.dp_delta
    replayers = [replace(experiment.replayer(who), diagnostics=diagnostics) for who in observers]
    rows, known = [], list[Solution]()
    for replayer in replayers:
        bounds = bound_loss(replayer, Budget(None, dp_delta), work_allowed(experiment, False))
        start = replace(replayer, iterations=horizon_of(bounds) or replayer.iterations)
        lower = losses_by_target(start, dp_delta, known)
        upper = np.full(len(replayer.targets), np.nan)
        upper[replayer.targets] = math.inf
        for agent, epsilon in bounds.by_agent.items():
            upper[agent] = epsilon
        doubts = lower.doubts
        if (wrong := lower.epsilon > upper * (1 + STEADY) + SOLVED).any():
            upper[wrong], doubts = (
                math.inf,
                [*doubts, Doubt(cause="contradiction", detail="in the ε map")],
            )
        rows.append(_Row(lower.epsilon, upper, doubts))
        if start.iterations < replayer.iterations:
            gc.collect()  # runs refer to themselves, and so keep the large model of a long one
    return rows


def _survey(
    store: UnitStore,
    title: str,
    coalitions: Sequence[_Members],
    target: int | None,
    diagnostics: Diagnostics,
) -> Generator[list[Unit], None, tuple[Array, Array, list[Doubt]]]:
    """The coalitions' lower and upper bounds, and one doubt of each kind that came up."""
    observers = [Against(Adversary(members), target=target) for members in coalitions]
    size = math.ceil(len(observers) / math.ceil(len(observers) / _IN_A_UNIT))
    shares = [observers[n : n + size] for n in range(0, len(observers), size)]
    units = [
        Unit(
            numbered(title, n, len(shares)), partial(_rows, observers=own, diagnostics=diagnostics)
        )
        for n, own in enumerate(shares)
    ]
    yield units
    rows = [row for unit in units for row in store.read(unit.name, list[_Row])]
    doubts = {doubt.cause: doubt for row in rows for doubt in row.doubts}
    lower, upper = np.array([(row.epsilon, row.upper) for row in rows]).transpose(1, 0, 2)
    return lower, upper, list(doubts.values())


def _worst(
    experiment: Experiment, store: UnitStore, title: str, tried: Sequence[_Members], losses: Array
) -> Generator[list[Unit], None, CoalitionLoss | None]:
    """In a tie, the coalition that learns most of the others is taken."""
    if np.isnan(losses).all():
        return None
    known, labels = np.nan_to_num(losses, nan=-1, posinf=1e300), experiment.source.network.labels
    tied = np.flatnonzero(known.max(axis=1) >= known.max() * (1 - 1e-6))
    place = int(tied[np.argmax(known[tied].sum(axis=1))])
    target = int(np.argmax(known[place] >= known.max() * (1 - 1e-6)))
    who = Against(Adversary(tried[place]), target=target)
    yield [Unit(title, partial(figure_against, who=who))]
    full = store.read(title, ObservedLoss)
    return CoalitionLoss(
        members=[labels[agent] for agent in tried[place]],
        target=labels[target],
        replay=max(full.replay or 0.0, float(losses[place, target])),
        tried=len(tried),
        exhaustive=not np.isnan(losses).all(axis=1).any(),
        doubts=full.doubts,
    )


def _map(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
    yield [Unit("controls for the ε map", _controls)]
    diagnostics = store.read("controls for the ε map", Diagnostics)
    alone = [(agent,) for agent in range(experiment.source.network.size)]
    losses, uppers, doubts = yield from _survey(store, "ε map", alone, None, diagnostics)
    worst = yield from _worst(experiment, store, "worst of the ε map", alone, losses)
    found.fields["epsilon_map"] = EpsilonMap(
        epsilon=[[None if math.isnan(loss) else loss for loss in row] for row in losses.tolist()],
        upper=[[most if math.isfinite(most) else None for most in row] for row in uppers.tolist()],
        dp_delta=experiment.claimed.dp_delta,
        worst=worst,
        doubts=doubts,
    )


def _sweep(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
    yield [Unit("controls for coalitions", _controls)]
    diagnostics = store.read("controls for coalitions", Diagnostics)
    network, scenario = experiment.source.network, experiment.scenario
    target = None if scenario.target is None else experiment.target
    others = [agent for agent in range(network.size) if agent != target]
    results: list[CoalitionLoss] = []
    for size in range(1, scenario.coalition_sweep + 1):
        complete = size == 1 or math.comb(len(others), size) <= _MOST_COALITIONS
        if complete:
            tried = list(combinations(others, size))
        else:
            last = [network.position(member) for member in results[-1].members]
            tried = [tuple(sorted((*last, new))) for new in others if new not in last]
            # Greed can miss a surround, in which no neighbour matters until the last one joins.
            for agent in range(network.size) if target is None else [target]:
                order = dict.fromkeys([*network.neighbours(agent).tolist(), *last, *others])
                tried.append(tuple(sorted([a for a in order if a != agent][:size])))
            tried = list(dict.fromkeys(tried))
        title = f"coalitions of size {size}, part"
        losses, uppers, doubts = yield from _survey(store, title, tried, target, diagnostics)
        worst = yield from _worst(experiment, store, f"worst coalition of {size}", tried, losses)
        if worst is None:
            nobody = CoalitionLoss(
                members=[],
                target="",
                replay=None,
                tried=len(tried),
                exhaustive=False,
                doubts=doubts,
            )
            results.append(nobody)
            break
        every = list({doubt.cause: doubt for doubt in (*doubts, *worst.doubts)}.values())
        changes: dict[str, object] = {"exhaustive": complete and worst.exhaustive, "doubts": every}
        if complete and math.isfinite(most := float(np.nanmax(uppers))):
            changes["upper"] = most
        results.append(worst.model_copy(update=changes))
    found.fields["coalition_losses"] = results


def _sweeps(experiment: Experiment) -> bool:
    """In a scenario that measures leakage, the sweep is of leakage, unless the map is asked for."""
    scenario = experiment.scenario
    of_epsilon = "epsilon" in scenario.checks and "leakage" not in scenario.checks
    return scenario.coalition_sweep > 0 and bool(of_epsilon or scenario.epsilon_map)


def _long_units(experiment: Experiment) -> int:
    return experiment.source.network.size // 16


EPSILON_MAP = Check(
    _map,
    needs={"mechanism", "many-trials"},
    when=lambda experiment: bool(experiment.scenario.epsilon_map),
    long_units=_long_units,
)
COALITION_SWEEP = Check(
    _sweep, needs={"mechanism", "many-trials"}, when=_sweeps, long_units=_long_units
)
