"""The formats of tools for social networks: Pajek, UCINET's DL, and igraph's LGL."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from typing import Any

import networkx

from audit.io.networks.cells import is_numeric, number_in
from audit.io.networks.links import require_few_agents
from audit.io.networks.lists import in_order


def pajek(name: str, text: str) -> Any:
    """networkx needs a line for every vertex, and does not know lists of neighbours."""
    size, vertices, edges, matrix, section = 0, {}, [], [], "*network"
    for line in (line.strip() for line in text.split("\n")):
        if line.startswith("*"):
            section = line.split()[0].lower()
            size = int(line.split()[1]) if section == "*vertices" else size
        elif (cells := line.split()) and not line.startswith("%"):
            if section == "*vertices":
                vertices[cells[0]] = line if len(cells) > 1 else f"{line} {line}"
            elif section == "*matrix":
                matrix += cells
            elif section.endswith("list"):
                edges += [f"{cells[0]} {other}" for other in cells[1:]]
            elif section in ("*edges", "*arcs") and len(cells) > 1:
                edges.append(line)
            elif section != "*network":
                raise ValueError(f"the line {line[:40]!r} under {section} is not read")
    require_few_agents(name, size)
    if matrix or section == "*matrix":
        edges += [f"{a + 1} {b + 1}" for a, b in _links_in(matrix, size)]
    lines = list(vertices.values()) or [f"{n} {n}" for n in range(1, size + 1)]
    kind = "*arcs" if re.search(r"(?im)^\*arcs.*\n\s*\d", text) else "*edges"
    graph = networkx.parse_pajek([f"*vertices {len(lines)}", *lines, kind, *edges])
    if len(graph) != size:
        raise ValueError(f"it declares {size:,} vertices, and has {len(graph):,} distinct ones")
    return graph


def _links_in(
    cells: Sequence[str], size: int, form: str = "fullmatrix", diagonal: bool = True
) -> list[tuple[int, int]]:
    """The places that a matrix joins, each pair once. It may be given as one of its halves."""
    count = size * size if form == "fullmatrix" else size * (size + 1) // 2
    if len(cells) != (count := count - (0 if diagonal else size)) or not is_numeric(cells):
        raise ValueError(f"its matrix needs {count:,} numbers, and has {len(cells):,} entries")
    places = {
        "fullmatrix": product(range(size), repeat=2),
        "upperhalf": combinations_with_replacement(range(size), 2),
        "lowerhalf": ((a, b) for a in range(size) for b in range(a + 1)),
    }[form]
    given = zip((ends for ends in places if diagonal or ends[0] != ends[1]), cells, strict=True)
    return sorted({(min(ends), max(ends)) for ends, cell in given if number_in(cell)})


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s,]+', text)]


def ucinet(name: str, text: str) -> Any:
    """A matrix, a half of one, an edge list or a node list, of one kind of agent."""
    if len(parts := re.split(r"(?i)\bdata\s*:", text, maxsplit=1)) < 2:
        raise ValueError("it has no line `data:`")
    head, data = parts
    _, *lists = re.split(r"(?i)\b(?:(row|col(?:umn)?|level|matrix)\s+)?labels\s*:", head)
    named = [
        _words(own)
        for kind, own in zip(lists[::2], lists[1::2], strict=True)
        if (kind or "row").lower() not in ("level", "matrix")
    ]
    embedded, keys = re.search(r"(?i)labels\s+embedded", head), head.lower()
    labels = (
        [word for word in named[0] if not re.fullmatch("(?i)labels|embedded", word)]
        if named
        else []
    )
    sizes = dict(re.findall(r"\b(n[rcm]?)\s*[=\s]\s*(\d+)", keys))
    size = int(sizes.get("n") or sizes["nr"])
    require_few_agents(name, size)
    if (
        int(sizes.get("nm", 1)) > 1
        or int(sizes.get("nc", size)) != size
        or named[1:] not in ([], named[:1])
    ):
        raise ValueError("it has several matrices or two kinds of agent, and one network is needed")
    form = next(iter(re.findall(r"format\s*[=\s]\s*(\w+)", keys)), "fullmatrix")
    form = {
        "fm": "fullmatrix",
        "uh": "upperhalf",
        "lh": "lowerhalf",
        "el1": "edgelist1",
        "nl1": "nodelist1",
    }.get(form, form)
    rows = [row for line in data.split("\n") if (row := _words(line))]
    if form in ("edgelist1", "nodelist1"):
        if form == "edgelist1":
            ends = [(row[0], row[1]) for row in rows if not row[2:] or number_in(row[2])]
        else:
            ends = [(row[0], other) for row in rows for other in row[1:]]
        if embedded:
            return _declared(in_order(ends, labels), size)
        links = [(int(a) - 1, int(b) - 1) for a, b in ends]
    elif form in ("fullmatrix", "upperhalf", "lowerhalf"):
        cells = [cell for row in rows for cell in row]
        if embedded:
            labels, cells = rows[0], [cell for row in rows[1:] for cell in row[1:]]
            if [row[0] for row in rows[1:]] != labels:
                raise ValueError("its rows and its columns must have the same labels, in one order")
        links = _links_in(cells, size, form, not re.search(r"diagonal\s*[=\s]\s*absent", keys))
    else:
        raise ValueError(f"its format {form} is not read")
    graph = networkx.MultiGraph()
    graph.add_nodes_from((n, {"label": own}) for n, own in enumerate(labels or range(1, size + 1)))
    _declared(graph, size).add_edges_from(links)
    return _declared(graph, size)


def _declared(graph: Any, size: int) -> Any:
    if len(graph) != size:
        raise ValueError(f"it declares {size:,} agents, and names {len(graph):,}")
    return graph


def lgl(name: str, text: str) -> Any:
    """`# A`, and then a line for each neighbour of A, which may have a weight."""
    agents, links = [], []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("#"):
            (agent,) = line[1:].split()
            agents.append(agent)
        elif len(cells := line.split()) > 2 or not is_numeric(cells[1:]):
            raise ValueError(f"the line {line[:40]!r} is not a name and a weight")
        elif not cells[1:] or number_in(cells[1]):
            links.append((agents[-1], cells[0]))
    return in_order(links, agents)
