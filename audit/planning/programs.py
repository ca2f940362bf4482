"""From the settings of `verify_program` to a plan, and from its worst pair to a scenario."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from audit.io.stored_values import restored, stored
from audit.io.user_code import find_value, home_of, split_reference
from audit.planning.experiment import Experiment
from audit.planning.plan import Plan, graph_of
from audit.planning.saving import path_from
from audit.planning.threats import resolve_threat
from audit.runtime.exits import without_exit
from audit.scenarios.files import read_scenario
from audit.scenarios.program_spec import ProgramSpec, parse_program_spec
from audit.scenarios.scenario import AdversarySpec, Settings
from audit.scripts.discovery import Script, discovered, may_be_marked
from audit.scripts.marked import MarkedProgram
from audit.scripts.views import Observer
from audit.sources.program import Program
from mechanisms.errors import InputError
from reports.results import Result

LINKS = "the links that its marks show"
_FORMAT = 2
_LATER_KEYS = ("adversaries", "target", "epsilon_map", "require_proof")


@without_exit()
def plan_program(settings: Mapping[str, Any], folder: Path = Path()) -> Plan:
    """The `function`, the `pairs` and `around` are values, or names such as "file.py:name"."""
    given = {key: value for key, value in settings.items() if value is not None}
    function, pairs, around = (given.pop(key, None) for key in ("function", "pairs", "around"))
    spec = parse_program_spec(given)
    function, label, home = function_named(function, folder)
    if (around is None) != (spec.bound is None):
        raise InputError("a search needs both an input to search around, and a bound on its change")
    if isinstance(around, str):
        around = find_value(around, "input", folder)
    if not (pairs := _pairs(pairs, folder)) and around is None:
        raise InputError(
            "give adjacent inputs as pairs=[(a, b)], or one input and a bound on its change as "
            "around=a, bound=1.0"
        )
    parts, script = (function, pairs, around, spec, home), _script(function, pairs, around, spec)
    sizes: dict[str, Any] = {"trials": 1, "width": 1, "seed": spec.seed}
    source = Program(*parts, iterations=1, **sizes)
    if script:
        observers = _observers(script, spec, pairs)
        source = MarkedProgram(*parts, script, observers, iterations=script.rounds, **sizes)
    scenario = Settings(
        title="Is the claimed ε true?",
        checks=["epsilon"],
        trials=1,
        iterations=source.iterations,
        seed=spec.seed,
        confidence=spec.confidence,
        require_proof=spec.require_proof,
    )
    result = Result(
        mechanism="program", label=label, parameters={}, claimed_epsilon=source.claim().epsilon
    )
    described = {"function": f"{home[0].name}:{label}" if home else label}
    fields: dict[str, Any] = {"delta": None, "scenario": described | _keys_of(spec)}
    fields |= {"source": "script" if script else "program"}
    target = source.network.position(spec.target) if spec.target else 0
    return Plan(
        [Experiment(source, scenario, result, 0, {}, [], ())],
        graph_of(source.network, LINKS if script else "one link", target),
        [],
        lambda report, _: report.model_copy(update=fields),
    )


def function_named(
    function: Any, folder: Path
) -> tuple[Callable[[Any], object], str, tuple[Path, str] | None]:
    """The function itself, its label, and where it can be loaded from again."""
    home = None
    if isinstance(function, str):
        name, function = function, find_value(function, "function", folder)
        file, member = split_reference(name) or ("", "")
        home = (folder / file).resolve(), member
    _require_one_argument(function)
    home = home or home_of(function)
    return function, home[1] if home else _name_of(function), home


def named_agents(adversaries: Sequence[AdversarySpec] | None, target: str | None) -> list[str]:
    """Those that the settings of an audit take to be real."""
    named = [target] if target else []
    for who in adversaries or ():
        named += [*(who.members or ()), *(end for tap in who.taps or () for end in tap)]
    return named


def _script(
    function: Callable[[Any], object],
    pairs: Sequence[tuple[Any, Any]],
    around: Any,
    spec: ProgramSpec,
) -> Script | None:
    is_asked = bool(spec.adversaries or spec.epsilon_map or spec.target)
    if not (is_asked or may_be_marked(function)):
        return None
    argument = pairs[0][0] if pairs else around
    script = discovered(
        function, argument, named_agents(spec.adversaries, spec.target), spec.seconds
    )
    if script is None and is_asked:
        raise InputError(
            f"{_name_of(function)} sends nothing, so it has no agents to be observers or targets. "
            "Mark each of its messages with audit.send"
        )
    return script


def _observers(
    script: Script, spec: ProgramSpec, pairs: Sequence[tuple[Any, Any]]
) -> list[Observer]:
    """An adversary with no names is placed about the target, or about the first pair's agent."""
    network, found = script.network, []
    likely = [spec.target] if spec.target else script.holders(*pairs[0]) if pairs else []
    for who in spec.adversaries or [AdversarySpec(kind="eavesdropper")]:
        members = {network.position(member) for member in who.members or ()}
        places = [*map(network.position, likely), *range(network.size)]
        outside = places[:1] if spec.target else [place for place in places if place not in members]
        adversary, threat = resolve_threat(who, network, (outside or places)[0])
        found.append(Observer.of(adversary, threat.label, network))
    return list(dict.fromkeys(found))


