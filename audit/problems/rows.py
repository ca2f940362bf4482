"""A data set's rows, from a file or from scikit-learn."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audit.io.tables.columns import Columns, Missing, Names, read_columns
from audit.io.tables.decimals import NotANumberError
from audit.io.tables.headers import is_index
from audit.io.tables.lists import list_columns, spread
from audit.io.tables.opening import open_table
from audit.io.tables.table import Table, TableOptions, fold
from audit.io.tables.typed import from_object
from audit.problems.bundled import BUNDLED, is_bundled
from audit.problems.features import (
    MOST_FEATURES,
    counts_rows,
    encoded,
    require_distinct,
    text_columns,
)
from audit.problems.objects import OBJECT_NAMES
from audit.scenarios.scenario import DataSpec
from mechanisms.arrays import Array
from mechanisms.errors import InputError, unknown

_PERSON = "patient|subject|subj|person|participant|user|customer|client|member|student|speaker"
_IDENTIFIER = re.compile(
    rf"({_PERSON})[.#-]?(id|no|nr|nbr|num|number|code|name)?\.?|[pu]?id|name|mrn|ssn|e-?mail"
)
"""The heading of a column, once it is folded."""
_ADVICE = ". To leave out the rows with missing values, pass --drop-missing"


@dataclass(frozen=True)
class Rows:
    """`owners` is each row's place in `agents`, if the file says who holds it."""

    feature_names: list[str]
    features: Array
    targets: Array
    agents: list[str] | None
    owners: np.ndarray | None
    notes: list[str]
    persons: Names | None = None
    target_name: str = "target"


def read_rows(spec: DataSpec, folder: Path, given: Any = None) -> Rows:
    """Every column but the agent's and the target is a feature, unless the scenario picks them.

    `given` is a DataFrame or an array that stands for the file.
    """
    if given is None and is_bundled(spec.file) and not (folder / spec.file).exists():
        return _bundled(spec)
    table = _table(spec, folder, given)
    target = _target(table, spec.target_column)
    owner = [] if spec.agent_column is None else [table.column(spec.agent_column)]
    person = [] if spec.person_column is None else [table.column(spec.person_column)]
    places, notes = _features(table, spec, target, owner + person)
    notes += [] if person else _hint(table, owner)
    asked = {table.column(name) for name in spec.categories or ()} & set(places)
    words, classes = [*text_columns(table, set(places) - asked), *asked], spec.model == "logistic"
    numbers = [place for place in places if place not in words] + ([target] if not classes else [])
    names = words + list(dict.fromkeys(owner + person)) + ([target] if classes else [])
    missing = Missing((), names if spec.keep_na else [], bool(spec.drop_missing), _ADVICE)
    features: dict[str, Array] = {}
    try:
        columns = read_columns(table, numbers, names, missing, spec.decimal_comma)
        for place in places:
            name = table.header[place]
            if place in words:
                own, said = encoded(table, columns, place, place in asked)
                features, notes = features | own, [*notes, *said]
            elif not spec.features and counts_rows(name, columns.numbers[place]):
                notes.append(f"The column {name} counts the rows, and was left out.")
            else:
                features[name] = columns.numbers[place]
    except NotANumberError as error:
        raise InputError(
            f"{error}. If that column is not a feature, leave it out with --drop. If it holds "
            "categories, name it with --category"
        ) from None
    _require_features(table, len(features))
    if columns.dropped:
        notes.append(f"Rows with a missing value were dropped: {columns.dropped:,}.")
    for place in owner:
        _check_names(table, columns, place, "agent")
    for place in person:
        _check_names(table, columns, place, "person")
    if classes and (count := len(columns.names[target].labels)) != 2:
        raise InputError(
            f"{table.name}, column {table.header[target]!r}: logistic regression "
            f"needs 2 classes, and it has {count}"
        )
    targets = columns.names[target].codes.astype(np.float64) if classes else columns.numbers[target]
    agents = columns.names[owner[0]].labels if owner else None
    if agents and owner == person and not spec.show_values:
        agents = [str(number) for number in range(1, len(agents) + 1)]
        notes.append(
            "Each agent is one person, so the agents are numbered in place of their names."
        )
    return Rows(
        feature_names=list(features),
        features=np.column_stack(list(features.values())),
        targets=targets,
        agents=agents,
        owners=columns.names[owner[0]].codes if owner else None,
        notes=notes,
        persons=columns.names[person[0]] if person else None,
        target_name=table.header[target],
    )


