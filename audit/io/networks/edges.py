"""An edge list: which row is a header, and which columns hold the two ends and the weight."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx

from audit.io.networks.cells import Rows, is_fraction, is_numeric, number_in
from audit.io.networks.links import Links, NetworkOptions, from_graph
from audit.io.tables.columns import plain_name
from audit.io.tables.headers import MISSING, is_index
from audit.io.tables.spellings import natural, near_miss
from audit.io.tables.table import fold, is_column_number
from mechanisms.errors import InputError, unknown

_ENDS = (
    ("source|src|from|sender|origin", "target|dst|dest|destination|to|receiver"),
    (
        "(source|src|from|sender|origin|start|:start|tail|ego|parent).*|.*(source|src|from)|fbus",
        "(target|dst|dest|to|receiver|end|:end|head|alter|child).*|.*(target|dst|to)|tbus",
    ),
    (
        r"(end)?(node|agent|vertex|user|id|gene|v|x)s?\W?[1a]|u",
        r"(end)?(node|agent|vertex|user|id|gene|v|x)s?\W?[2b]|v",
    ),
    ("i|row", "j|col|column"),
)
_WEIGHT = re.compile(r"(edge|link)?(weights?|w|wt|value|strength|count|connected|linked)|link|v3|2")
_OTHER = re.compile(r"(edge|link|row)?\.?(id|index|key|no|number|type|label|time\w*|date)|x")
_NO_NUMBER = (*MISSING, "inf", "#div/0!", "#ref!", "#value!", "#name?", "#num!")
_CHOOSE = "Name the two columns of agents, as in --network-columns {},{}"


class _Columns(NamedTuple):
    source: int
    target: int
    weight: int | None = None


def named_ends(top: Sequence[str]) -> tuple[int, int] | None:
    """The places of a header's source and target, if it names just one of each."""
    for patterns in _ENDS:
        found = [
            [p for p, cell in enumerate(top) if re.fullmatch(own, fold(cell))] for own in patterns
        ]
        if len(found[0]) == len(found[1]) == 1 and found[0] != found[1]:
            return found[0][0], found[1][0]
    return None


def from_edges(name: str, rows: Rows, options: NetworkOptions) -> Links:
    """A link of weight 0 is none. The agents are in the natural order of their names."""
    notes: list[str] = []
    header = options.header
    if header is None:
        header = _is_header(name, rows, options, notes)
    top, rows = (rows[0][1], rows[1:]) if header else ([], rows)
    if not rows:
        raise InputError(f"{name} is empty: it has a header and no links")
    top = [] if len(top) != len(rows[0][1]) and not named_ends(top) else top
    for n, row in rows:
        if len(row) != len(top or rows[0][1]) or len(row) < 2:
            raise InputError(
                f"{name}, row {n}: an edge needs two agents, and as many cells as the rest. If "
                "each row lists an agent's neighbours, pass --network-layout adjacency-list"
            )
    table = [list(column) for column in zip(*(row for _, row in rows), strict=True)]
    columns = _columns(name, top, table, options, notes)
    if not (options.columns or named_ends(top)):
        _require_no_matrix(name, table, columns)
    ends = [_names(name, rows, table[place]) for place in columns[:2]]
    weights = [None] * len(rows) if columns.weight is None else table[columns.weight]
    graph = networkx.MultiGraph()
    graph.add_nodes_from(sorted({*ends[0], *ends[1]}, key=natural))
    graph.add_weighted_edges_from(zip(*ends, weights, strict=True))
    if not options.keep_case:
        require_one_spelling(name, list(graph))
    words = [label for label in graph if not is_numeric([label])]
    if words and 4 * len(words) < len(graph):
        notes.append(f"Most agents are numbered, and {words[0]!r} was read as an agent too.")
    links = from_graph(graph, name, "an edge list")
    links.notes[:0] = notes
    return links


def _require_no_matrix(name: str, table: list[list[str]], columns: _Columns) -> None:
    """A matrix that has lost a row or a column must not pass for a list of edges."""
    ends = {*table[columns.source], *table[columns.target]}
    wide = len(table) > 5 or (len(table) > 3 and len(ends) < 3 < len(table[0]))
    if 2 * sum(map(is_fraction, ends)) >= len(ends) or (wide and all(map(is_numeric, table[1:]))):
        raise InputError(
            f"{name} has {len(table[0])} rows of {len(table)} cells, but a matrix must be square, "
            f"so it may be cut short. It can be read as edges too. {_CHOOSE.format(1, 2)}"
        )


def require_one_spelling(name: str, labels: Sequence[str]) -> None:
    """Refuse two names that differ only by a slip."""
    if both := near_miss(labels):
        raise InputError(
            f"{name}: {both[0]!r} and {both[1]!r} look like one agent. Spell them alike, or pass "
            "--keep-case if they are two"
        )


def _names(name: str, rows: Rows, cells: Sequence[str]) -> list[str]:
    names = {cell: plain_name(cell) for cell in set(cells)}
    numbered = is_numeric(cell for cell in names if cell.lower() not in _NO_NUMBER)
    for (n, _), cell in zip(rows, cells, strict=True):
        if not cell or (numbered and not is_numeric([cell])):
            raise InputError(f"{name}, row {n}: an edge needs two agents, and one is missing")
    return [names[cell] for cell in cells]