def _keys_of(spec: ProgramSpec) -> dict[str, Any]:
    """Those for scripts and proofs are left out unless set, since earlier releases have none."""
    later = {key for key in _LATER_KEYS if not getattr(spec, key)}
    return spec.model_dump(mode="json", exclude=later)


def _name_of(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return "the function" if name == "<lambda>" else name


def _require_one_argument(function: Any) -> None:
    if not callable(function):
        raise InputError(f"expected a function, got {repr(function)[:80]}")
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise InputError(
            f"{_name_of(function)} must take one argument, which is its input ({error}). Put "
            "several in a tuple, or fix the others with functools.partial"
        ) from None
    except ValueError:  # a compiled function may have no signature
        return


def _pairs(pairs: Any, folder: Path) -> list[tuple[Any, Any]]:
    if isinstance(pairs, str | os.PathLike):
        if (name := os.fspath(pairs)).endswith(".toml"):
            pairs = restored(_table(read_scenario(str(folder / name))[0], name).get("pairs"))
        else:
            pairs = find_value(name, "list of pairs", folder)
    if pairs is not None and (not isinstance(pairs, Iterable) or isinstance(pairs, Mapping)):
        raise InputError(f"pairs must be a list such as [(a, b)], got {repr(pairs)[:80]}")
    found = []
    for place, pair in enumerate(() if pairs is None else pairs, 1):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"pair {place} must be a tuple of two inputs, got {repr(pair)[:80]}. Write one "
                "pair as pairs=[(a, b)]"
            )
        found.append((pair[0], pair[1]))
    return found


def _table(data: Mapping[str, Any], name: str) -> dict[str, Any]:
    if isinstance(version := data.get("format"), int) and version > _FORMAT:
        raise InputError(f"{name}: scenario format {version} needs a newer privaudit")
    if not isinstance(data.get("program"), dict) or data.keys() - {"format", "program"}:
        raise InputError(f"{name} must hold `format` and the table [program], and nothing else")
    return dict(data["program"])


def plan_saved_program(
    data: Mapping[str, Any], name: str, folder: Path, settings: Mapping[str, Any]
) -> Plan:
    """The plan of a scenario that has the table [program]."""
    table = _table(data, name)
    if "function" not in table:
        raise InputError(
            f"{name} names no function, as when that was a lambda or stood in a notebook. Run "
            f"audit.verify_program(function, pairs={name!r}, ...)"
        )
    inputs = {key: restored(table.get(key)) for key in ("pairs", "around")}
    return plan_program({**table, **inputs, **settings}, folder)


def counterexample_of(program: Program, pair: tuple[Any, Any]) -> Callable[[Path], str]:
    """Gives the scenario's text for a folder.

    Raises:
        TypeError: An input cannot be stored.
    """
    unused = {"bound", "norm", "epsilon_map", "require_proof"}
    keys = program.spec.model_dump(mode="json", exclude_none=True, exclude=unused)
    if not keys["secret_seed"]:  # so that a release without that key can run it too
        del keys["secret_seed"]
    keys["pairs"] = [stored(list(pair))]

    def text(out: Path) -> str:
        home = program.home
        named = {"function": f"{path_from(out, home[0])}:{home[1]}"} if home else {}
        return tomli_w.dumps({"format": _FORMAT, "program": named | keys})

    return text
