"""What any reader finds in a file, and the network that is made of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from audit.io.tables.columns import clean_name
from mechanisms.arrays import Integers
from mechanisms.errors import InputError
from mechanisms.networks.network import Network

MOST_AGENTS = 1_000_000
Layout: TypeAlias = Literal["edges", "matrix", "adjacency-list"]


@dataclass(frozen=True)
class NetworkOptions:
    """What settles a doubt about a network's file. See docs/own-data.md."""

    layout: Layout | None = None
    header: bool | None = None
    columns: Sequence[str] | None = None
    sheet: str | None = None
    keep_case: bool | None = None
    largest_part: bool | None = None


@dataclass
class Links:
    """Agents, and the two ends of each link by their places.

    Attributes:
        form: What the file was read as, in words.
        weights: W, if the file gives it.
    """

    form: str
    labels: list[str]
    ends: Integers
    notes: list[str] = field(default_factory=list)
    weights: Any = None


def require_few_agents(name: str, count: int) -> None:
    """Refuse a declared size before anything is made of it."""
    if not 0 <= count <= MOST_AGENTS:
        raise InputError(f"{name} has {count:,} agents, and the limit is {MOST_AGENTS:,}")


def from_graph(graph: Any, name: str, form: str) -> Links:
    """Agents keep their labels. What had to be merged, dropped or renamed is in the notes."""
    nodes, notes = graph.nodes.items(), []
    labels = [clean_name(str(data.get("label", node))) or str(node) for node, data in nodes]
    repeats = Counter(labels)
    if repeated := [label for label, count in repeats.items() if count > 1]:
        notes.append(f"Repeated labels were given their node ids: {', '.join(repeated)}.")
    labels = [
        f"{label} ({node})" if repeats[label] > 1 else label
        for label, node in zip(labels, graph, strict=True)
    ]
    if len(set(labels)) < len(labels):
        raise InputError(f"{name}: its labels are not distinct, even with their node ids added")
    position = {node: index for index, node in enumerate(graph)}
    every = list(graph.edges(data="weight"))
    ends = [sorted((position[a], position[b])) for a, b, weight in every if not _is_zero(weight)]
    edges = {(a, b) for a, b in ends if a != b}
    if absent := len(every) - len(ends):
        notes.append(f"Pairs with a weight of 0 were taken to have no link: {absent}.")
    if loops := sum(a == b for a, b in ends):
        notes.append(f"Self-loops were dropped: {loops}.")
    if parallel := len(ends) - loops - len(edges):
        notes.append(f"Parallel links were merged: {parallel}.")
    if graph.is_directed():
        notes.append("The network is directed; every link was made two-way.")
    if any(weight is not None for _, _, weight in every):
        notes.append("The links' own weights were not used; the weights are Metropolis weights.")
    return Links(form, labels, np.array(sorted(edges), dtype=np.int64).reshape(-1, 2), notes)


def _is_zero(weight: Any) -> bool:
    try:
        return str(weight).lower() == "false" or float(str(weight).replace(",", ".")) == 0
    except ValueError:
        return False


def network_of(links: Links, name: str, largest_part: bool) -> Network:
    """One that is in parts is refused, unless it may be cut to the largest."""
    labels, ends, notes, weights = links.labels, links.ends, list(links.notes), links.weights
    if not len(ends):
        raise InputError(f"{name} is empty: it has no links, so any agents are disconnected")
    joined = sparse.csr_array((np.ones(len(ends)), ends.T), (len(labels),) * 2)
    parts, part = connected_components(joined, directed=False)
    kept = part == np.argmax(np.bincount(part))
    if parts > 1:
        left = [label for label, own in zip(labels, kept, strict=True) if not own]
        if not largest_part:
            raise InputError(
                f"{name}: the network is disconnected: it has {parts:,} parts, and no path joins "
                f"agent {labels[int(np.argmax(kept))]} to agent {left[0]}. To keep the largest "
                f"part, which has {kept.sum():,} of the {len(labels):,} agents, pass --largest-part"
            )
        inside, more = kept[ends[:, 0]], ", ..." if len(left) > 8 else ""
        notes.append(
            f"Only the largest of its {parts:,} parts was kept. That dropped {len(left):,} of the "
            f"agents ({', '.join(left[:8])}{more}) and {(~inside).sum():,} of "
            "the links."
        )
        labels = [label for label, own in zip(labels, kept, strict=True) if own]
        ends = (np.cumsum(kept) - 1)[ends[inside]]
        weights = None if weights is None else weights[kept][:, kept]
    return Network(labels, map(tuple, ends.tolist()), notes, weights, read_as=links.form)
