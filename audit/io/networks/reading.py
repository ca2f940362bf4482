"""Reads a network from a file by what that holds, or from a graph, an array or a DataFrame."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from audit.io.arrays import FORMATS, read_arrays
from audit.io.networks.documents import json_graph
from audit.io.networks.grids import from_grid
from audit.io.networks.links import Links, NetworkOptions, from_graph, network_of
from audit.io.networks.matrices import from_matrix
from audit.io.networks.text import from_text, parsed
from audit.io.tables import typed
from audit.io.tables.columns import clean_name, trimmed
from audit.io.tables.headers import is_index
from audit.io.tables.table import Table
from audit.io.tables.workbook import choose_sheet, sheet_rows
from audit.io.text import MOST_BYTES, decoded, marked_encoding
from audit.io.unpacking import Content, unpacked
from mechanisms.errors import InputError, unknown
from mechanisms.networks.network import Network

_MOST_CELLS = 25_000_000


def read_network(path: Path, options: NetworkOptions | None = None) -> Network:
    """The file may be compressed."""
    options = options or NetworkOptions()
    links = _from_file(unpacked(path, MOST_BYTES), options)
    return network_of(links, str(path), bool(options.largest_part))


def network_from(value: Any, name: str, options: NetworkOptions) -> Network:
    """A networkx graph; or a matrix or an edge list, as an array or a DataFrame."""
    if hasattr(value, "is_directed"):
        links = from_graph(value, name, "a graph")
    elif hasattr(value, "iloc") and value.ndim == 2:
        square = value.shape[0] == value.shape[1] and set(value.index) == set(value.columns)
        frame = value.rename_axis("Unnamed: 0").reset_index() if square else value
        links = _from_table(typed.from_object(name, frame), options)
    elif hasattr(value, "columns"):
        links = _from_table(typed.from_object(name, value), options)
    else:
        array = (
            value if sparse.issparse(value) else parsed(name, "array", lambda: np.asarray(value))
        )
        links = _from_array(name, array, options)
    return network_of(links, name, bool(options.largest_part))


def _from_file(content: Content, options: NetworkOptions) -> Links:
    name = content.name
    if content.kind in FORMATS:
        return _from_arrays(name, read_arrays(content, MOST_BYTES), options)
    if content.kind in ("parquet", "feather"):
        return _from_table(typed.open_arrow(content), options)
    if content.kind == "xlsx":
        sheet, notes = choose_sheet(content, options.sheet, "--network-sheet")
        cells = list(sheet_rows(content, sheet))
        width = max(map(len, cells), default=0)
        padded = ([*map(clean_name, row), *[""] * (width - len(row))] for row in cells)
        links = from_grid(name, list(enumerate(padded, 1)), options)
    else:
        text, notes = _text(content)
        if content.suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
            links = _from_json(name, typed.parse_json(name, text), options)
        else:
            links = from_text(name, content.suffix, text, options)
    links.notes[:0] = notes
    return links


def _text(content: Content) -> tuple[str, list[str]]:
    data = content.file.read_bytes()
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with suppress(LookupError, UnicodeError):
            data = data.decode(declared[1].decode().lower().replace("utf-16", "utf-8")).encode()
    if b"\0" in data[:2000] and not marked_encoding(data):
        raise InputError(f"{content.name} is binary, and in no format that privaudit reads")
    text, notes = decoded(data, Path(content.name))
    if "\0" in text:
        raise InputError(f"{content.name} is binary or damaged: it holds a null character")
    return text, notes


def _from_json(name: str, document: Any, options: NetworkOptions) -> Links:
    if (graph := parsed(name, "JSON of a graph", lambda: json_graph(document))) is not None:
        return from_graph(graph, name, "JSON of a graph")
    if isinstance(document, dict) and "columns" not in document:
        tables = {
            k: v
            for k, v in document.items()
            if v and isinstance(v, list) and isinstance(v[0], list | dict)
        }
        document = tables[_chosen(name, tables, options)] if tables else document
    return _from_table(typed.from_json(name, document), options)


def _chosen(name: str, found: Mapping[str, Any], options: NetworkOptions) -> str:
    if options.sheet is not None and options.sheet not in found:
        raise InputError(f"{name}: {unknown('array', options.sheet, found)}")
    if options.sheet is None and len(found) != 1:
        raise InputError(
            f"{name} holds several arrays ({', '.join(found)}). Choose one with --network-sheet"
            if found
            else f"{name} holds no matrix and no list of edges"
        )
    return next(iter(found)) if options.sheet is None else options.sheet


def _from_arrays(name: str, arrays: Mapping[str, Any], options: NetworkOptions) -> Links:
    fitting = {key: a for key, a in arrays.items() if a.ndim == 2 and min(a.shape) > 1}
    square = {key: a for key, a in fitting.items() if a.shape[0] == a.shape[1]}
    key = _chosen(name, arrays if options.sheet or len(arrays) == 1 else square or fitting, options)
    links = _from_array(name, arrays[key], options)
    if len(arrays) > 1:
        links.notes.insert(0, f"Of its {len(arrays)} arrays, only {key} was read.")
    return links


def _from_array(name: str, array: Any, options: NetworkOptions) -> Links:
    if array.dtype.names:
        return _from_table(typed.from_arrays(name, {"": array}, None), options)
    if array.ndim != 2 or (sparse.issparse(array) and array.shape[0] != array.shape[1]):
        raise InputError(
            f"{name} has the shape {array.shape}, but a network is a square matrix or edge list"
        )
    if sparse.issparse(array) or (array.shape[0] == array.shape[1] > 3 and not options.layout):
        return from_matrix(name, array)
    array = (
        array.T if len(array) == 2 and array.shape[1] > 3 else array
    )  # as PyTorch Geometric has it
    return _from_table(typed.from_arrays(name, {"": array}, None), options)


def _from_table(table: Table, options: NetworkOptions) -> Links:
    rows = [] if table.numbered else [(0, list(map(clean_name, table.header)))]
    for numbers, arrays in table.batches():
        if (len(rows) + len(numbers)) * len(arrays) > _MOST_CELLS:
            raise InputError(f"{table.name} has more than the limit of {_MOST_CELLS:,} cells")
        columns = ([_cell(value) for value in trimmed(array).to_pylist()] for array in arrays)
        rows += zip(numbers.tolist(), map(list, zip(*columns, strict=True)), strict=True)
    order = sorted(range(len(table.header)), key=lambda place: not is_index(table.header[place]))
    rows = [(n, [row[place] for place in order]) for n, row in rows]  # Parquet has an index last
    return from_grid(table.name, rows, replace(options, header=not table.numbered))


def _cell(value: object) -> str:
    return (
        "" if value is None else clean_name(str(tuple(value) if isinstance(value, list) else value))
    )
