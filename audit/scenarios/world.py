"""A scenario's network and problem, and their agreement on who the agents are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from audit.scenarios.network_file import from_graph, read_network
from audit.scenarios.scenario import MechanismSpec, Scenario
from mechanisms.errors import InputError
from mechanisms.networks.generated import FORMS, generate
from mechanisms.networks.network import Network
from mechanisms.problems.neural.learning import Learning
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.simulation import Setting
from reports.wording import listed

GRAPH_OBJECT = "a networkx graph"


def is_network_file(network: str | None) -> bool:
    """Whether a scenario's `network` names a file."""
    if network is None or network == GRAPH_OBJECT or network.split(":")[0].strip().lower() in FORMS:
        return False
    path = Path(network)
    return len(path.parts) > 1 or bool(path.suffix[1:2].isalpha())


def make_network(
    name: str,
    folder: Path,
    seed: int,
    agents: Sequence[str] | None,
    graph: Any = None,
    source: str = "the data",
) -> Network:
    """The network. If `agents` are known from elsewhere, it must have just those.

    A generated network takes their names in order, and its size too if it is given without one.
    """
    if graph is not None or is_network_file(name):
        network = from_graph(graph, name) if graph is not None else read_network(folder / name)
        ours, theirs = set(network.labels), set(agents or network.labels)
        sides = (("the network", ours - theirs), (source, theirs - ours))
        if gaps := [f"only {side} has {listed(sorted(only))}" for side, only in sides if only]:
            raise InputError(f"{name} and {source} disagree on the agents: {'; '.join(gaps)}")
        return network
    if name == GRAPH_OBJECT:
        raise InputError("this scenario was made with a graph from Python; give it a network")
    if agents is None:
        return generate(name, seed)
    network = generate(name if ":" in name else f"{name}:{len(agents)}", seed)
    if network.size != len(agents):
        raise InputError(
            f"{name} has {network.size} agents, and {source} has {len(agents)}: {listed(agents)}"
        )
    return Network(agents, zip(network.senders.tolist(), network.receivers.tolist(), strict=True))


def make_setting(scenario: Scenario, folder: Path, graph: Any) -> tuple[Setting, str, list[str]]:
    """The setting, the name of its network, and notes on what was done to the data."""
    seed, data = scenario.seed, scenario.data
    if scenario.images:
        from audit.images.problem import make_learning

        name = scenario.network or "complete:3"
        network = make_network(name, folder, seed, None, graph)
        learning, notes = make_learning(scenario.images, seed, folder)
        return Setting(network, learning, scenario.delta), name, notes
    if data is None:
        name = scenario.network or "complete:3"
        problem = SensorFusion(**scenario.problem.model_dump(exclude={"kind"}))
        return (
            Setting(make_network(name, folder, seed, None, graph), problem, scenario.delta),
            name,
            [],
        )
    from audit.data.problem import make_problem
    from audit.data.reading import read_rows

    rows = read_rows(data, folder)
    name = scenario.network or (f"ring:{len(rows.agents)}" if rows.agents else "complete:3")
    if rows.agents is not None and len(rows.agents) < 2:
        raise InputError(f"column {data.agent_column!r} names only one agent")
    network = make_network(name, folder, seed, rows.agents, graph)
    empirical, notes = make_problem(data, rows, network, scenario.delta, seed, folder)
    return Setting(network, empirical, scenario.delta), name, notes


def row_setting(scenario: Scenario, spec: MechanismSpec, setting: Setting) -> Setting:
    """With images, a row can have its own network, δ and clipping."""
    if not (scenario.images and isinstance(problem := setting.problem, Learning)):
        return setting
    network = generate(spec.network, scenario.seed) if spec.network else setting.network
    delta = spec.delta or scenario.delta
    clip = scenario.images.clip if spec.clip is None else spec.clip
    batch = max(problem.batch, scenario.images.inversion.batch)
    if (images := len(problem.train.labels)) < batch * network.size:
        raise InputError(
            f"{images:,} training images are too few for {network.size:,} agents with a batch of "
            f"{batch}"
        )
    return Setting(network, replace(problem, clip=delta / 2 if clip else None), delta)
