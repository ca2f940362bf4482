"""From the settings of `compare_program` to a plan."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from attacks.learned import Learned
from attacks.messages import Messages
from audit.io.user_code import find_value
from audit.planning.commands import plan_kind
from audit.planning.experiment import Experiment
from audit.planning.plan import Plan, graph_of
from audit.planning.programs import LINKS, function_named, named_agents
from audit.planning.threats import resolve_threat
from audit.runtime.exits import without_exit
from audit.scenarios.program_spec import parse_comparison_spec
from audit.scenarios.scenario import Settings
from audit.scripts.discovery import Script, discovered
from audit.scripts.runs import run_trials
from mechanisms.errors import InputError, blame
from mechanisms.randomness import stream
from reports.results import Result

_BESIDE = (
    "The mechanisms run on the script's network for as many rounds, on simulated sensor fusion. "
    "The script has its own data and no model of its rule is used to attack it, so its figures "
    "may be further below its true leakage than theirs."
)


@without_exit()
def plan_comparison(settings: Mapping[str, Any], folder: Path = Path()) -> Plan:
    """The `function` and `draw` are values, or names such as "file.py:name"."""
    given = {key: value for key, value in settings.items() if value is not None}
    (function, label, _), draw = function_named(given.pop("function"), folder), given.pop("draw")
    beside = given.pop("beside", ())
    beside = [beside] if isinstance(beside, str) else list(beside)
    spec = parse_comparison_spec(given)
    draw = (
        find_value(draw, "function that draws an input", folder) if isinstance(draw, str) else draw
    )
    try:
        argument = draw(stream(spec.seed, "inputs", 0))
    except Exception as error:
        raise InputError(
            f"draw must take a generator, and give one input: {blame(error, draw)}"
        ) from error
    script = discovered(function, argument, named_agents(spec.adversaries, spec.target))
    if script is None:
        raise InputError(f"{label} sends nothing. Mark each of its messages with audit.send")
    target = _target(script, spec.target)
    network, place = script.network, script.network.position(target)
    threats = dict(resolve_threat(who, network, place) for who in spec.adversaries)
    runs = run_trials(script, draw, threats, target, spec.trials, spec.seed, spec.secret_seed)
    sizes: dict[str, Any] = {
        "trials": spec.trials,
        "iterations": runs.iterations,
        "seed": spec.seed,
    }
    scenario = Settings(
        title="What a script's messages give away",
        checks=["leakage"],
        confidence=spec.confidence,
        secrets=["data"],
        **sizes,
    )
    result = Result(mechanism="program", label=label, parameters={})
    attacks = [Messages(), Learned()]
    own = Experiment(runs, scenario, result, place, threats, attacks, ("data",), shows_values=False)
    fields: dict[str, Any] = {"source": "script", "delta": None, "scenario": {"function": label}}
    fields["scenario"] |= spec.model_dump(mode="json")
    plan = Plan(
        [own], graph_of(network, LINKS, place), [], lambda r, _: r.model_copy(update=fields)
    )
    if not beside:
        return plan
    graph = nx.Graph()
    graph.add_nodes_from(network.labels)
    graph.add_edges_from((network.labels[a], network.labels[b]) for a, b in plan.network.edges)
    keys = spec.model_dump(exclude={"secret_seed"}, exclude_none=True) | sizes
    keys |= {"network": graph, "target": target, "secrets": ["data"], "checks": ["leakage"]}
    others = plan_kind("compare", beside, keys)
    return replace(plan, experiments=[own, *others.experiments], notes=[_BESIDE])


def _target(script: Script, named: str | None) -> str:
    if named is not None:
        script.network.position(named)
    labels = script.network.labels
    if not script.entries or (named is not None and named not in script.entries):
        raise InputError(
            "draw must give an input with an entry for each agent: a list or an array in the order "
            f"of their numbers, or a dictionary by their labels. The script has "
            f"{len(labels)} agents, from {labels[0]} to {labels[-1]}"
        )
    return named or next(iter(script.entries))
