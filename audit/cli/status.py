"""The exit status of a command, whatever its work raises."""

import os
import traceback
from collections.abc import Callable

import typer

from audit.cli.streams import tolerant_streams
from audit.runtime.exits import without_exit


def finish(work: Callable[[], int | None]) -> None:
    """Typer has statuses of its own for some errors, so none of a user's code may reach it."""
    try:
        with without_exit():
            status = work() or 0
    except Exception as error:
        status = _failed(error)
    raise typer.Exit(status)


def status_of(app: typer.Typer) -> int:
    """Run the command that the arguments name."""
    try:
        with tolerant_streams():
            app(prog_name="privaudit")
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception as error:
        return _failed(error)
    return 0


def _failed(error: Exception) -> int:
    from audit.cli.terminal import show_failure

    with tolerant_streams():
        if os.environ.get("PRIVAUDIT_TRACEBACK"):
            traceback.print_exception(error)
        return show_failure(error)
