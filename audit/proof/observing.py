"""A traced run before one observer: what it sees, and by how much that shifts the hidden noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from audit.proof.other_draws import Owners
from audit.proof.rules.array import cells_of
from audit.proof.rules.context import current, give_up, users_line
from audit.proof.rules.entries import add
from audit.proof.rules.mapping import Cells, as_cells
from audit.proof.tracing import TracedRun
from audit.proof.values import alignment
from audit.proof.values.alignment import Absorbed
from audit.proof.values.forms import Atom, Blame, atoms_in, gravest, unit_range
from audit.proof.values.norms import norms_of
from audit.proof.values.origins import Formula
from audit.proof.values.ranges import ANY
from audit.proof.values.scalars import CLOCK, Cell, Draw, Link, Scalar, scalars_among
from audit.proof.values.steps import ONE
from audit.replay.adjacency import Adjacency
from audit.replay.replayer import Replayer
from mechanisms.arrays import Integers
from mechanisms.noise import Law
from mechanisms.trace import Outgoing, Step

_NO_NOISE = 2.0**40
"""Against a shift this many times its scale, noise is only what the rounding of constants left."""


@dataclass(frozen=True, eq=False)
class Release:
    """The entries of one message that have one law of noise, and that the secret moves.

    Attributes:
        sizes: For each target, the norm of their shifts in scales of the noise. That is L2 for
            Gaussian noise, and else L1.
    """

    iteration: int
    name: str
    law: str
    entries: Sequence[Absorbed]
    sizes: dict[int, float]

    def atoms(self, target: int) -> list[Atom]:
        """Those that this target moves."""
        return [a for a in atoms_in(entry.shift for entry in self.entries) if target in a.targets]


class Leak(NamedTuple):
    """A message whose shift has no bound, and the step that is to blame, if there is one."""

    iteration: int
    name: str
    line: str
    cause: Literal["no noise", "scale", "factor", "unclipped", "no message"]
    blame: Blame | None


class ObservedRun(TracedRun):
    """Where hidden noise meets a step that is not linear, the observer is told more.

    With `post_processing` it is told the noisy value, and what is made from that is then free.
    Otherwise it is told the noise, and the step is bounded like any other. Both are sound.

    Attributes:
        leaks: The first for each target that has one.
        told: Whether the observer has been told more in that way.
    """

    def __init__(
        self,
        replayer: Replayer,
        adjacency: Adjacency,
        most_work: float,
        *,
        pure: bool,
        post_processing: bool,
    ) -> None:
        """A `pure` ε has no use for Gaussian noise."""
        self._pure, self.post_processing = pure, post_processing
        self._observer = replayer.real_observer
        self._coalition = bool(self._observer.members.any())
        self._own_draws: list[Cell] = []
        self._agents = replayer.setting.network.size
        self._known = (1 << self._agents) - 1
        self.releases: list[Release] = []
        self.leaks: dict[int, Leak] = {}
        self.told = self._wasted = False
        super().__init__(replayer, adjacency, most_work)

    def run(self) -> None:
        """To the end, unless every target has a leak before that."""
        targets = len(self.costs.targets)
        for step in self.steps(self.replayer.iterations):
            self._end(step)
            if len(self.leaks) == targets:
                return
        self.require_every_draw_seen()

    def unit_draws(self, law: type[Law], shape: tuple[int, ...], owners: Owners) -> Cells:
        """A coalition knows its members' draws, and may know any that has no owner."""
        draws = super().unit_draws(law, shape, owners)
        usable = law.pure or (law.name == "gaussian" and not self._pure)
        for draw, owner in zip(draws.flat, owners, strict=True) if usable else ():
            if not (self._coalition if owner is None else self._observer.members[owner]):
                draw.noise = {(Draw(law.name), 0, ()): ONE}
                if self._coalition:
                    draw.uses = 1 << self._agents + len(self._own_draws)
                    self._own_draws.append(_copy_of(draw))
        return draws

    def settle(self, values: Sequence[Scalar]) -> None:
        noisy = [value for value in dict.fromkeys(values) if value.refresh().noise]
        if noisy and self.post_processing:
            self.see(noisy, f"the noisy value at {users_line()}")
        for value in noisy:
            alignment.disclose(value)
        self.told = self.told or bool(noisy)

    def deliver(self, message: Outgoing, mean: Cells, values: Cells) -> Cells:
        name = f"message {message.name!r}"
        self._require_own_rows(mean, self.senders_of(message), name)
        if self._coalition and message.readers != "aggregator":
            self.hold(mean[:, self._observer.members[self.senders_of(message)]], name)
        read = np.broadcast_to(self._observer.rows(message), mean.shape[1])
        heard = scalars_among(list(values[:, read].flat))
        self.see(heard, name)
        for value in heard:
            value.uses = value.draws = 0
            value.vague = value.vague and message.noise is None
        return as_cells([_copy_of(cell) for cell in values.flat], values.shape)

    def _require_own_rows(self, mean: Cells, senders: Integers, name: str) -> None:
        """What reaches another agent's row by no message has travelled in a way that is hidden."""
        everyone, crossed, chosen = (1 << self._agents) - 1, 0, False
        for sender, row in zip(senders.tolist(), mean[0].tolist(), strict=True):
            for value in scalars_among(row):
                if others := value.uses & everyone & ~(1 << sender):
                    crossed, chosen = crossed | others, chosen or value.vague
        if crossed and (chosen or self.replayer.adversary.taps != "all"):
            give_up("sends what an agent may have from another by no message")
        for target in self.costs.targets if crossed else ():
            if crossed >> target // self.costs.slots & 1:
                self.leaks.setdefault(
                    target, Leak(CLOCK.iteration, name, users_line(), "no message", None)
                )

    def used_by_each_agent(self, values: Cells) -> None:
        if self._coalition:
            self.hold(values[:, self._observer.members], "a value that a member holds")

    def _end(self, step: Step) -> None:
        for message in step.messages if self._coalition else ():
            if not message.entry_bytes:
                kept = cells_of(message.mean)[:, self._observer.members[self.senders_of(message)]]
                self.hold(kept, f"the kept value {message.name!r}")
        state = cells_of(step.state)
        self.used_by_each_agent(state)
        self.see(
            scalars_among(list(state[:, self._observer.states(step.iteration)].flat)), "the state"
        )
        for value in scalars_among(list(state.flat)):
            for atom, _, _ in value.shift:
                atom.radii  # noqa: B018 (or a long chain of them would overflow the stack later)

    def hold(self, cells: Cells, name: str) -> None:
        """A member has these values, and so every draw that went into them by no message."""
        values = scalars_among(list(cells.flat))
        new = Scalar(ANY, values).uses & ~self._known
        self._known |= new
        draws = [self._own_draws[bit] for bit in _bits(new >> self._agents)]
        self.see([*scalars_among(draws), *values], name)

    def see(self, values: Sequence[Scalar], name: str) -> None:
        """The observer sees these values. From now on they are public."""
        entries = []
        for value in values:
            if value.shift or value.noise:
                noise = value.refresh().noise
                self.spend(
                    sum(1 + c.denominator.bit_length() // 256 for c in noise.values()) * len(noise)
                )
                entries.append(alignment.observe(value))
        self._wasted = self._wasted or any(entry.wasteful for entry in entries)
        for law, own in alignment.by_law(entries).items():
            norms = norms_of([entry.shift for entry in own])
            sizes = {t: n.l2 if law == "gaussian" else n.l1 for t, n in norms.items() if n.l1}
            self.spend(sum(len(key[0].targets) for entry in own for key in entry.shift))
            for target, size in sizes.items():
                if target not in self.leaks and (law is None or size > _NO_NOISE):
                    leak = _leak(name, own, target)
                    if self._wasted and law is None and not leak.blame:
                        leak = leak._replace(blame=Blame("loose", "a sum of draws", leak.line))
                    self.leaks[target] = leak
            if law:
                self.releases.append(Release(CLOCK.iteration, name, law, own, sizes))


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (bit := mask.bit_length() - 1)
        mask ^= 1 << bit


def _copy_of(cell: Cell) -> Cell:
    """The same number, as one who gets it in a message has it."""
    if type(cell) is not Scalar or not (cell.uses or cell.differs):
        return cell
    copy = Scalar(cell.range)
    copy.shift, copy.noise, copy.seen = cell.shift, cell.noise, cell.seen
    copy.vanishes, copy.link, copy.draws = cell.vanishes, Link(cell, 1), cell.draws
    if cell.draws or current().keeps_all:
        current().made(copy, Formula(add, float, [cell]))
    return copy


def _leak(name: str, entries: Sequence[Absorbed], target: int) -> Leak:
    terms = [key for entry in entries for key in entry.shift if target in key[0].targets]
    if entries[0].law is None:
        return Leak(
            CLOCK.iteration,
            name,
            users_line(),
            "no noise",
            gravest(a.blame for a, _, _ in terms),
        )
    if wide := [atom for atom, _, _ in terms if math.inf in atom.radii.get(target, ())]:
        return Leak(
            CLOCK.iteration, name, users_line(), "unclipped", gravest(atom.blame for atom in wide)
        )
    free = [(atom, unit) for atom, _, unit in terms if unit_range(unit).size == math.inf]
    if not free:
        return Leak(CLOCK.iteration, name, users_line(), "no noise", None)
    blame = gravest(atom.blame for atom, _ in free)
    if any(len(unit) > 1 or unit[0][0].vague for _, unit in free):
        blame = gravest([blame, Blame("loose", "a product with a public value", users_line())])
    divides = any(power < 0 for _, unit in free for _, power in unit)
    return Leak(CLOCK.iteration, name, users_line(), "scale" if divides else "factor", blame)
