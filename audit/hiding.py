"""Finds a user's own modules that have the names of privaudit's packages."""

from importlib.util import find_spec
from pathlib import Path
from types import FrameType

PACKAGES = ("attacks", "audit", "mechanisms", "reports")
_ROOT = Path(__file__).resolve().parents[1]


def clashing_names(folder: Path) -> list[str]:
    """The modules and packages in a folder that would hide ours from a script there."""
    files = [folder / own for name in PACKAGES for own in (f"{name}.py", f"{name}/__init__.py")]
    found = [file.relative_to(folder).parts[0] for file in files if file.is_file()]
    return [] if folder == _ROOT else found


def require_own_packages() -> None:
    """Say what to rename, before an import fails in a way that names no cause."""
    for name in PACKAGES:
        try:
            spec = find_spec(name)
        except ValueError:  # it is being run as a script
            continue
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve().parents[1] != _ROOT:
            own = Path(found).parent if found.endswith("__init__.py") else Path(found)
            raise ImportError(
                f"{own} hides privaudit's package {name!r}. Rename it, for example to "
                f"my_{own.name}, and delete any __pycache__ beside it"
            )


def is_ours(frame: FrameType) -> bool:
    """Whether it runs the code of one of our packages."""
    return str(frame.f_globals.get("__name__")).split(".")[0] in PACKAGES
