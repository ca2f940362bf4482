"""The upper bound on a mechanism's loss against one observer, or the reason why there is none."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

from audit.loss.tolerances import SUMMED
from audit.loss.verdict import Budget
from audit.proof.accounting import Part, epsilon_of, in_currency, parts_of, sampled_parts
from audit.proof.observing import Leak, ObservedRun
from audit.proof.persons import of_several_agents, of_several_records
from audit.proof.rules.context import Untraceable
from audit.proof.tracing import obstacle_to_tracing
from audit.replay.adjacency import Adjacency, OfPerson, Unbounded
from audit.replay.replayer import Replayer

WORK_FOR_A_FIGURE, WORK_FOR_A_CLAIM, WORK_IF_REQUIRED = 500_000, 5_000_000, 500_000_000
"""The terms that one traced run may compute. A million take a few seconds."""


class TargetBound(NamedTuple):
    """The bound for one target, with the run that gave it. `figure` is in the claim's currency.

    For a person, `target` is one of their `records`.
    """

    figure: float
    epsilon: float
    target: int
    parts: Sequence[Part]
    run: ObservedRun
    records: int = 1

    @property
    def agent(self) -> int:
        """Whose it is."""
        return self.target // self.run.costs.slots

    @property
    def leak(self) -> Leak | None:
        """Why it is infinite, if one message makes it so."""
        return self.run.leaks.get(self.target)


@dataclass(frozen=True)
class Bounds:
    """The least that any of the runs gave for each target. With an `obstacle`, there are none."""

    by_target: dict[int, TargetBound] = field(default_factory=dict)
    obstacle: str | None = None

    @property
    def worst(self) -> TargetBound | None:
        """That of the target who costs most. In a tie, it is the first."""
        top = max((each.figure for each in self.by_target.values()), default=0.0)
        near = (each for each in self.by_target.values() if each.figure * (1 + SUMMED / 100) >= top)
        first = next(near, None)
        epsilon = max((each.epsilon for each in self.by_target.values()), default=0.0)
        return first and first._replace(figure=top, epsilon=epsilon)

    @property
    def by_agent(self) -> dict[int, float]:
        """The ε of each agent, which is that of its worst record."""
        found: dict[int, float] = {}
        for each in self.by_target.values():
            found[each.agent] = max(found.get(each.agent, 0.0), each.epsilon)
        return found


def bound_loss(replayer: Replayer, budget: Budget, most_work: float = WORK_FOR_A_CLAIM) -> Bounds:
    """The replayer has its diagnostics. Each way to trace the run is sound, so the least counts."""
    adjacencies = list(_adjacencies(replayer))
    if obstacle := obstacle_to_tracing(replace(replayer, adjacency=adjacencies[0]), most_work):
        return Bounds(obstacle=obstacle)
    best: dict[int, TargetBound] = {}
    by_target = _of_persons if isinstance(replayer.adjacency, OfPerson) else _bounds_from
    traced = replace(replayer, target=None) if replayer.setting.together else replayer
    for adjacency in adjacencies:
        for post_processing in (True, False):
            keys = {"pure": not budget.dp_delta, "post_processing": post_processing}
            try:
                run = ObservedRun(traced, adjacency, most_work, **keys)
            except Untraceable as error:
                return Bounds(obstacle=str(error))
            try:
                run.run()
            except Untraceable as error:
                obstacle = obstacle or str(error)
            else:
                replaced = adjacency.removes and not replayer.adjacency.removes
                for key, each in by_target(run, budget, replaced).items():
                    best[key] = min(best.get(key, each), each, key=lambda b: b[:2])
            if not run.told:
                break
    found = Bounds(best)
    if obstacle and (not found.worst or found.worst.figure == math.inf):
        return Bounds(obstacle=obstacle)
    return found


def _adjacencies(replayer: Replayer) -> Iterator[Adjacency]:
    """Sampling is credited by how far a record moves the view from a batch without it."""
    adjacency = replayer.adjacency
    if isinstance(adjacency, OfPerson):  # who is no more than each of their agents, or records
        yield Unbounded(of_records=False, removes=False)
        if replayer.diagnostics.rate is None:
            return
        adjacency = Unbounded(of_records=True, removes=adjacency.removes)
    yield adjacency
    if adjacency.of_records and not adjacency.removes and replayer.diagnostics.samples:
        yield Unbounded(of_records=True, removes=True)


def _parts_by_target(run: ObservedRun, replaced: bool) -> dict[int, tuple[list[Part], list[Part]]]:
    """Without credit for sampling, and with it."""
    releases = [release for release in run.releases if release.sizes.keys() - run.leaks.keys()]
    is_credited = len(run.costs.rates) > 1 and (replaced or run.replayer.adjacency.removes)
    found = {}
    for target, whole in parts_of(releases, run.costs.targets).items():
        if target not in run.leaks:
            parts = [part._replace(replaced=replaced) for part in whole]
            sampled = is_credited and sampled_parts(releases, target, run.costs.rates, replaced)
            found[target] = parts, sampled or parts
    return found


def _accountant(
    run: ObservedRun, budget: Budget
) -> Callable[[int, list[Part] | None], TargetBound]:
    """Bounds a target by its parts. With none, it has a leak."""
    currency = budget.currency.name if budget.currency else None
    epsilon = cache(
        partial(epsilon_of, dp_delta=budget.dp_delta, goal=None if currency else budget.epsilon)
    )

    def bound(target: int, parts: list[Part] | None) -> TargetBound:
        if parts is None:
            return TargetBound(math.inf, math.inf, target, (), run)
        found = epsilon(tuple(parts))
        return TargetBound(
            in_currency(parts, currency) if currency else found, found, target, parts, run
        )

    return bound


def _bounds_from(run: ObservedRun, budget: Budget, replaced: bool) -> dict[int, TargetBound]:
    parts, bound = _parts_by_target(run, replaced), _accountant(run, budget)
    return {t: bound(t, parts[t][1] if t in parts else None) for t in run.costs.targets}


def _of_persons(run: ObservedRun, budget: Budget, replaced: bool) -> dict[int, TargetBound]:
    """For the person with the most records at each agent, or for the one who is with several."""
    setting, slots = run.replayer.setting, run.costs.slots
    parts, bound = _parts_by_target(run, replaced), _accountant(run, budget)
    held = {t // slots: setting.differing_records[t // slots] for t in run.costs.targets}
    agents = sorted((agent for agent in held if held[agent]), key=lambda agent: -held[agent])
    bounds = {}
    for own in [agents] if setting.together else [[agent] for agent in agents]:
        records = {agent: range(agent * slots, (agent + 1) * slots) for agent in own}
        if leaks := [t for agent in own for t in records[agent] if t not in parts]:
            bounds[own[0]] = bound(leaks[0], None)
            continue
        each = {
            agent: of_several_records(
                [parts[t][0] for t in targets],
                [parts[t][1] for t in targets],
                min(held[agent], slots),
            )
            for agent, targets in records.items()
        }
        found = bound(records[own[0]][0], of_several_agents(each, run.releases, slots))
        bounds[own[0]] = found._replace(records=sum(min(held[agent], slots) for agent in own))
    return bounds
