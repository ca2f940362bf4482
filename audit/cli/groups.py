"""Groups of options that several commands take together."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from audit.cli import options as o

_Command = TypeVar("_Command", bound=Callable[..., None])

OUTPUT = {"json": o.Json, "no_report": o.NoReport}
PROOF = {"require_proof": o.RequireProof, "curvature": o.Curvature}
NETWORK = {
    "network": o.NetworkName,
    "largest_part": o.LargestPart,
    "network_layout": o.NetworkLayout,
    "network_header": o.NetworkHeader,
    "network_columns": o.NetworkColumns,
    "network_sheet": o.NetworkSheet,
    "keep_case": o.KeepCase,
}
DATA = {
    "file": o.DataFile,
    "agent_column": o.AgentColumn,
    "person_column": o.PersonColumn,
    "target_column": o.TargetColumn,
    "attribute": o.Attribute,
    "drop": o.Drop,
    "categories": o.Category,
    "drop_missing": o.DropMissing,
    "model": o.Model,
    "split": o.Split,
    "clip": o.Clip,
    "encoding": o.Encoding,
    "header": o.Header,
    "sheet": o.Sheet,
    "decimal_comma": o.DecimalComma,
    "keep_na": o.KeepNa,
}


def taking(*groups: Mapping[str, Any]) -> Callable[[_Command], _Command]:
    """Gives a command these options, which it receives in `**shared`. All default to None."""

    def extend(command: _Command) -> _Command:
        signature, kind = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        more = {name: option for group in groups for name, option in group.items()}
        own = [each for each in signature.parameters.values() if each.name != "shared"]
        own += [inspect.Parameter(name, kind, default=None, annotation=more[name]) for name in more]
        command.__annotations__ |= more
        vars(command)["__signature__"] = signature.replace(parameters=own)
        return command

    return extend


def flattened(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A command's own options together with the shared ones."""
    own = {name: value for name, value in arguments.items() if name != "shared"}
    return own | dict(arguments.get("shared", {}))
