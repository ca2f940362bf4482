"""A user's code that ends the process gives an error, and never an exit status of its choice."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mechanisms.draws.references import is_installed
from mechanisms.errors import blame


@contextmanager
def without_exit() -> Iterator[None]:
    """It serves as a decorator too."""
    try:
        yield
    except SystemExit as error:
        files = [frame.filename for frame in traceback.extract_tb(error.__traceback__)]
        file = next((file for file in reversed(files) if not is_installed(file)), files[-1])
        blamed = blame(error, file)
        blamed.add_note("Code that is audited must not end the process. Raise an error instead.")
        raise blamed from error
