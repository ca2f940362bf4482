"""The upper bound on a mechanism's loss against one observer, or the reason why there is none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from audit.loss.tolerances import SUMMED
from audit.loss.verdict import Budget
from audit.proof.accounting import Part, epsilon_of, in_currency, parts_of, sampled_parts
from audit.proof.observing import Leak, ObservedRun
from audit.proof.rules.context import Untraceable
from audit.proof.tracing import obstacle_to_tracing
from audit.replay.adjacency import Adjacency, Unbounded
from audit.replay.replayer import Replayer

WORK_FOR_A_FIGURE, WORK_FOR_A_CLAIM, WORK_IF_REQUIRED = 500_000, 5_000_000, 500_000_000
"""The terms that one traced run may compute. A million take a few seconds."""


class TargetBound(NamedTuple):
    """The bound for one target, with the run that gave it. `figure` is in the claim's currency."""

    figure: float
    epsilon: float
    target: int
    parts: Sequence[Part]
    run: ObservedRun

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
    if obstacle := obstacle_to_tracing(replayer, most_work):
        return Bounds(obstacle=obstacle)
    best: dict[int, TargetBound] = {}
    for adjacency in _adjacencies(replayer):
        for post_processing in (True, False):
            keys = {"pure": not budget.dp_delta, "post_processing": post_processing}
            try:
                run = ObservedRun(replayer, adjacency, most_work, **keys)
            except Untraceable as error:
                return Bounds(obstacle=str(error))
            try:
                run.run()
            except Untraceable as error:
                obstacle = obstacle or str(error)
            else:
                for each in _bounds_from(run, budget, replaced=adjacency is not replayer.adjacency):
                    best[each.target] = min(best.get(each.target, each), each, key=lambda b: b[:2])
            if not run.told:
                break
    found = Bounds(best)
    if obstacle and (not found.worst or found.worst.figure == math.inf):
        return Bounds(obstacle=obstacle)
    return found


def _adjacencies(replayer: Replayer) -> Iterator[Adjacency]:
    """Sampling is credited by how far a record moves the view from a batch without it."""
    yield (adjacency := replayer.adjacency)
    if adjacency.of_records and not adjacency.removes and replayer.diagnostics.samples:
        yield Unbounded(of_records=True, removes=True)


def _bounds_from(run: ObservedRun, budget: Budget, replaced: bool) -> Iterator[TargetBound]:
    targets, rates = run.costs.targets, run.costs.rates
    releases = [release for release in run.releases if release.sizes.keys() - run.leaks.keys()]
    currency = budget.currency.name if budget.currency else None
    goal = None if currency else budget.epsilon
    known: dict[tuple[Part, ...], float] = {}
    for target, whole in parts_of(releases, targets).items():
        if target in run.leaks:
            yield TargetBound(math.inf, math.inf, target, (), run)
            continue
        parts = [part._replace(replaced=replaced) for part in whole]
        if len(rates) > 1 and (replaced or run.replayer.adjacency.removes):
            parts = sampled_parts(releases, target, rates, replaced) or parts
        if (key := tuple(parts)) not in known:
            known[key] = epsilon_of(parts, budget.dp_delta, goal)
        figure = in_currency(parts, currency) if currency else known[key]
        yield TargetBound(figure, known[key], target, parts, run)
