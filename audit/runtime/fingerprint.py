"""A digest of all that decides an audit's figures. Units are reused only under the same one."""

import hashlib
import platform
import re
import sys
import uuid
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from audit.hiding import PACKAGES
from audit.runtime.own_code import by_value, own_files, own_modules

_LIBRARIES = ("privaudit", "numpy", "scipy", "numba", "scikit-learn", "dp-accounting", "phe")


def versions(*more: str) -> dict[str, str]:
    """Of the software that decides the figures."""
    found = {name: version(name) for name in (*_LIBRARIES, *more)}
    return {"python": platform.python_version()} | found


@cache
def source_digest() -> str:
    """Of privaudit's own code, which can change while its version does not."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for file in sorted(file for name in PACKAGES for file in (root / name).rglob("*.py")):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def fingerprint(inputs: object) -> str:
    """Covers these inputs with all that they refer to, the user's code, and what is installed."""
    installed = sorted(f.name for folder in sys.path for f in Path(folder).glob("*.dist-info"))
    digest = hashlib.sha256(repr([source_digest(), versions(), installed]).encode())
    try:
        for file in own_files():
            digest.update(Path(file).read_bytes())
        with by_value(own_modules()):  # their globals may have been read from anywhere
            _Describer(SimpleNamespace(write=digest.update)).dump(inputs)
    except Exception:  # what cannot be described cannot be shown to be unchanged
        return uuid.uuid4().hex
    return digest.hexdigest()[:32]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes out code and the values that it refers to, the same way in every process."""

    def persistent_id(self, value: object) -> bytes | None:
        if isinstance(value, set | frozenset):
            return repr(sorted(map(repr, value))).encode()
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return (
                repr((value.shape, value.dtype)).encode() + hashlib.sha256(value.tobytes()).digest()
            )
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            numbers = self.persistent_id(value.detach().cpu().double().numpy())
            return repr((numbers, value.requires_grad)).encode()  # it would be named by its address
        return None

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, ModuleSpec | SourceFileLoader):
            return str, (value.name,)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple):
            # cloudpickle gives each class that it writes out a random identifier.
            make, given, *rest = reduced
            kept = [
                a for a in given if not (isinstance(a, str) and re.fullmatch("[0-9a-f]{32}", a))
            ]
            return make, tuple(kept), *rest
        return reduced
