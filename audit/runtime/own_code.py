"""The user's own modules, which a fingerprint must cover and a cluster must be sent."""

import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from audit.hiding import PACKAGES
from audit.io.neighbours import FOLDERS, Folder, adopt, contested


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules whose source is not Python's, an installed package's, or ours."""
    standard = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    installed = [*standard, *site.getsitepackages(), site.getusersitepackages()]
    found = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if not isinstance(file, str) or not file.endswith(".py") or name == "__main__":
            continue
        elsewhere = file.startswith(tuple(installed)) or "site-packages" in file
        if not elsewhere and name.split(".")[0] not in PACKAGES and Path(file).is_file():
            found[name] = module
    return found


def own_files() -> list[str]:
    """Those of `own_modules`, and of the modules that wait for their folder's turn."""
    waiting = (module for folder in FOLDERS.values() for module in folder.modules.values())
    files = {vars(module).get("__file__") for module in (*own_modules().values(), *waiting)}
    return sorted(file for file in files if file and Path(file).is_file())


def with_own_code(tasks: Sequence[object], files_are_there: bool) -> bytes:
    """The tasks, with as much of the users' code in full as a worker could not import rightly."""
    names = contested(FOLDERS.values())
    if not files_are_there:
        names |= {*own_modules(), *(name for own in FOLDERS.values() for name in own.modules)}
    paths = {name: Folder(folder.paths) for name, folder in FOLDERS.items()}
    modules = {
        name: {key: module for key, module in folder.modules.items() if key in names}
        for name, folder in FOLDERS.items()
    }
    with by_value(names):
        return bytes(cloudpickle.dumps((paths, cloudpickle.dumps((tasks, modules)))))


def unpacked(packed: bytes) -> Sequence[object]:
    """The tasks. The users' modules can then be imported, as where they were packed."""
    folders, inner = cloudpickle.loads(packed)
    known = {name: folder.paths for name, folder in FOLDERS.items()}
    is_local = all(Path(name).is_dir() for name in folders)
    if not is_local or known != {name: folder.paths for name, folder in folders.items()}:
        adopt(folders)
    tasks, modules = _importing_from(folders.values(), inner)
    if any(modules.values()):
        adopt({name: Folder(folders[name].paths, own) for name, own in modules.items()})
    return list(tasks)


def _importing_from(folders: Iterable[Folder], packed: bytes) -> Any:
    """What is pickled by its name is in one folder alone, so all of them can be searched."""
    added = [path for folder in folders for path in folder.paths if path not in sys.path]
    sys.path += added
    try:
        return cloudpickle.loads(packed)
    finally:
        sys.path[:] = [path for path in sys.path if path not in added]


@contextmanager
def by_value(names: Iterable[str]) -> Iterator[None]:
    """Meanwhile cloudpickle writes these modules out. It does so anyway if they are not loaded."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in {*names} & sys.modules.keys() - registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
