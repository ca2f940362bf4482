"""`init` and `list`: what a new user starts from."""

import inspect
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from rich.table import Table

from attacks.catalog import SUMMARIES
from audit.cli.terminal import console
from audit.hiding import PACKAGES
from audit.io.user_code import installed
from audit.planning.parameters import parameters_of
from audit.problems.bundled import BUNDLED
from audit.scenarios.files import presets
from mechanisms.catalog import MECHANISMS
from mechanisms.errors import InputError
from mechanisms.networks.generated import FORMS
from reports.findings.terms import ADJACENCY_WORDS
from reports.wording import printable

_CLAIMS = ("gradient", "start", "record", "agent", "coalition", "output")
_NEXT_COMMANDS = {
    "mechanism.py": "privaudit verify {file}:Mine",
    "attack.py": "privaudit compare dgd --attack {file}:Mine",
    "program.py": "privaudit verify-program {file}:release --epsilon 1 --dp-delta 1e-5",
    "script.py": "privaudit verify-program {file}:gossip --epsilon 2 --dp-delta 1e-5 "
    "--around DATA --bound 1 --coalition 2 --epsilon-map",
    "scenario.toml": "privaudit run {file}",
}


def write_starter(file: Path, flags: Sequence[str], claim: str | None = None) -> None:
    """Write a starter of the kind that a flag or the name asks for, and never over a file."""
    kinds = {*flags, *({str(file)} & {"attack", "program", "script"})}
    if len(kinds) > 1 or (claim and kinds - {"attack"}):
        raise InputError("choose one of --program, --script, --attack and --claim")
    own = next(iter(kinds), None)
    if own and (str(file) == own or (own != "attack" and str(file) == "scenario.toml")):
        file = Path(f"my_{own}.py")
    named = {"scenario": "scenario.toml", "mechanism": "mine.py"}
    if claim is not None and claim not in _CLAIMS:
        raise InputError(f"unknown kind of claim {claim!r}. Choose from: {', '.join(_CLAIMS)}")
    file = Path("mine.py" if claim and str(file) == "scenario.toml" else named.get(str(file), file))
    if claim and (own or file.suffix != ".py"):
        raise InputError("--claim is for a mechanism, whose file's name ends in .py")
    if file.suffix == ".py" and file.stem.lower() in PACKAGES:
        raise InputError(
            f"{file.name} would hide privaudit's package {file.stem.lower()!r} from scripts beside "
            f"it. Choose another name, such as my_{file.name}"
        )
    if file.suffix not in (".py", ".toml") or (own and file.suffix != ".py"):
        wanted = ".py" if own else ".toml for a scenario, or in .py for a mechanism"
        raise InputError(f"the file's name must end in {wanted}; got {str(file)!r}")
    kind = f"{own}.py" if own else "mechanism.py" if file.suffix == ".py" else "scenario.toml"
    source = kind if claim in (None, "gradient") else f"{claim}.py"
    text = (files("audit.cli") / "starters" / f"{source}.txt").read_text(encoding="utf-8")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as starter:
            starter.write(text.replace("{file}", re.sub(r'["\\\n]', "_", file.name)))
    except FileExistsError:
        raise InputError(f"{file} already exists, and was left as it is") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    print(printable(f"Wrote {file}. Next: {_NEXT_COMMANDS[kind].format(file=file)}"))


def show_built_in() -> None:
    """Print the names that commands and scenarios accept."""
    mechanisms = {}
    for name, cls in MECHANISMS.items():
        parameters = " ".join(f"{key}={value}" for key, value in parameters_of(cls()).items())
        summary = (inspect.getdoc(cls) or "").split("\n")[0]
        mechanisms[name] = f"{summary}\n{parameters}".strip()
    sections = {
        "Mechanisms": mechanisms
        | dict.fromkeys(installed("mechanism"), "From an installed package."),
        "Attacks": SUMMARIES | dict.fromkeys(installed("attack"), "From an installed package."),
        "Presets": {name: preset["title"] for name, preset in presets().items()},
        "Adjacencies": ADJACENCY_WORDS,
        "Networks": FORMS
        | {"a file": "An edge list, a matrix, GraphML, GEXF, GML, JSON, .mat, .npy and others"},
        "Data": dict.fromkeys(BUNDLED, "Ships with scikit-learn.")
        | {"mnist": "Images, downloaded once. A neural network needs the extra torch."},
    }
    screen = console()
    for title, rows in sections.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(style="cyan", min_width=21, no_wrap=True)
        for row in rows.items():
            table.add_row(*row)
        screen.print(f"\n{title}", style="bold")
        screen.print(table)
    screen.print("\nA rule marked 'reconstructed' has not been checked against its authors' paper.")
