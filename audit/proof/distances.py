"""Upper bounds on Δ(k): how far the states and the messages can move, given the same draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from audit.proof.entrywise import EntrywiseRun
from audit.proof.rules.array import cells_of
from audit.proof.rules.context import TOO_LARGE, Untraceable
from audit.proof.rules.mapping import Cells
from audit.proof.tracing import TracedRun, is_too_large, obstacle_to_tracing
from audit.proof.values.forms import Blame, Form, atoms_in, gravest
from audit.proof.values.norms import norms_of
from audit.proof.values.scalars import Scalar, scalars_among
from audit.replay.replayer import Replayer
from audit.replay.search.leads import Leads
from mechanisms.errors import EndedError
from mechanisms.trace import Outgoing


@dataclass
class Distances:
    """For each iteration, the L1 distance between the states, and between all that is sent.

    Attributes:
        sent: It has one more entry, for what the last state sends.
        obstacle: Why the lists are not complete.
    """

    state: list[float] = field(default_factory=list)
    sent: list[float] = field(default_factory=list)
    blame: Blame | None = None
    obstacle: str | None = None
    uses_curvature: bool = False
    leads: Leads = field(default_factory=Leads)


class _Run(TracedRun):
    """Every message that the observer reads is held equal, whatever its noise."""

    def __init__(self, replayer: Replayer, most_work: float) -> None:
        super().__init__(replayer, replayer.adjacency, most_work)
        self.sent: list[Form] = []

    def settle(self, values: Sequence[Scalar]) -> None:
        """No noise is hidden."""

    def deliver(self, message: Outgoing, mean: Cells, values: Cells) -> Cells:
        self.sent += _shifts(mean)
        read = np.broadcast_to(self.replayer.real_observer.rows(message), mean.shape[1])
        arrived = values.copy()
        for place, cell in np.ndenumerate(values):
            if read[place[1]] and type(cell) is Scalar and cell.shift:
                arrived[place] = Scalar(cell.range)
        return arrived


def _shifts(cells: Cells) -> list[Form]:
    return [cell.shift for cell in scalars_among(list(cells.flat)) if cell.shift]


def bound_distances(replayer: Replayer, most_work: float) -> Distances:
    """For the worst target at each iteration."""
    if obstacle := obstacle_to_tracing(replayer):
        return Distances(obstacle=obstacle)
    if replayer.adversary.taps == "all" and (run := EntrywiseRun.of(replayer, pure=False, extra=1)):
        found = Distances(run.states[:-1], run.sent[:-1])
    elif is_too_large(replayer, most_work):
        return Distances(obstacle=TOO_LARGE)
    elif (found := _entry_by_entry(replayer, most_work)).obstacle:
        return found
    agent, axis = int(np.argmax(replayer.targets)), np.eye(1, replayer.setting.problem.dimension)
    found.leads = Leads(agent=agent, directions=axis.tolist(), curvature=found.uses_curvature)
    return found


def _entry_by_entry(replayer: Replayer, most_work: float) -> Distances:
    found = Distances()

    def distance(forms: list[Form]) -> float:
        found.blame = gravest([found.blame, *(atom.blame for atom in atoms_in(forms))])
        return max((norms.l1 for norms in norms_of(forms).values()), default=0.0)

    try:
        run = _Run(replayer, most_work)
        try:
            for step in run.steps(replayer.iterations + 1):
                found.sent.append(distance(run.sent))
                found.state.append(distance(_shifts(cells_of(step.state))))
                run.sent = []
        except Untraceable as error:
            if not (
                isinstance(error.__cause__, EndedError) and found.state[replayer.iterations - 1 :]
            ):
                raise
            found.sent.append(distance(run.sent))
        run.require_every_draw_seen()
    except Untraceable as error:
        return Distances(obstacle=str(error))
    found.state, found.uses_curvature = found.state[: replayer.iterations], run.costs.uses_curvature
    return found
