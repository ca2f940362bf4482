"""Text that lists links in a syntax of its own: DIMACS, METIS, Graphviz, adjacency lists."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from typing import Any

import networkx

from audit.io.networks.links import require_few_agents
from audit.io.tables.spellings import natural

_TITLED = ("graph", "digraph", "subgraph")
_KEYWORDS = (*_TITLED, "strict", "node", "edge")


def in_order(edges: Iterable[Sequence[str]], lone: Iterable[str] = ()) -> Any:
    """A graph whose agents are in the natural order of their names."""
    links, graph = [tuple(edge) for edge in edges], networkx.MultiGraph()
    graph.add_nodes_from(sorted({*lone, *(end for link in links for end in link)}, key=natural))
    graph.add_edges_from(links)
    return graph


def of_neighbours(rows: Iterable[Sequence[str]]) -> Any:
    """Each row is an agent and then its neighbours. A link may be listed from both ends."""
    lists = [[cell for cell in row if cell] for row in rows if any(row)]
    links = {tuple(sorted((row[0], other))) for row in lists for other in row[1:]}
    return in_order(links, (row[0] for row in lists))


def _numbered(name: str, size: int, links: list[tuple[str, ...]], promised: int) -> Any:
    require_few_agents(name, size)
    graph = in_order(links, map(str, range(1, size + 1)))
    if len(graph) != size:
        raise ValueError(f"it declares {size:,} agents, and its links name others")
    if promised not in (len(links), networkx.Graph(graph).number_of_edges(), 2 * len(links)):
        raise ValueError(f"it declares {promised:,} links and has {len(links):,}")
    return graph


def dimacs(name: str, text: str) -> Any:
    """`p edge N M`, and then `e U V` or `a U V W`. That last number is a length or a capacity."""
    rows = [line.split() for line in text.split("\n") if line.strip()]
    size, count = next(map(int, row[2:4]) for row in rows if row[0] == "p")
    links = [(row[1], row[2]) for row in rows if row[0] in ("e", "a")]
    links += [(row[0], row[1]) for row in rows if row[0].isdigit()]
    return _numbered(name, size, list(links), count)


def metis(name: str, text: str) -> Any:
    """`N M`, and then each agent's neighbours on a line."""
    top, *rows = (line.split() for line in text.strip().split("\n") if not line.startswith("%"))
    if any(map(int, top[2:])):
        raise ValueError("it has weights, which are not read in this format")
    links = {tuple(sorted((str(n), end))) for n, row in enumerate(rows, 1) for end in row}
    return _numbered(name, int(top[0]), sorted(links), int(top[1]))


def graphviz(name: str, text: str) -> Any:
    """Statements such as `a -- b -- {c d}`, with or without the graph around them."""
    quoted = r'"(?:\\.|[^"\\])*"'
    skipped = rf"//.*|#.*|/\*[\s\S]*?\*/|\[(?:{quoted}|[^\]\"])*\]|:\w+"
    tokens = re.findall(rf"({skipped})|({quoted}|--|<?->|[{{}};=]|(?:[\w.]|-(?![->]))+)", text)
    words = [word for _, word in tokens if word]
    if words.count("{") != words.count("}") or words[-1] in ("--", "->"):
        raise ValueError("it ends in the middle of a statement")
    chains: list[list[list[str]]] = []
    place, joins = 0, ("--", "->", "<->")
    while place < len(words):
        word, joined = words[place], words[place - 1] in joins and place > 0
        group = [word]
        if word == "{":
            end = words.index("}", place)
            if joined or words[end + 1 : end + 2] in (["--"], ["->"]):
                group, place = [own for own in words[place + 1 : end] if own != ";"], end
        named = words[place - 1].lower() in _TITLED and words[place + 1 : place + 2] == ["{"]
        setting = "=" in words[max(place - 1, 0) : place + 2] or word.lower() in _KEYWORDS
        if joined or not (named or setting or group[0] in (*joins, "{", "}", ";")):
            if not joined:
                chains.append([])
            chains[-1] = [*chains[-1], [own.strip('"').replace('\\"', '"') for own in group]]
        place += 1
    links = (link for chain in chains for pair in pairwise(chain) for link in product(*pair))
    return in_order(links, (agent for chain in chains for agent in chain[0]))


def graph6(name: str, text: str) -> Any:
    """Or sparse6, whose declared size networkx would trust."""
    data = text.strip().split("<<", text.startswith(">>"))[-1].encode()
    if not data.startswith(b":"):
        return networkx.from_graph6_bytes(data)
    require_few_agents(name, networkx.readwrite.graph6.data_to_n([c - 63 for c in data[1:9]])[0])
    return networkx.from_sparse6_bytes(data)
