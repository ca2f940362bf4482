"""What an adversary has of the agents and links around its target."""

import numpy as np

from attacks.view import ObservedMessage, View
from mechanisms.arrays import Array


def members_beside(agent: int, view: View) -> int:
    """How many of its neighbours are in the coalition."""
    return int(np.isin(view.network.neighbours(agent), view.adversary.members).sum())


def heard_agents(view: View) -> set[int]:
    """The agents whose broadcasts it hears."""
    return set(view.network.senders[view.adversary.link_mask(view.network)].tolist())


def hears_neighbourhood(view: View) -> bool:
    """Whether it hears the broadcasts of the target and of all the target's neighbours."""
    return {view.target, *view.network.neighbours(view.target)} <= heard_agents(view)


def lookalikes(view: View) -> list[int]:
    """The target, and the agents that are as far as it is from each place where it listens."""
    network = view.network
    places = view.adversary.members or sorted(heard_agents(view))
    distances = np.array([network.degrees, *map(network.hops_from, places)]).T
    alike = np.flatnonzero((distances == distances[view.target]).all(axis=1)).tolist()
    return sorted(alike, key=lambda agent: agent != view.target)


def net_outflow(view: View, message: ObservedMessage) -> Array:
    """What the target sent in a message on links, less what it received, as far as that is read."""
    network = view.network
    signs = 1.0 * (network.senders == view.target) - (network.receivers == view.target)
    links = np.flatnonzero(signs * message.known)
    return np.asarray((signs[links, None] * message.values[:, links]).sum(axis=1))
