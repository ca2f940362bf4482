"""What a traced run gets for its start, its gradients and its minimizers."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from gmpy2 import mpq

from audit.proof.rules import mapping
from audit.proof.rules.array import Traced, cells_of
from audit.proof.rules.context import current, give_up, users_line
from audit.proof.rules.entries import BIT
from audit.proof.values.forms import (
    UNBOUNDED,
    UNSAMPLED,
    Atom,
    Blame,
    Form,
    Norms,
    Radii,
    scaled,
    summed,
)
from audit.proof.values.norms import norms_of
from audit.proof.values.ranges import ANY, size_of, times
from audit.proof.values.scalars import CLOCK, Cell, Scalar, scalars_among
from audit.proof.values.steps import ONE, derived_atom
from audit.replay.adjacency import (
    Adjacency,
    GradientL1,
    GradientL2,
    StartL1,
    StartL2,
    Unbounded,
)
from audit.replay.replayer import Replayer

COVERED = (GradientL1, GradientL2, StartL1, StartL2, Unbounded)
"""A subclass can measure a change in any way, so only these themselves have proofs."""


class TracedCosts:
    """Every pair of adjacent problems at once, for every target.

    Attributes:
        slots: How many targets an agent has. Target t belongs to agent t // slots.
        rates: The sampling rate of each batch, by its number.
        uses_curvature: Whether anything so far holds only for curvatures in the range.
    """

    def __init__(self, replayer: Replayer, adjacency: Adjacency) -> None:
        setting = replayer.setting
        self._adjacency, self._is_target = adjacency, replayer.targets
        self._records, self._dimension = setting.record_count, setting.problem.dimension
        self._least, self._most = replayer.curvature
        self.slots = self._records if adjacency.of_records else 1
        self.rates = {UNSAMPLED: 1.0}
        self.uses_curvature, self.removes = False, adjacency.removes
        # At one point a cost has one gradient, unless each call takes another minibatch.
        self._remembered = cache(self._gradient_at) if setting.is_cheap else self._gradient_at
        l1 = setting.delta if isinstance(adjacency, GradientL1) else math.inf
        change = Norms(l1, setting.delta, setting.delta).tightened(self._dimension)
        self._change = change if adjacency.bounded else UNBOUNDED

    @property
    def targets(self) -> list[int]:
        """All that may differ."""
        return [t for agent in np.flatnonzero(self._is_target).tolist() for t in self._of(agent)]

    def start(self) -> Traced:
        """It is public, unless it is the secret."""
        secret = self._adjacency.secret == "start"
        own = (self._own(agent, self._change) if secret else None for agent in self._agents)
        return _stacked([self._vector(agent, [atom]) for agent, atom in enumerate(own)])

    def gradient(self, x: Any) -> Traced:
        """For curvatures in [m, L], ∇f(x′) − ∇f(x) is within (L − m)/2·‖Δx‖₂ of (L + m)/2·Δx."""
        points = zip(self._agents, _settled(x), strict=True)
        return _stacked([self._remembered(agent, *point) for agent, point in points])

    def _gradient_at(self, agent: int, *point: Cell) -> list[Scalar]:
        own = None if self._adjacency.secret == "start" else self._own(agent, self._change)
        moved, bend, slope = _shifts(point), None, mpq(0)
        if any(moved):
            self.uses_curvature, spread, blame = True, math.inf, None
            if math.isfinite(self._most):
                slope = (mpq(self._most) + mpq(self._least)) / 2
                spread = size_of(slope - mpq(self._least))
            else:
                blame = Blame("loose", "a gradient whose curvature has no bound", users_line())
            bend = (
                derived_atom(moved, partial(_stretched, moved, spread), blame) if spread else None
            )
        carried = [scaled(form, slope) for form in moved] if slope else None
        return self._vector(agent, [own, bend], carried, point, self._whole(agent))

    def record_gradients(self, x: Any, rate: float, slots: int) -> Traced:
        """A record's gradient can be anything. Out of the batch, it is as if it were removed."""
        if slots < self._records:
            give_up("packs its batches, so that one record decides where the others stand")
        adjacency = self._adjacency
        if adjacency.bounded and slots == 1:
            coins = [[Scalar(BIT) if rate < 1 else 1.0] for _ in self._agents]
            return Traced(
                mapping.multiply(self.gradient(x).cells, np.array(coins, object))[:, :, None]
            )
        batch = len(self.rates) if rate < 1 and adjacency.of_records else UNSAMPLED
        self.rates.setdefault(batch, rate)
        rows = []
        for agent, point in zip(self._agents, _settled(x), strict=True):
            moved = _shifts(point)
            for slot in range(slots):
                own, removed, bend = None, self._whole(agent), None
                if adjacency.of_records and self._is_target[agent]:
                    own = _atom([agent * slots + slot], UNBOUNDED, batch)
                    removed = agent * slots + slot if adjacency.removes else None
                elif adjacency.secret != "start":
                    own = self._own(agent, UNBOUNDED)
                if own and adjacency.bounded:  # δ bounds only what the records do together
                    own.blame = Blame("loose", "the gradient of one record", users_line())
                if any(moved):
                    blame = Blame("loose", "a record's gradient at a secret point", users_line())
                    bend = derived_atom(moved, partial(_stretched, moved, math.inf), blame)
                rows.append(self._vector(agent, [own, bend], None, point, removed))
        return Traced(_stacked(rows).cells.reshape(1, -1, slots, self._dimension))

    def minimize(self, linear: Any, weight: Any) -> Traced:
        """The sum is (w + m)-strongly convex, so its minimizer moves by a change over w + m."""
        weights = np.broadcast_to(Traced(cells_of(weight)).plain("minimizes with"), linear.shape)[0]
        self.uses_curvature, rows = True, []
        for agent, pull in zip(self._agents, _settled(linear), strict=True):
            if (convexity := mpq(weights[agent].min()) + mpq(self._least)) <= 0:
                give_up("minimizes a cost that need not be strongly convex")
            gain, moved, own = size_of(1 / convexity), _shifts(pull), None
            if self._adjacency.secret != "start":
                own = self._own(agent, _ball(times(gain, self._change.l2), self._dimension))
            carried = derived_atom(moved, partial(_stretched, moved, gain), None)
            rows.append(self._vector(agent, [own, carried if any(moved) else None], None, pull))
        return _stacked(rows)

    @property
    def _agents(self) -> range:
        return range(len(self._is_target))

    def _of(self, agent: int) -> range:
        return range(agent * self.slots, (agent + 1) * self.slots)

    def _whole(self, agent: int) -> int | None:
        """The target whose removal takes all of this agent's cost away."""
        return agent if self._adjacency.removes and not self._adjacency.of_records else None

    def _own(self, agent: int, radius: Norms) -> Atom | None:
        return _atom(self._of(agent), radius, UNSAMPLED) if self._is_target[agent] else None

    def _vector(
        self,
        agent: int,
        atoms: Sequence[Atom | None],
        carried: Sequence[Form] | None = None,
        point: Sequence[Cell] = (),
        removed: int | None = None,
    ) -> list[Scalar]:
        """The first atom is the agent's own secret."""
        origin = Scalar(ANY, scalars_among(point))
        origin.vague, entries = False, []
        if atoms[0]:
            origin.uses |= 1 << agent
        for place in range(self._dimension):
            own: Form = {(atom, place, ()): ONE for atom in atoms if atom}
            entries.append(entry := Scalar(ANY, [origin]))
            entry.shift, entry.vanishes = summed([carried[place], own]) if carried else own, removed
        return entries


def _atom(targets: Sequence[int], radius: Norms, batch: int) -> Atom:
    return Atom(lambda: dict.fromkeys(targets, radius), frozenset(targets), CLOCK.iteration, batch)


def _ball(radius: float, entries: int) -> Norms:
    return Norms(math.inf, radius, radius).tightened(entries)


def _stretched(moved: list[Form], gain: float) -> Radii:
    return {t: _ball(times(gain, norms.l2), len(moved)) for t, norms in norms_of(moved).items()}


def _settled(values: Any) -> list[list[Cell]]:
    """Each agent's row, with no hidden noise in it, since a cost is not linear."""
    cells = cells_of(values)[0]
    current().settle([c for c in scalars_among(list(cells.flat)) if c.noise or c.draws])
    return list(cells.tolist())


def _shifts(row: Sequence[Cell]) -> list[Form]:
    return [cell.shift if isinstance(cell, Scalar) else {} for cell in row]


def _stacked(rows: list[list[Scalar]]) -> Traced:
    cells: list[Cell] = [entry for row in rows for entry in row]
    current().spend(len(cells))
    return Traced(mapping.as_cells(cells, (1, len(rows), len(rows[0]))))
