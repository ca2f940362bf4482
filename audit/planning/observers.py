"""Against whom a scenario's claims are judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from attacks.adversary import EAVESDROPPER, Adversary
from audit.planning.threats import resolve_threat
from audit.scenarios.scenario import DEFAULT_ADVERSARIES, AdversarySpec, MechanismSpec, Scenario
from mechanisms.claim import Opponent
from mechanisms.errors import InputError
from mechanisms.networks.network import Network

NOT_JUDGED = (
    "In a scenario of format 1, a claim is judged against its own observer. Set format = 2 to "
    "judge it against the adversaries that the scenario lists."
)
OUTPUT = "reader of the last states"
_MOST_COALITIONS, _SURROUNDED = 200, 8


@dataclass(frozen=True)
class Against:
    """An observer, and the one agent whose cost may differ. By default that is any outsider.

    `spec` names a coalition that the audit chose, for a counterexample. `person` says how many
    records with each agent differ, for one person in particular.
    """

    adversary: Adversary = EAVESDROPPER
    label: str = "eavesdropper"
    target: int | None = None
    spec: AdversarySpec | None = None
    person: tuple[int, ...] | None = None


def adversaries_of(scenario: Scenario, spec: MechanismSpec) -> list[AdversarySpec]:
    """A row's own, or the scenario's."""
    return spec.adversaries or scenario.adversaries or DEFAULT_ADVERSARIES


def default_target(scenario: Scenario, network: Network) -> int:
    """The scenario's. Without one, the first agent; for a claim, the first outside a coalition."""
    if scenario.target is not None:
        return network.position(scenario.target)
    specs = [who for row in scenario.mechanisms for who in adversaries_of(scenario, row)]
    named = {network.position(member) for who in specs for member in who.members or ()}
    outside = [agent for agent in range(network.size) if agent not in named]
    return outside[0] if outside and scenario.names_observers else 0


def listed_observers(
    scenario: Scenario, spec: MechanismSpec, network: Network, target: int
) -> list[Against]:
    """The adversaries that the scenario lists for a row, or measures the leakage to."""
    if not ("leakage" in scenario.checks or lists_adversaries(scenario, [spec])):
        return []
    found: dict[Adversary, Against] = {}
    for who in adversaries_of(scenario, spec):
        adversary, threat = resolve_threat(who, network, target)
        placed = who.nearest or (who.kind == "coalition" and not who.members)
        chosen = placed or scenario.target is not None or not scenario.names_observers
        found[adversary] = Against(adversary, threat.label, target if chosen else None)
    return list(found.values())


def lists_adversaries(scenario: Scenario, rows: Sequence[MechanismSpec]) -> bool:
    """Whether it has any of its own choosing."""
    usual = None if scenario.names_observers else DEFAULT_ADVERSARIES
    return any(row.adversaries for row in rows) or scenario.adversaries not in (None, usual)


def claimed_observers(
    opponent: Opponent, scenario: Scenario, network: Network, iterations: int
) -> tuple[list[Against], bool]:
    """Those that a claim's `against` stands for, and whether they are all of them."""
    named = scenario.target if scenario.names_observers else None
    target = None if named is None else network.position(named)
    if opponent.output:
        return [Against(Adversary(output_at=iterations), OUTPUT, target)], True
    if not (size := opponent.agents):
        return [Against(target=target)], True
    if size >= network.size:
        raise InputError(
            f"the claim is against any {size:,} other agents, but this network has only "
            f"{network.size:,} in all. Choose a larger one"
        )
    others = [agent for agent in range(network.size) if agent != target]
    if complete := math.comb(len(others), size) <= _MOST_COALITIONS:
        coalitions = list(combinations(others, size))
    else:
        order = np.argsort(network.degrees, kind="stable").tolist()
        weak = [*order[: _SURROUNDED - 2], *order[-2:]] if target is None else [target]
        nearest = [
            np.argsort(network.hops_from(agent), kind="stable")[1:].tolist() for agent in weak
        ]
        groups = [*nearest, [agent for agent in order[::-1] if agent != target]]
        coalitions = list(dict.fromkeys(tuple(sorted(map(int, g[:size]))) for g in groups))
    if not scenario.search:
        changed = {network.position(pair.agent) for pair in scenario.pairs}
        coalitions = [own for own in coalitions if not changed <= set(own)] or coalitions
    found = [_coalition(members, opponent.eavesdrops, network) for members in coalitions]
    return [replace(who, target=target) for who in found], complete


def _coalition(members: Sequence[int], eavesdrops: bool, network: Network) -> Against:
    names = [network.labels[agent] for agent in members]
    spec = AdversarySpec(kind="coalition", members=names, eavesdrops=eavesdrops)
    outsider = next(agent for agent in range(network.size) if agent not in members)
    adversary, threat = resolve_threat(spec, network, outsider)
    return Against(adversary, threat.label, spec=spec)
