"""An audit that is ready to run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from audit.planning.experiment import Experiment
from audit.problems.loaded import Length
from audit.scenarios.scenario import Scenario, Settings
from mechanisms.networks.network import Network
from reports.results import Graph, Report


@dataclass(frozen=True)
class Plan:
    """Experiments, and what their report says of the input.

    Attributes:
        describe: Adds what the report says of the data, the images or the log.
        resolved: The scenario that runs it again, with paths that start from `folder`. A log has
            none.
    """

    experiments: list[Experiment]
    network: Graph
    notes: list[str]
    describe: Callable[[Report, Length], Report]
    resolved: Scenario | None = None
    folder: Path = Path()

    @property
    def scenario(self) -> Settings:
        """All its experiments share one."""
        return self.experiments[0].scenario

    def inputs(self) -> object:
        """All that decides its figures, with the data and the network as they were read."""
        each = [(e.source, e.attacks, e.target, list(e.threats)) for e in self.experiments]
        return self.scenario.model_dump_json(), each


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
