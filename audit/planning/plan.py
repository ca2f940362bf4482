"""An audit that is ready to run."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from audit.planning.experiment import Experiment
from audit.problems.loaded import Length
from audit.scenarios.scenario import Scenario, Settings
from mechanisms.errors import DivergedError, InputError
from mechanisms.networks.network import Network
from reports.results import Graph, Report


@dataclass(frozen=True)
class Plan:
    """Experiments, and what their report says of the input.

    Attributes:
        describe: Adds what the report says of the data, the images or the log.
        resolved: The scenario that runs it again, with paths that start from `folder`. A log has
            none.
        origins: In a sweep, each experiment's `origin`.
    """

    experiments: list[Experiment]
    network: Graph
    notes: list[str]
    describe: Callable[[Report, Length], Report]
    resolved: Scenario | None = None
    folder: Path = Path()
    origins: Sequence[tuple[Scenario, int]] = ()

    @property
    def scenario(self) -> Settings:
        """All its experiments share one, apart from what a sweep varies."""
        return self.experiments[0].scenario

    def origin(self, place: int) -> tuple[Scenario, int]:
        """A scenario without a sweep that runs this experiment, and its row there."""
        assert self.resolved is not None
        return self.origins[place] if self.origins else (self.resolved, place)

    def inputs(self) -> object:
        """All that decides its figures, with the data and the network as they were read."""
        each = [(e.source, e.attacks, e.target, list(e.threats)) for e in self.experiments]
        return self.scenario.model_dump_json(), each, [*map(_behaviour, self.experiments)]


def _behaviour(experiment: Experiment) -> list[object]:
    """One seeded run of a user's mechanism, which shows a change in whatever it reads."""
    if not {"mechanism", "many-trials"} <= experiment.source.capabilities:
        return []
    simulation, seen = experiment.simulation, list[object]()
    if type(simulation.mechanism).__module__.startswith("mechanisms."):
        return []
    with suppress(InputError, DivergedError):  # the audit itself reports that
        process = simulation.launch(trials=1)
        for _ in range(simulation.iterations):
            step = process.advance()
            arrays = [step.state, *(message.values for message in step.messages)]
            seen.append([zlib.crc32(array.tobytes()) for array in arrays])
    return seen


def graph_of(network: Network, name: str, target: int) -> Graph:
    """The network as a report holds it."""
    ends = zip(network.senders.tolist(), network.receivers.tolist(), strict=True)
    return Graph(
        name=name,
        agents=list(network.labels),
        edges=[(a, b) for a, b in ends if a < b],
        target=network.labels[target],
        notes=list(network.notes),
        read_as=network.read_as,
    )
