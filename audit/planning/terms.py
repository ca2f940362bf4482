"""The adjacency, observers and length under which a claim is judged: its own, or the user's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from audit.planning.observers import (
    Against,
    claimed_observers,
    listed_observers,
    lists_adversaries,
)
from audit.planning.persons import for_removal, records_held, with_spread_persons
from audit.replay.adjacency import ADJACENCIES, Adjacency, OfPerson
from audit.scenarios.scenario import MechanismSpec, Scenario
from mechanisms.claim import Claim, Opponent, opponent_named
from mechanisms.errors import InputError
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.simulation import Setting
from reports.results import Doubt, Terms
from reports.wording import listed, span, with_article


class Settled(NamedTuple):
    """`beside` get a figure and no verdict. `doubts` say where these fall short of the claim."""

    adjacency: Adjacency
    against: Sequence[Against]
    beside: Sequence[Against]
    doubts: Sequence[Doubt]
    terms: Terms


def claimed_length(claims: Sequence[Claim]) -> int | None:
    """The default length of an audit. No claim is then accused of what a longer run spends."""
    return min((int(claim.iterations) for claim in claims if claim.iterations), default=None)


def settle_terms(
    scenario: Scenario, spec: MechanismSpec, claim: Claim, network: Network, target: int
) -> Settled:
    """The scenario's word goes before the claim's, and a note says so."""
    name, length = scenario.adjacency or claim.adjacency, scenario.iterations
    for pair in scenario.pairs:
        if why := ADJACENCIES[name].refusal(pair):
            raise InputError(f"a pair of agent {pair.agent} does not suit {name}: {why}")
    opponent, doubts = opponent_named(claim.against), []
    named, own = listed_observers(scenario, spec, network, target), _in_words(opponent)
    if scenario.names_observers and lists_adversaries(scenario, [spec]):
        against, beside, whom = named, [], listed([with_article(who.label) for who in named])
    else:
        if not {"epsilon", "sensitivity"} & {*scenario.checks} and opponent.agents >= network.size:
            opponent = opponent._replace(agents=network.size - 1)  # no claim is to be judged
        against, complete = claimed_observers(opponent, scenario, network, length)
        whom, judged = own, [who.adversary for who in against[:1] if not who.spec]
        beside = [who for who in named if who.adversary not in judged]
        if not complete:
            doubts.append(Doubt(cause="some-coalitions", detail=str(len(against))))
    notes, curvature = [], scenario.curvature or claim.curvature
    if claim.has_budget or claim.sensitivity:
        if name != claim.adjacency:
            notes.append(f"It claims {claim.adjacency}, and was judged under {name}, as asked.")
        if claim.curvature and curvature != claim.curvature:
            notes.append(
                f"Its claim is for curvatures {span(claim.curvature)}, and was judged on others, "
                "as asked."
            )
        if whom != own:
            notes.append(f"Its claim is against {own}, and was judged against {whom}, as asked.")
        if claim.iterations not in (None, length):
            notes.append(
                f"Its claim is for {claim.iterations:,} iterations, and was judged on {length:,}."
            )
        if (claim.iterations or 0) > length and not (spec.epsilon or scenario.epsilon):
            doubts.append(Doubt(cause="short-run", detail=f"{claim.iterations:,}"))
    terms = Terms(adjacency=name, against=whom, iterations=length, curvature=curvature, notes=notes)
    return Settled(ADJACENCIES[name], against, beside, doubts, terms)


def for_persons(
    settled: Settled, scenario: Scenario, mechanism: Mechanism, setting: Setting
) -> Settled:
    """A claim on persons is put to each kind of person who could cost most."""
    if mechanism.reads_persons and settled.adjacency.of_records:
        raise InputError(
            f"a mechanism that reads whole persons cannot be judged under "
            f"{settled.terms.adjacency}. Use add-remove-person or replace-person"
        )
    if not isinstance(settled.adjacency, OfPerson):
        return settled
    against, doubts = with_spread_persons(settled.against, setting)
    surveys = scenario.epsilon_map or (
        scenario.coalition_sweep and "leakage" not in scenario.checks
    )
    if surveys and (np.count_nonzero(records_held(setting), axis=1) > 1).any():
        raise InputError(
            "the ε map and the search for the worst coalition take each person to be with one "
            "agent, and some are with several. Name the coalitions that matter"
        )
    if settled.adjacency.removes:
        adjacency, more = for_removal(mechanism, setting, scenario.iterations)
        settled, doubts = settled._replace(adjacency=adjacency), [*doubts, *more]
    if not scenario.search:  # a listed pair says which persons it is about
        named = {setting.network.position(pair.agent) for pair in scenario.pairs}
        against = [who for who in against if not who.person or who.target in named]
    # A figure without a verdict gets one search, so it is left out where it would need more.
    beside = [who for who in settled.beside if len(with_spread_persons([who], setting)[0]) == 1]
    return settled._replace(against=against, beside=beside, doubts=[*settled.doubts, *doubts])


def _in_words(opponent: Opponent) -> str:
    if not opponent.agents:
        return "a reader of the last states" if opponent.output else "an eavesdropper"
    agents = "any other agent" if opponent.agents == 1 else f"any {opponent.agents} other agents"
    return agents + (" with an eavesdropper" if opponent.eavesdrops else "")
