"""Writes the manual's reference from the code, each time that the site is built."""

import html
import inspect
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any

import mkdocs_gen_files
import typer

from attacks.catalog import SUMMARIES
from audit.cli.main import app
from audit.planning.parameters import parameters_of
from audit.scenarios.files import presets
from mechanisms.catalog import MECHANISMS
from mechanisms.networks.generated import FORMS
from reports.findings.doubts import causes

_TABLES = (
    "Settings",
    "MechanismSpec",
    "AdversarySpec",
    "ProblemSpec",
    "DataSpec",
    "NetworkFileSpec",
    "ImageSpec",
    "InversionSpec",
)
_WITH_FIELDS = "    options:\n      show_if_no_docstring: true"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """In Markdown."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(" ".join(c.split()) for c in row) + " |" for row in lines)


def text(words: str) -> str:
    """Nothing in it is taken for markup."""
    return html.escape(words).translate({ord(sign): f"&#{ord(sign)};" for sign in "|[]*_$"})


def commands() -> Iterator[str]:
    """Each command's options."""
    yield "# Commands"
    yield "Most options set the [scenario key](scenarios.md) of the same name."
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        yield from (f"## {name}", text(command.help))
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        rows = [
            [f"`{' '.join([*each.opts, *each.secondary_opts])}`", text(each.help or "")]
            for each in shown
        ]
        if rows:
            yield table(["Argument", "Meaning"], rows)


def scenarios() -> Iterator[str]:
    """Each table's keys."""
    yield "# Scenario keys"
    yield (
        "A scenario is a TOML file that holds all that decides an audit's figures. Paths start "
        "from its own folder, and it runs any Python file that it names. "
        "`privaudit init` writes one."
    )
    for name in (*(f"scenario.{own}" for own in _TABLES), "pair.Pair", "program_spec.ProgramSpec"):
        yield f"::: audit.scenarios.{name}\n{_WITH_FIELDS}"


def built_in() -> Iterator[str]:
    """Presets, networks, attacks and mechanisms."""
    yield from ("# What is built in", "`privaudit list` shows the same names.", "## Presets")
    yield table(["Name", "Shows"], ([f"`{n}`", text(p["title"])] for n, p in presets().items()))
    yield "## Networks"
    yield (
        "Agents are labelled from 1, and the weights are Metropolis weights, "
        r"$W_{ij} = 1/(1 + \max(d_i, d_j))$. The limits are 100,000 agents and 5 million edges. A "
        "random network that comes out disconnected is refused, and not drawn again."
    )
    yield table(["Name", "Form"], ([f"`{name}`", text(form)] for name, form in FORMS.items()))
    yield "## Attacks"
    yield table(["Name", "Method"], ([f"`{name}`", text(own)] for name, own in SUMMARIES.items()))
    yield "## Mechanisms"
    for name, kind in MECHANISMS.items():
        defaults = ", ".join(f"`{key}={value}`" for key, value in parameters_of(kind()).items())
        yield from (f"### {name}", f"```text\n{inspect.getdoc(kind)}\n```", defaults)


def doubts() -> Iterator[str]:
    """The causes of an undecided claim."""
    yield "# Why a claim is undecided"
    yield "In report.json these are `epsilon.doubts`. A stored report keeps a former name."
    rows = (
        [f"`{cause}`" + "".join(f", formerly `{own}`" for own in former), text(why), text(remedy)]
        for cause, (why, remedy, former) in causes().items()
    )
    yield table(["Cause", "Reason", "What to do"], rows)


def python() -> Iterator[str]:
    """All that the four packages export."""
    yield "# Python"
    for package in ("audit", "mechanisms", "attacks", "reports"):
        yield f"## {package}"
        for name in (module := import_module(package)).__all__:
            if (value := getattr(module, name)) not in MECHANISMS.values():
                path = f"{value.__module__}.{value.__name__}"
                options = f"      heading: {package}.{name}\n      heading_level: 3"
                if path.startswith(("audit.", "mechanisms.", "attacks.", "reports.")):
                    yield f"::: {path}\n    options:\n{options}"


def results() -> Iterator[str]:
    """The fields of report.json."""
    yield "# report.json"
    yield 'It is strict JSON: infinity is `"inf"`, and what is unknown or did not run is `null`.'
    for name in ("report", "claims", "observers", "leakage", "people", "performance", "images"):
        yield f"::: reports.results.{name}\n{_WITH_FIELDS}"


for page in (commands, scenarios, built_in, doubts, python, results):
    with mkdocs_gen_files.open(f"reference/{page.__name__.replace('_', '-')}.md", "w") as file:
        file.write("\n\n".join(page()) + "\n")
