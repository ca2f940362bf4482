"""The upper bound on a mechanism's loss against one observer, or the reason why there is none."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from audit.loss.tolerances import SUMMED
from audit.loss.verdict import Budget
from audit.proof.accounting import Part, epsilon_of, in_currency, parts_by_batch, parts_of
from audit.proof.credit.crediting import CreditedRun
from audit.proof.credit.totals import Totals
from audit.proof.entrywise import EntrywiseRun
from audit.proof.observing import Leak, ObservedRun
from audit.proof.persons import of_several_agents, of_several_records
from audit.proof.rules.context import TOO_LARGE, Untraceable
from audit.proof.tracing import is_too_large, obstacle_to_tracing
from audit.replay.adjacency import Adjacency, OfPerson, Unbounded
from audit.replay.replayer import Replayer

WORK_FOR_A_FIGURE, WORK_FOR_A_CLAIM, WORK_IF_REQUIRED = 500_000, 5_000_000, 500_000_000
"""The terms that one traced run may compute. A million take a few seconds."""
_Run = TypeVar("_Run", bound=ObservedRun)


class TargetBound(NamedTuple):
    """The bound for one target, with the run that gave it. `figure` is in the claim's currency.

    For a person, `target` is one of their `records`. Its `others` are those of its parts that rest
    on other randomness, each with what was seen.
    """

    figure: float
    epsilon: float
    target: int
    parts: Sequence[Part]
    run: ObservedRun
    records: int = 1
    others: Sequence[tuple[Leak, Part]] = ()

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
    if obstacle := obstacle_to_tracing(replace(replayer, adjacency=adjacencies[0])):
        return Bounds(obstacle=obstacle)
    best: dict[int, TargetBound] = {}
    claimed = (budget.level if budget.epsilon is not None else 0.0) * (1 + SUMMED)

    def is_proved() -> bool:
        return bool(best) and all(each.figure <= claimed for each in best.values())

    for run in _runs(replayer, budget, most_work, adjacencies, is_proved):
        if isinstance(run, str):
            obstacle = obstacle or run
            continue
        replaced = run.costs.removes and not replayer.adjacency.removes
        by_target = _with_credit if isinstance(run, CreditedRun) else _bounds_from
        by_target = _of_persons if isinstance(replayer.adjacency, OfPerson) else by_target
        for key, each in by_target(run, budget, replaced).items():
            if key in best or replayer.setting.together or replayer.targets[each.agent]:
                best[key] = min(best.get(key, each), each, key=lambda b: b[:2])
    found = Bounds(best)
    if obstacle and (not found.worst or found.worst.figure == math.inf):
        return Bounds(obstacle=obstacle)
    return found


def _runs(
    replayer: Replayer,
    budget: Budget,
    most_work: float,
    adjacencies: Sequence[Adjacency],
    is_proved: Callable[[], bool],
) -> Iterator[ObservedRun | str]:
    """Each way to trace it that may give less than those before, or why that way failed."""
    traced = replace(replayer, target=None) if replayer.setting.together else replayer
    keys: dict[str, Any] = {"most_work": most_work, "pure": not budget.dp_delta}
    may_gain = False
    if quick := EntrywiseRun.of(traced, pure=keys["pure"]):
        yield quick
        if replayer.adversary.taps == "all":  # the full trace would give the same
            return
        if is_proved():
            keys["most_work"] = min(most_work, WORK_FOR_A_FIGURE)
    if is_too_large(replayer, keys["most_work"]):
        yield TOO_LARGE
        return
    for adjacency in adjacencies:
        for post_processing in (True, False):
            try:
                run = ObservedRun(traced, adjacency, post_processing=post_processing, **keys)
            except Untraceable as error:
                yield str(error)
                return
            yield (outcome := _finished(run))
            bends_noise = replayer.diagnostics.draws and run.bends and (run.told or bool(run.leaks))
            may_gain = may_gain or (outcome is run and (run.has_draws or bends_noise))
            if not run.told:
                break
    if may_gain and not isinstance(replayer.adjacency, OfPerson):
        others = _runs_with_credit(replayer, keys)
        while not is_proved() and (credited := next(others, None)):
            yield credited


def _runs_with_credit(replayer: Replayer, keys: dict[str, Any]) -> Iterator[CreditedRun | str]:
    """A sample of a fixed size trades one target for another, so every agent is traced as one."""
    adjacency, everyone = replayer.adjacency, replace(replayer, target=None)
    samples = False
    for post_processing in (False, True):
        run = CreditedRun(
            everyone, adjacency, post_processing=post_processing, relabels=True, **keys
        )
        yield _finished(run)
        if run.credited and not (run.leaks or run.told or adjacency.bounded or run.stopped):
            return  # the other ways only tell the observer more
        samples = samples or run.may_sample
        if run.leaks and any(batch.is_relabelled for batch in run.samples.batches.values()):
            own = {**keys, "post_processing": post_processing, "relabels": False}
            yield _finished(CreditedRun(everyone, adjacency, **own))
    if samples and not (adjacency.bounded or adjacency.removes):
        removing = Unbounded(of_records=adjacency.of_records, removes=True)
        yield from _runs_with_credit(replace(replayer, adjacency=removing), keys)


def _finished(run: _Run) -> _Run | str:
    try:
        run.run()
    except Untraceable as error:
        return str(error)
    return run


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
            sampled = is_credited and parts_by_batch(releases, target, run.costs.rates, replaced)
            found[target] = parts, list(sampled.values()) if sampled else parts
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


def _with_credit(run: ObservedRun, budget: Budget, replaced: bool) -> dict[int, TargetBound]:
    assert isinstance(run, CreditedRun)
    totals, bound, bounds = Totals(run, replaced), _accountant(run, budget), {}
    for target in run.costs.targets:
        ways = totals.ways(target)
        each = [bound(target, [*way.all_parts])._replace(others=way.others) for way in ways]
        bounds[target] = min(each, key=lambda b: b[:2], default=bound(target, None))
    return bounds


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