def _hint(table: Table, owner: list[int]) -> list[str]:
    """For a column that looks like a person's identifier."""
    for place, name in enumerate(table.header):
        if place not in owner and _IDENTIFIER.fullmatch(fold(name)):
            return [
                f"The column {name} looks like a person's identifier. If it is one, name it with "
                "--person-column. A claim for one row says little of a person who has several."
            ]
    return []


def _table(spec: DataSpec, folder: Path, given: Any) -> Table:
    if given is not None:
        table = from_object(spec.file, given)
    elif spec.file in OBJECT_NAMES:
        raise InputError(f"this scenario was made with {spec.file} from Python; give it --data")
    elif not (folder / spec.file).exists() and not Path(spec.file).suffix:
        raise InputError(
            f"there is no file {spec.file}, and it is an {unknown('data set', spec.file, BUNDLED)}"
        )
    else:
        wanted = [
            name for name in (spec.target_column, spec.agent_column, spec.person_column) if name
        ]
        options = TableOptions(spec.encoding, spec.header, spec.sheet, wanted=wanted)
        table = open_table(folder / spec.file, options)
    for place in reversed(list_columns(table)):
        if (name := table.header[place]) not in spec.drop and not spec.features:
            table = spread(table, place, partial("{}[{}]".format, name))
    return table


def _target(table: Table, name: str | None) -> int:
    if table.target is not None and name in (None, "label", "target"):
        return table.target
    if name is None:
        raise InputError(
            f"name the target column of {table.name} with --target-column: one of "
            f"{', '.join(filter(None, table.header[:30]))}"
        )
    return table.column(name)


def _features(
    table: Table, spec: DataSpec, target: int, owner: list[int]
) -> tuple[list[int], list[str]]:
    """The places of the features, and notes on the columns that are left out."""
    taken, notes = {target, *owner, *map(table.column, spec.drop)}, list(table.notes)
    if target in owner or taken & set(map(table.column, spec.features)):
        raise InputError(
            "a column can be only one of the agent or person, the target, a feature and dropped"
        )
    rest = [place for place in range(len(table.header)) if place not in taken]
    labels = [place for place in rest if is_index(table.header[place])]
    places = list(dict.fromkeys(map(table.column, spec.features)))
    if labels and not places:
        names = ", ".join(table.header[place] or f"number {place + 1}" for place in labels)
        notes.append(f"Columns with no name, or with a saved index, were left out: {names}.")
    if spec.drop:
        notes.append(f"These columns were dropped as asked: {', '.join(spec.drop)}.")
    places = places or [place for place in rest if place not in labels]
    _require_features(table, len(places))
    for place in places:
        table.find(table.header[place])  # which refuses two columns of one name
    return places, notes


def _require_features(table: Table, count: int) -> None:
    if not 0 < count <= MOST_FEATURES:
        raise InputError(f"{table.name} must have 1 to {MOST_FEATURES:,} features, not {count:,}")


def _check_names(table: Table, columns: Columns, place: int, what: str) -> None:
    """Refuse a name that comes from a slip of the keyboard, or from a row of totals."""
    require_distinct(table, columns, place, what)
    names = columns.names[place]
    for code, (label, count) in enumerate(zip(names.labels, np.bincount(names.codes), strict=True)):
        if fold(label).rstrip(".") in ("total", "totals", "grandtotal", "sum") and count == 1:
            why = f"{label!r} looks like a row of totals. Take it out"
            raise table.fault(columns.rows[np.argmax(names.codes == code)], place, why)


def _bundled(spec: DataSpec) -> Rows:
    from sklearn import datasets

    if spec.agent_column or spec.person_column or spec.target_column not in (None, "target"):
        raise InputError(f"{spec.file} has its own target, and no agent column or person column")
    found = getattr(datasets, "load_" + spec.file.removeprefix("sklearn:").replace("-", "_"))()
    names = [str(name) for name in found.feature_names]
    for name in (*spec.features, *spec.drop):
        if name not in names:
            raise InputError(unknown("column", name, names))
    kept = [name for name in spec.features or names if name not in spec.drop]
    targets, notes = found.target.astype(np.float64), []
    if spec.model == "logistic" and len(np.unique(targets)) != 2:
        targets = (targets >= np.median(targets)).astype(np.float64)
        notes.append("The target has more than two values, and was split at its median.")
    return Rows(
        kept, found.data[:, [names.index(name) for name in kept]], targets, None, None, notes
    )
