"""From the settings of `trace` to a plan."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

from attacks.messages import Messages
from audit.io.tables.spellings import natural
from audit.io.tables.table import Table, TableOptions
from audit.planning.experiment import Experiment
from audit.planning.plan import Plan, graph_of
from audit.planning.threats import resolve_threat
from audit.problems.networks import given_network, is_network_file, make_network
from audit.problems.objects import name_and_object
from audit.scenarios.scenario import Settings
from audit.scenarios.trace_spec import TraceSpec, parse_trace_spec
from audit.sources.logs.logged_runs import LoggedRuns
from audit.sources.logs.observing import links_of
from audit.sources.logs.reading import Log, open_log, read_messages, read_secrets
from audit.sources.logs.receivers import Receivers
from audit.sources.logs.secrets import read_truth
from mechanisms.errors import InputError
from mechanisms.mechanism import Claim
from mechanisms.networks.network import Network
from reports.results import Result


def plan_log(settings: Mapping[str, Any]) -> Plan:
    """Read the files, and check that they fit together."""
    keys, given = {key: value for key, value in settings.items() if value is not None}, {}
    for key in keys.keys() & {"messages", "secrets", "adjacent", "network"}:
        keys[key], given[key] = name_and_object(keys[key])
    spec = parse_trace_spec(keys)

    def table(key: str) -> Table:
        return open_log(Path(keys[key]), TableOptions(spec.encoding), given[key])

    graph, known = given.get("network"), None
    if graph is not None or is_network_file(spec.network):
        known = given_network(keys["network"], Path(), graph, spec.network_file)
    secrets = None if spec.secrets is None else read_secrets(table("secrets"), spec.decimal_comma)
    receivers = _receivers(spec, secrets, known)
    log = read_messages(table("messages"), receivers, spec.decimal_comma)
    network, name = _network(spec, log, graph)
    links_of(log, network)
    target, numbers = _target(spec, secrets, network), log.iterations()
    threats = dict(
        resolve_threat(who, network, target) for who in (spec.adversaries if secrets else ())
    )
    truth = read_truth(log, secrets, network.labels[target], spec.seed) if secrets else None
    adjacent = (
        None
        if spec.adjacent is None
        else read_messages(table("adjacent"), receivers, spec.decimal_comma)
    )
    sizes = (
        f"{len(log.cells):,} messages in {len(log.trials):,} trials of {len(numbers):,} iterations"
    )
    notes = [f"Read {Path(log.name).name}: {sizes}, among {len(log.agents()):,} agents."]
    notes += log.notes + (secrets.notes if secrets else [])
    if numbers != list(range(1, len(numbers) + 1)):
        notes.append(
            f"The log's iterations, {numbers[0]} to {numbers[-1]}, are numbered from 1 here."
        )
    notes += (truth.notes if truth else []) + (adjacent.notes if adjacent else [])
    source = LoggedRuns(
        log,
        network,
        Claim(epsilon=spec.epsilon, dp_delta=spec.dp_delta),
        truth,
        adjacent,
        spec.floating_point,
        trials=len((truth.log if truth else log).trials),
        iterations=len(numbers),
        seed=spec.seed,
        width=network.size * log.numbers.shape[1],
    )
    scenario = Settings(
        title="Audit of a message log",
        checks=(["leakage"] if truth else []) + (["epsilon"] if adjacent else []),
        trials=len(log.trials),
        iterations=len(numbers),
        seed=spec.seed,
        confidence=spec.confidence,
    )
    experiment = Experiment(
        source,
        scenario,
        Result(mechanism="log", label=Path(spec.messages).name, parameters={}),
        target,
        threats,
        [Messages()],
        (truth.kind,) if truth else (),
        shows_values=spec.show_values,
    )
    fields = {"source": "log", "delta": None, "scenario": spec.model_dump(mode="json")}
    return Plan(
        [experiment],
        graph_of(network, name, target),
        notes,
        lambda report, _: report.model_copy(update=fields),
    )


def _target(spec: TraceSpec, secrets: Log | None, network: Network) -> int:
    holders = secrets.keys["agent"].labels if secrets else network.labels
    if strangers := sorted(set(holders) - set(network.labels)):
        raise InputError(
            f"{spec.secrets} has secrets of agent {strangers[0]!r}, who is not in the log"
        )
    return network.position(spec.target or next(a for a in network.labels if a in holders))


def _network(spec: TraceSpec, log: Log, graph: Any) -> tuple[Network, str]:
    agents = sorted(log.agents(), key=natural)
    if spec.network is not None:
        own = agents, graph, "the log", spec.network_file
        return make_network(spec.network, Path(), spec.seed, *own), spec.network
    place = {agent: n for n, agent in enumerate(agents)}
    sender, receiver = log.keys["sender"], log.keys["receiver"]
    if "" in receiver.labels:
        if len(agents) > 2000:
            raise InputError("the log has broadcasts among over 2,000 agents; give its network")
        note = "A broadcast does not say who gets it, so all agents are taken to be neighbours."
        return Network(agents, combinations(range(len(agents)), 2), [note]), "a complete network"
    ends = set(zip(sender.codes.tolist(), receiver.codes.tolist(), strict=True))
    edges = [(place[sender.labels[a]], place[receiver.labels[b]]) for a, b in ends]
    return Network(agents, edges), "the links of the log"


def _receivers(spec: TraceSpec, secrets: Log | None, known: Network | None) -> Receivers:
    """The names that the user treats as agents, and whether it matters who hears what."""
    named = {*(secrets.keys["agent"].labels if secrets else ()), spec.target or ""}
    for adversary in spec.adversaries:
        named |= {*(adversary.members or ()), *(end for tap in adversary.taps or () for end in tap)}
    named |= set(known.labels if known else ())
    chosen = any(a.members or a.taps or a.nearest or a.hops > 1 for a in spec.adversaries)
    generated = spec.network is not None and known is None
    return Receivers(frozenset(named), doubtful_are_broadcasts=chosen and not generated)
