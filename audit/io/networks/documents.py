"""Graphs in XML, GML and JSON."""

import re
from io import BytesIO
from typing import Any

import networkx

from audit.io.networks.lists import of_neighbours

_FIELDS = ("source", "target", "weight")


def graphml(name: str, text: str) -> Any:
    """Parallel links are kept, so that they can be counted. XML allows spaces about a value."""
    text = re.sub(r"(<(?:data\b[^<>]*|default)>)\s*([^<>\s]+)\s*(?=</)", r"\1\2", text)
    return networkx.read_graphml(_xml(text), force_multigraph=True)


def gexf(name: str, text: str) -> Any:
    """Gephi's version 1.3 differs from 1.2 in nothing that is read here."""
    text = re.sub(
        r"https?://(www\.)?gexf\.net/1\.[23](draft)?", "http://www.gexf.net/1.2draft", text
    )
    graph = networkx.read_gexf(_xml(text))
    for _, data in graph.nodes.items():
        if data.get("label") is None:
            data.pop("label", None)
    return graph


def _xml(text: str) -> BytesIO:
    """An editor can change the encoding, and leave the declaration as it was."""
    return BytesIO(re.sub(r"^\s*<\?xml.*?\?>", "", text).lstrip().encode())


def gml(name: str, text: str) -> Any:
    """Files such as the Topology Zoo's repeat links without saying so."""
    if not re.search(r"^\s*multigraph\s", text, flags=re.MULTILINE):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1)
    return networkx.parse_gml(text, label=None)


def json_graph(document: Any) -> Any:
    """Node-link data, adjacency data, Cytoscape's elements, or each agent's neighbours; or None."""
    if not isinstance(document, dict):
        return None
    if isinstance(elements := document.get("elements"), dict):
        own = {key: [each["data"] for each in elements[key]] for key in ("nodes", "edges")}
        document = own | {"directed": document.get("directed")}
    if isinstance(document.get("nodes"), list):
        return _node_link(document)
    parts = list(document.values())
    if all(isinstance(own, list) and all(str(n) in document for n in own) for own in parts):
        return of_neighbours([agent, *map(str, own)] for agent, own in document.items())
    if all(
        isinstance(own, dict) and all(isinstance(v, dict) for v in own.values()) for own in parts
    ):
        return networkx.from_dict_of_dicts(document)
    return None


def _node_link(document: dict[str, Any]) -> Any:
    graph = networkx.MultiDiGraph() if document.get("directed") else networkx.MultiGraph()
    for place, node in enumerate(document["nodes"]):
        node = node if isinstance(node, dict) else {"id": node}
        if (key := _key(node.get("id", place))) in graph:
            raise ValueError(f"two nodes have the id {key!r}")
        graph.add_node(key, label=node.get("label", node.get("name", key)))
    if "adjacency" in document:
        own = zip(list(graph), document["adjacency"], strict=True)
        links = [{**link, "source": key, "target": link["id"]} for key, row in own for link in row]
    else:
        links = document["links" if "links" in document else "edges"]
    for link in links:
        link = link if isinstance(link, dict) else dict(zip(_FIELDS, link, strict=False))
        ends = _key(link.get("source", link.get("from"))), _key(link.get("target", link.get("to")))
        if missing := [end for end in ends if end not in graph]:
            raise ValueError(f"a link ends at {missing[0]!r}, which is not among its nodes")
        if not ("adjacency" in document and graph.has_edge(*ends)):
            graph.add_edge(*ends, weight=link.get("weight"))
    return graph


def _key(node: object) -> str:
    return str(tuple(node) if isinstance(node, list) else node)
