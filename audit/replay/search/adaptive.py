"""Searches for the worst pair, in stages that each adapt to what the earlier ones showed."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from audit.loss.tolerances import STEADY
from audit.replay.batches import room
from audit.replay.diagnostics import Diagnostics
from audit.replay.ledger import Ledger, Mismatch
from audit.replay.replayer import Replayer
from audit.replay.search.coordinates import Weakest, survey
from audit.replay.search.forks import find_fork
from audit.replay.search.guided import guided_pairs
from audit.replay.search.jumps import jump_pairs
from audit.replay.search.leads import Leads
from audit.replay.search.pairs import across_zero, is_covered, linear_pair, widest_pair
from audit.replay.search.replayed import Replayed
from audit.replay.search.response import Response, probe_response
from audit.replay.search.schedules import Schedule, best_schedule
from audit.replay.search.steering import steered_pairs, swapping_pairs
from audit.scenarios.pair import Pair
from mechanisms.errors import DivergedError, InputError
from mechanisms.randomness import stream

_MOST_ALONE = 24
_COPIES, _JITTER = 4, 8
"""A pair is confirmed in this many copies, which are this many rounding errors apart."""
_Found = TypeVar("_Found")


class Search:
    """The pairs that were replayed, and what else the search learned.

    Pairs run together as the trials of one batch. If the mechanism lets its trials affect each
    other, that would not be a replay of any one pair, and some of them are run alone instead.

    Attributes:
        squared: Whether pairs are ranked by the L2 norm of their shifts, as a dp_delta needs.
        given: The pairs that it started from, on the problem's own costs.
        fork: A difference in what is sent, between problems that need not be adjacent.
        failure: The error that stopped a stage, or the replay of a pair.
    """

    def __init__(
        self,
        replayer: Replayer,
        pairs: Sequence[Pair],
        *,
        squared: bool = False,
        probe: bool = True,
        leads: Leads | None = None,
    ) -> None:
        """The replayer has its diagnostics. Without `probe`, the search is not to be adapted."""
        diagnostics = replayer.diagnostics
        self.replayer, self.squared = replayer, squared
        self.setting, self.iterations = replayer.setting, replayer.iterations
        self.seed, self.leads = replayer.seed, leads or Leads()
        self.response: Response | None = None
        self.weakest: Weakest | None = None
        self.schedule: Schedule | None = None
        self.fork: Mismatch | None = None
        self.failure: str | None = None
        self.adapted = False
        self._confirmed: dict[int, Replayed] = {}
        if (
            probe
            and diagnostics.uses_cost
            and not (diagnostics.unseeded or diagnostics.mixes_trials)
        ):
            self.response = self._attempt(lambda: probe_response(self.replayer.stand_in()))
        if self.response:
            self.replayer = replace(self.replayer, roundoff=self.response.roundoff)

        try:
            self.given = self._replay_given(pairs)
        except InputError:  # such as from dividing by a gradient's norm, which centring makes zero
            if not (rest := [pair for pair in pairs if not pair.base.centred]) or rest == pairs:
                raise
            self.given = self._replay_given(rest)
        self.replayed = list(self.given)

    @property
    def diagnostics(self) -> Diagnostics:
        """What the controls showed."""
        return self.replayer.diagnostics

    @property
    def moved_anything(self) -> bool:
        """Whether some pair moved a message at all."""
        return any(
            r.unbounded or r.ledger.hidden_moved or r.ledger.unresolved[:, r.trial].any()
            for r in self.replayed
        )

    @property
    def meets_ceiling(self) -> bool:
        """Whether a pair has the shifts that a proof allows at most, so that none can be worse."""
        # Where a step bends, a pair on curved costs may have those shifts on few traces.
        steady = [r for r in self.replayed if r.pair.is_linear or not self.leads.bends]
        best = max((found.strength(self.squared) for found in steady), default=-1.0)
        return self.leads.strength * (1 - STEADY) <= best < math.inf and self.moved_anything

    def _replay_given(self, pairs: Sequence[Pair]) -> list[Replayed]:
        if not self.diagnostics.mixes_trials:
            ledger = self.run(pairs)
            if len(pairs) == 1 or not (ledger.forked or ledger.diverged):
                return [Replayed(pair, ledger, trial) for trial, pair in enumerate(pairs)]
        varied = [*pairs[:8], *pairs[8 :: max(len(pairs) // (_MOST_ALONE - 8), 1)]]
        return [Replayed(pair, self.run([pair]), 0) for pair in varied[:_MOST_ALONE]]

    def run(self, pairs: Sequence[Pair], copies: int = 1, kept: slice | None = None) -> Ledger:
        """Replay pairs on steered traces. One more iteration shows what the last state sends."""
        batch = self.replayer.batch(pairs, copies, jitter=_JITTER * self.replayer.roundoff)
        lockstep = self.replayer.lockstep(batch, copies=copies)
        comparisons = lockstep.compare(self.iterations, extra=1)
        return Ledger(comparisons, len(pairs) * copies, self.iterations, kept=kept)

    def confirmed(self, found: Replayed) -> Replayed:
        """The pair run again alone, just as its counterexample runs it, with every shift kept."""
        if id(found) not in self._confirmed:
            diagnostics, cheap = self.diagnostics, self.setting.is_cheap
            alike = not (diagnostics.mixes_trials or diagnostics.random or diagnostics.draws)
            wanted = alike and not found.ledger.forked and (cheap or found.pair.base.gradient)
            copies = _COPIES if wanted else 1
            ledger = self.run([found.pair], copies, kept=slice(1))
            self._confirmed[id(found)] = Replayed(found.pair, ledger, 0)
        return self._confirmed[id(found)]

    def finalists(self, squared: bool) -> list[Replayed]:
        """The worst pair of each kind, from the worst down. In a tie, the plainer comes first."""
        kinds: dict[object, Replayed] = {}
        for found in sorted(self.replayed, key=lambda r: r.severity(squared), reverse=True):
            pair, size = found.pair, self.size_of(found.pair)
            kind: tuple[object, ...] = (
                pair.change.kind,
                pair.base.centred,
                pair.perturbed,
                sum(map(bool, pair.direction)) > 1,
            )
            kind += (pair.base.has_hessians,)
            decades = size and int(np.log10(max(size, 1))) // 2 + 1
            kinds.setdefault(
                (*kind, decades, bool(pair.replaced.size and any(pair.base.gradient or ()))), found
            )
        return list(kinds.values())

    def among(self, kept: Callable[[Pair], bool]) -> "Search | None":
        """The search with only some of its pairs, if any is left."""
        part = copy(self)
        part.replayed = [found for found in self.replayed if kept(found.pair)]
        part.given = [found for found in self.given if kept(found.pair)] or part.replayed[:1]
        return part if part.replayed else None

    def size_of(self, pair: Pair) -> float:
        """The largest entry of the gradient that a pair gives its costs, in units of δ."""
        return (
            max(map(abs, [*(pair.base.gradient or ()), pair.replaced.size or 0.0]))
            / self.setting.delta
        )

    def adapt(self, exhaustive: bool = False) -> None:
        """Look further, wherever a traced run or the mechanism's response points.

        Unless it is to be `exhaustive`, it stops when no pair can have a larger loss.
        """
        self.adapted = True
        diagnostics, replayer = self.diagnostics, self.replayer
        if not diagnostics.uses_cost or any(found.ledger.diverged for found in self.given):
            return
        whole = self.setting.is_cheap
        largest = float(self.response.sizes.max()) if self.response else 1e6 * self.setting.delta
        if whole and not (diagnostics.unseeded or any(r.ledger.forked for r in self.given)):
            self.fork, pair = self._attempt(lambda: find_fork(replayer, largest)) or (None, None)
            self._add([pair] if pair and not replayer.adjacency.refusal(pair) else [])
        if diagnostics.mixes_trials or self.fork:
            return
        if whole:
            self._add(self._attempt(lambda: guided_pairs(replayer, self.leads)))
        if self.meets_ceiling and not exhaustive:
            return
        if not diagnostics.unseeded:
            self.weakest = self._attempt(lambda: survey(replayer, self.squared, 3 if whole else 1))
        self._add_constant_changes(largest)
        if not (whole and (response := self.response)):
            return
        turning = self.weakest is not None and self.weakest.turning > 1.002
        if replayer.has_empty_view or not (turning or response.memory):
            return
        offsets = self._constant_offsets(turning)
        schedule = self._attempt(lambda: best_schedule(replayer, offsets, self.squared, turning))
        self.schedule = schedule
        if schedule and schedule.gain > 1 + 1e-4:
            if replayer.adjacency.bounded:
                self._add(self._attempt(lambda: steered_pairs(replayer, schedule, largest)))
            reached = max(found.strength(self.squared) for found in self.replayed)
            # Newton's method, in `minimize`, does not follow a cost that bends so sharply.
            if (
                response.onsets
                and not diagnostics.minimizes
                and reached < 0.995 * schedule.strength
            ):
                self._add(self._attempt(lambda: swapping_pairs(replayer, schedule)))

    def _add_constant_changes(self, largest: float) -> None:
        """`largest` is the size of the largest gradient that the mechanism can be run on."""
        replayer, response, whole = self.replayer, self.response, self.setting.is_cheap
        self._add(self._linear_pairs(whole))
        if whole and response and response.onsets:
            agents = [*response.agents, self._agent(self.finalists(self.squared)[0].pair)]
            agents = [agent for agent in agents if replayer.targets[agent]]
            self._add(self._attempt(lambda: jump_pairs(replayer, response, agents, self.squared)))
        if whole and response and (onset := self.leads.jump):
            # What is perturbed in one iteration is a public value in the next.
            for perturbed in (False, True):
                named = replace(response, onsets=[min(max(onset, 1 + perturbed), self.iterations)])
                aimed = partial(jump_pairs, replayer, named, [self.leads.agent], self.squared)
                self._add(self._attempt(partial(aimed, perturbed=perturbed)))

    def _linear_pairs(self, whole: bool) -> list[Pair]:
        """Costs with no curvature, on which neither clipping nor rounding hides a change."""
        setting, dimension = self.setting, self.setting.problem.dimension
        best = self.finalists(self.squared)[0].pair
        agent, zero = self._agent(best), np.zeros(dimension)
        lines = list(self.weakest.lines if self.weakest else ())
        if whole or not lines:
            lines += [(agent, self.replayer.direction_of(best))]
            lines += [(weak, np.ones(dimension)) for weak in {agent, lines[0][0]} if dimension > 1]
        pairs = [linear_pair(setting, weak, zero, line) for weak, line in lines]
        pairs += [across_zero(self.replayer, weak, line) for weak, line in lines]
        rng = stream(self.seed, "sizes")
        for size in self.response.sizes if self.response and whole else ():
            pairs.append(
                linear_pair(setting, lines[0][0], size * rng.normal(size=dimension), lines[0][1])
            )
        return pairs

    def _constant_offsets(self, turning: bool) -> list[Pair]:
        """The worst of them for a few agents, both on linear costs and on the problem's own."""
        chosen: dict[object, Pair] = {}
        if turning and self.weakest:
            line = np.ones(self.setting.problem.dimension)
            chosen[None] = widest_pair(self.replayer, self.weakest.turning_agent, line)
        for found in sorted(self.replayed, key=lambda r: r.severity(self.squared), reverse=True):
            pair = found.pair
            if pair.change.kind == "offset" and not pair.perturbed:
                opposite = pair.base.gradient is not None and any(pair.base.gradient)
                costs = pair.base.gradient is None, opposite, pair.base.has_hessians
                chosen.setdefault((pair.agent, costs), pair)
        return list(chosen.values())[:12] or [Pair(agent=self.given[0].pair.agent)]

    def _agent(self, pair: Pair) -> int:
        return self.setting.network.position(pair.agent)

    def _add(self, pairs: Sequence[Pair] | None) -> None:
        """Replay more pairs. If a batch cannot be run, or forks, its halves are tried."""
        if not (pairs := [pair for pair in pairs or () if is_covered(self.replayer, pair)]):
            return
        if len(pairs) <= room(self.setting):
            try:
                ledger = self.replayer.explore(self.replayer.batch(pairs))
            except InputError as error:
                ledger = None
                if len(pairs) == 1:
                    self._fail(error)
            if ledger and not (ledger.diverged or (ledger.forked and len(pairs) > 1)):
                kept = np.flatnonzero(~ledger.lost).tolist()
                self.replayed += [Replayed(pairs[trial], ledger, trial) for trial in kept]
                return
        if len(pairs) > 1:
            self._add(pairs[: len(pairs) // 2])
            self._add(pairs[len(pairs) // 2 :])

    def _attempt(self, stage: Callable[[], _Found]) -> _Found | None:
        try:
            return stage()
        except (InputError, DivergedError) as error:
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or str(error).split("\n")[0]
