"""Reads a network from GraphML or GML."""

import re
from collections import Counter
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from audit.scenarios.text import read_bytes, read_text
from mechanisms.errors import InputError
from mechanisms.networks.network import Network

SUFFIXES = (".graphml", ".gml")


def read_network(path: Path) -> Network:
    """Agents keep their labels. What had to be merged, dropped or renamed is in the notes."""
    graph, notes = _parse(path)
    labels = [
        str(data.get("label", node)).strip() or str(node) for node, data in graph.nodes.items()
    ]
    repeats = Counter(labels)
    if repeated := [label for label, count in repeats.items() if count > 1]:
        notes.append(f"Repeated labels were given their node ids: {', '.join(repeated)}.")
    labels = [
        f"{label} ({node})" if repeats[label] > 1 else label
        for label, node in zip(labels, graph, strict=True)
    ]
    if len(set(labels)) < len(labels):
        raise InputError(f"{path}: its labels are not distinct, even with their node ids added")
    position = {node: index for index, node in enumerate(graph)}
    ends = [sorted((position[a], position[b])) for a, b in graph.edges()]
    edges = {(a, b) for a, b in ends if a != b}
    if loops := sum(a == b for a, b in ends):
        notes.append(f"Self-loops were dropped: {loops}.")
    if parallel := len(ends) - loops - len(edges):
        notes.append(f"Parallel links were merged: {parallel}.")
    if graph.is_directed():
        notes.append("The file is directed; every link was made two-way.")
    if any("weight" in data for _, _, data in graph.edges(data=True)):
        notes.append("The file's link weights were not used; the weights are Metropolis weights.")
    try:
        return Network(labels, sorted(edges), notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> tuple[Any, list[str]]:
    import networkx

    try:
        if path.suffix.lower() == ".graphml":
            data = read_bytes(path).lstrip(b" \t\r\n")  # XML declares its own encoding
            if (
                b"\0" in data[:4]
            ):  # an editor saved it as UTF-16, and left the declaration as it was
                data = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path)[0]).encode()
            return networkx.read_graphml(BytesIO(data), force_multigraph=True), []
        text, notes = read_text(path)
        if not re.search(r"^\s*multigraph\s", text, flags=re.MULTILINE):
            text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1)
        return networkx.parse_gml(text, label=None), notes
    except InputError:
        raise
    except (networkx.NetworkXError, ParseError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is not valid {path.suffix[1:].upper()}: {error}") from None