def _is_header(name: str, rows: Rows, options: NetworkOptions, notes: list[str]) -> bool:
    (n, top), body = rows[0], [row for _, row in rows[1:]]
    agents, shown = {cell for row in body for cell in row}, " ".join(top[:4])
    ends = named_ends(top)
    if ends and not {top[end] for end in ends} & agents:
        return True
    if options.columns and set(options.columns) <= set(top) and not is_numeric(options.columns):
        return True
    if not body:
        return False
    if is_numeric(top):
        return _has_counts(name, rows, notes)
    words = [place for place, cell in enumerate(top) if not is_numeric([cell])]
    over_numbers = any(is_numeric(row[p] if p < len(row) else "" for row in body) for p in words)
    if not top[0] or len(top) > len(body[0]) or (over_numbers and not set(top[:2]) & agents):
        if top[0]:
            notes.append(f"Row {n}, {shown}, was taken for a header.")
        return True
    if not set(top) & agents and not options.largest_part:
        raise InputError(
            f"{name}, row {n}: {top[0]!r} and {top[1]!r} are disconnected from the rest. If that "
            "row is a header, pass --network-header. If it is a link, --largest-part drops it"
        )
    return False


def _has_counts(name: str, rows: Rows, notes: list[str]) -> bool:
    """Whether a first row of numbers counts the agents and the links. It may be pandas' header."""
    (n, top), body = rows[0], [row for _, row in rows[1:]]
    agents = {number_in(cell) for row in body for cell in row[:2]}
    size, count = number_in(top[0]), number_in(top[-1])
    shown, shaped = ",".join(top), len(top) == 2 or (len(top) == 3 and top[0] == top[1])
    if shaped and (size, count) == (len(agents), len(body)):
        notes.append(
            f"Row {n}, {shown}, was taken for the numbers of agents and links. If it is a link, "
            "pass --no-network-header."
        )
        return True
    beyond = size >= max(agents) and (count == len(body) or count > size + 1)
    if len(top) != len(body[0]) or (shaped and beyond and count not in agents):
        raise InputError(
            f"{name}, row {n}: {shown} looks like the numbers of agents and links, but "
            f"{len(agents):,} agents and {len(body):,} links follow, so the file may be cut short. "
            "Pass --network-header to skip that row, or --no-network-header if it is a link"
        )
    repeated = any(sorted(row[:2]) == ["0", "1"] for row in body)
    if top == [str(place) for place in range(len(top))] and not repeated:
        if not is_numeric(cell for row in body for cell in row[:2]) and not {0, 1} & agents:
            return True
        notes.append(
            f"Row {n}, {shown}, was read as a link, but it may be the header that pandas writes. "
            "Pass --network-header if it is a header, or --no-network-header if it is a link."
        )
    return False


def _columns(
    name: str, top: list[str], table: list[list[str]], options: NetworkOptions, notes: list[str]
) -> _Columns:
    weights = [place for place, cell in enumerate(top) if _WEIGHT.fullmatch(fold(cell))]
    if options.columns:
        places = [_place(name, cell, top, len(table)) for cell in options.columns]
        return _Columns(*places[:3]) if len(places) > 2 else _Columns(*places[:2])
    if top and not named_ends(top):
        fitting = [
            place
            for place, cell in enumerate(top)
            if not (is_index(cell) or _OTHER.fullmatch(fold(cell)) or place in weights)
            and not any(map(is_fraction, table[place]))
        ]
        if len(fitting := [0, 1] if len(top) == 2 else fitting) != 2:
            raise InputError(
                f"{name}: its header, {','.join(top[:8])}, does not say which columns are the ends "
                f"of a link. {_CHOOSE.format(*top[-2:])}"
            )
        if len(top) > 2:
            notes.append(f"The links join {top[fitting[0]]} and {top[fitting[1]]}.")
        ends = fitting[0], fitting[1]
    elif top:
        ends = named_ends(top) or (0, 1)
    else:
        return _guessed(name, table, notes)
    return _Columns(*ends, next((place for place in weights if place not in ends), None))


def _place(name: str, column: str, top: list[str], width: int) -> int:
    names = [fold(cell) for cell in top]
    if fold(column) in names:
        return names.index(fold(column))
    if not is_column_number(column, width):
        raise InputError(
            f"{name}: {unknown('column', column, top or map(str, range(1, width + 1)))}"
        )
    return int(column) - 1


def _guessed(name: str, table: list[list[str]], notes: list[str]) -> _Columns:
    """With no header, the ends come first, unless they follow an index or enclose a relation."""
    numeric, kinds = [is_numeric(column) for column in table], [set(column) for column in table]
    if len(table) == 2:
        return _Columns(0, 1)
    apart = not numeric[1] and not kinds[1] & (kinds[0] | kinds[2]) and numeric[0] == numeric[2]
    if apart and (kinds[0] & kinds[2] or len(kinds[1]) == 1 < len(kinds[2])):
        notes.append("The second column was taken for the kind of each link.")
        return _Columns(0, 2)
    first = [number_in(cell) for cell in table[0]]
    counts = first[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(first))
    if counts and len(first) > 2 and not any(map(is_fraction, kinds[2])):
        graph = networkx.Graph(zip(table[1], table[2], strict=True))
        if not (numeric[1] or numeric[2]):
            notes.append("The first column was taken for a saved index.")
            return _Columns(1, 2, 3 if len(table) > 3 and numeric[3] else None)
        simple = len(graph.edges) == len(first) and not networkx.number_of_selfloops(graph)
        if simple and len(kinds[2]) > 1 and networkx.is_connected(graph):
            raise InputError(
                f"{name}: its first column counts the rows, and may be a saved index. "
                f"{_CHOOSE.format(2, 3)} if it is, or --network-columns 1,2 if it holds agents"
            )
    weights = {number_in(cell) for cell in kinds[2] if cell}
    if not is_numeric(filter(None, kinds[2])) or (weights == {0} and "" not in kinds[2]):
        return _Columns(0, 1)
    if 0 in weights:
        notes.append("The third column was taken for weights. If not, pass --network-columns 1,2.")
    return _Columns(0, 1, 2)
