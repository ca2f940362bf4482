"""Tells the formats of text apart, and splits plain text into rows of cells."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import networkx

from audit.io.networks import documents, lists, social
from audit.io.networks.cells import Rows
from audit.io.networks.edges import named_ends, require_one_spelling
from audit.io.networks.grids import from_grid
from audit.io.networks.links import Links, NetworkOptions, from_graph
from audit.io.tables.columns import clean_name
from audit.io.tables.delimited import separator_of, split_rows, words_of
from mechanisms.errors import InputError

_COMMENTS = r"(?:[ \t]*(?:[#%].*|//.*)?\n)*\s*"
_SYNTAXES: dict[str, tuple[str, tuple[str, ...], Callable[[str, str], Any]]] = {
    "GEXF": (r"\s*(?=<)[\s\S]*?<gexf", (".gexf",), documents.gexf),
    "GraphML": (r"\s*<[?!g]", (".graphml", ".xml"), documents.graphml),
    "GML": (_COMMENTS + r"(?:(?:Creator|Version).*\n\s*)*graph\s*\[", (".gml",), documents.gml),
    "Pajek": (
        r"(?:.*\n){0,20}?" + _COMMENTS + r"(?i:\*(?:vertices\s+\d|network))",
        (),
        social.pajek,
    ),
    "UCINET's DL": (
        r"\s*(?i:dl[\s,][\s\S]*?\bn[rcm]?\s*[=\s]\s*\d[\s\S]*?data\s*:)",
        (".dl",),
        social.ucinet,
    ),
    "LGL": (r"# \S+\n(?:(?:# \S+|[^\s,;|]+)\n)*[^#\s,;|]+\n# \S+\n", (".lgl",), social.lgl),
    "DIMACS": (r"(?:(?:c(?:[ \t].*)?)?\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d", (), lists.dimacs),
    "METIS": (r"(?!)", (".graph", ".metis"), lists.metis),
    "Graphviz": (
        _COMMENTS
        + r'(?:(?:strict\s+)?(?:di)?graph\b[^\n,]*\s*\{|(?:"[^"]*"|[\w.]+) *-[->] *["\w])',
        (".dot", ".gv"),
        lists.graphviz,
    ),
    "graph6": (">>graph6<<|>>sparse6<<", (".g6", ".s6"), lists.graph6),
}
_UNDECLARED = ("Graphviz", "LGL")
"""In these a name makes an agent, so that a slip makes one more."""
_ATTRIBUTES = re.compile(r"[ \t,;|](\{.*\})[ \t]*$")
_WEIGHT = re.compile(r"""['"]weight['"]: (?:np\.\w+\()?([^,)}]+)""")


def parsed(name: str, form: str, parse: Callable[[], Any]) -> Any:
    """What a parser gives, or an error that names the file."""
    try:
        return parse()
    except InputError:
        raise
    except Exception as error:  # parsers have no one error for a damaged file
        raise InputError(
            f"{name} is not valid {form}, and may be cut short or damaged: {error}"
        ) from None


def from_text(name: str, suffix: str, text: str, options: NetworkOptions) -> Links:
    """Its first lines decide the format, and its extension only where they do not."""
    start = text[:20_000]
    forms = [form for form, (mark, *_) in _SYNTAXES.items() if re.match(mark, start)]
    forms += [form for form, (_, suffixes, _) in _SYNTAXES.items() if suffix in suffixes]
    if forms and not options.layout:
        graph = parsed(name, forms[0], lambda: _SYNTAXES[forms[0]][2](name, text))
        if forms[0] in _UNDECLARED and not options.keep_case:
            require_one_spelling(name, [str(agent) for agent in graph])
        return from_graph(graph, name, forms[0])
    listed = suffix in (".adjlist", ".sif") or re.match(r"#.*\n# GMT ", text)
    if options.layout == "adjacency-list" or (listed and not options.layout):
        return _of_neighbours(name, suffix, text, options)
    rows, heading, separator = _rows(name, text)
    _require_all_links(name, text, len(rows))
    if heading and rows and len(heading) == len(rows[0][1]) and not named_ends(rows[0][1]):
        rows.insert(0, (rows[0][0] - 1, heading))
    if re.match(r"%\s*bip\b", text):  # KONECT numbers each side from 1
        rows = [(n, [f"left {row[0]}", *(f"right {end}" for end in row[1:2])]) for n, row in rows]
    if separator != "," and options.header is None and rows and rows[0][1][:2] == ["0", "1"]:
        options = replace(options, header=False) if len(rows[0][1]) < 4 < len(rows) else options
    return from_grid(name, rows, options)


def _rows(name: str, text: str) -> tuple[Rows, list[str], str]:
    """The cells, the header if that is in a comment, and the separator."""
    lines, weights, comments = text.split("\n"), {}, []
    for place, line in enumerate(lines):
        if re.match(r"\s*([#%]|//|sep=)", line):
            if place < 50 and not any(lines[:place]):
                comments.append(line)
            line = ""
        elif "#" in line and '"' not in line:
            line = re.sub(r"\s+#(\s.*|[^\d,;\t][^,;\t]*)?$", "", line)
        if attributes := _ATTRIBUTES.search(line):  # as networkx writes them
            weight = _WEIGHT.search(attributes[1])
            weights[place], line = weight[1] if weight else "", line[: attributes.start()]
        if "(" in line and '"' not in line:  # a tuple is one name
            line = re.sub(r"(?<![^\s,;|])\((?:[^()]|\([^()]*\))*\)(?![^\s,;|])", r'"\g<0>"', line)
        lines[place] = line
    separator = separator_of(text := "\n".join(lines))
    cells = map(words_of, lines) if separator == " " else split_rows(name, text, separator)
    rows = [
        (n, list(map(clean_name, row))) for n, row in enumerate(cells, 1) if "".join(row).strip()
    ]
    for n, row in rows if weights else ():
        if len(row) > 2:
            raise InputError(
                f"{name}, row {n}: its names hold spaces. Write it with delimiter=',' or as GraphML"
            )
        row.append(weights.get(n - 1, ""))
    last = comments[-1].strip().lstrip("#%/") if comments else ""
    heading = [
        clean_name(cell) for cell in re.split(r"[,;]" if "," in last else r"\s+", last.strip())
    ]
    return rows, heading if named_ends(heading) else [], separator


def _require_all_links(name: str, text: str, rows: int) -> None:
    """KONECT counts the rows in its second line, and SNAP in a comment."""
    pattern = r"%\s*(?:a?sym|bip)\b.*\n%\s*(\d+)\s|(?:#.*\n)*?#\s*Nodes: *\d+\s+Edges: *(\d+)"
    if (found := re.match(pattern, text[:20_000])) and rows < int(found[1] or found[2]):
        raise InputError(
            f"{name} declares {int(found[1] or found[2]):,} links and has {rows:,}, so it may "
            "be cut short. If you left links out on purpose, delete the comment that counts them"
        )


def _of_neighbours(name: str, suffix: str, text: str, options: NetworkOptions) -> Links:
    form = "SIF" if suffix == ".sif" else "an adjacency list"
    if "{" in text:
        graph = parsed(name, form, lambda: networkx.parse_multiline_adjlist(iter(text.split("\n"))))
        return from_graph(graph, name, form)
    cells = [[row[0].removesuffix(":"), *row[1:]] for _, row in _rows(name, text)[0]]
    graph = lists.of_neighbours(row[:1] + row[1 + (suffix == ".sif") :] for row in cells)
    if not options.keep_case:
        require_one_spelling(name, list(graph))
    return from_graph(graph, name, form)
