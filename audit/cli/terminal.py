"""What the terminal shows. Users' text is printed as text, never as markup."""

import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mechanisms.errors import InputError, WorkerError
from reports.findings.merging import key_findings, merged
from reports.findings.reading import what_was_read
from reports.findings.terms import terms_sentence
from reports.folder import ReportError
from reports.results import Report
from reports.sections.registry import answer_of
from reports.summary import headline
from reports.tables.content import Cell
from reports.tables.content import Table as Content
from reports.wording import printable

_STYLES = {
    "refuted": "bold red",
    "undecided": "bold yellow",
    "leak": "yellow",
    "warning": "yellow",
    "note": "dim",
    "result": "bold",
}


def console() -> Console:
    """Standard output. When it is not a terminal, lines are wide enough not to break a table."""
    return Console(
        width=None if sys.stdout.isatty() else 190, highlight=False, markup=False, emoji=False
    )


@contextmanager
def noted_interrupt() -> Iterator[None]:
    """On Ctrl-C, say what was kept."""
    try:
        yield
    except KeyboardInterrupt as error:
        notes = map(printable, getattr(error, "__notes__", ()))
        print("privaudit: interrupted.", *notes, file=sys.stderr)
        raise


def _say(*parts: tuple[str, str]) -> None:
    console().print(Text.assemble(*((printable(a), b) for a, b in parts)), soft_wrap=True)


def show_report(report: Report, out: Path | None) -> None:
    """What was read, the answer and the findings."""
    screen = console()
    for line in (*what_was_read(report), terms_sentence(report)):
        _say((line, ""))
    show_table(screen, answer_of(report))
    several = len(report.results) > 1
    findings, more = (
        key_findings(report) if several and out else (merged(report, report.findings), 0)
    )
    for finding in findings:
        about = (
            f"{finding.mechanism}: "
            if several or finding.mechanism != report.results[0].label
            else ""
        )
        _say((f"{finding.level}: ", _STYLES[finding.level]), (about, "bold"), (finding.text, ""))
    if more:
        _say((f"The report has {more} more of this weight.", "dim"))
    screen.print()


def show_verdict(report: Report, out: Path | None, is_new: bool = True) -> None:
    """Where the report has been written, and its headline. A new one has its counterexamples."""
    saved = (r.epsilon.replay_details.counterexample for r in report.results if r.epsilon)
    if out:
        for name in filter(None, saved) if is_new else ():
            again = ["privaudit", "run", str(out / name), "--strict", "--out", str(out / "again")]
            _say((f"Counterexample: {shlex.join(again)}", ""))
        _say((f"Report: {(out / 'report.html').resolve()}", ""))
    _say((headline(report), "bold"))


def show_table(screen: Console, content: Content) -> None:
    """With its caption."""
    screen.print(_table(content, narrow=screen.width < 13 * len(content.headings)))
    screen.print(Text(printable(content.caption), "dim"), soft_wrap=True)
    screen.print()


def _table(content: Content, narrow: bool) -> Table:
    """On a narrow screen, each row becomes a block of headings and values."""

    def text(cell: Cell) -> Text:
        details = f" ({printable('; '.join(cell.details))})" if cell.details else ""
        return Text.assemble(
            (printable(cell.text), "bold red" if cell.alarming else ""), (details, "dim")
        )

    table = Table(box=box.HORIZONTALS, show_header=not narrow, pad_edge=False)
    for heading in ("", "") if narrow else content.headings:
        table.add_column(Text(printable(heading)), overflow="fold")
    for row in content.rows:
        if narrow:
            for heading, cell in zip(content.headings, row, strict=True):
                table.add_row(Text(printable(heading)), text(cell))
            table.add_section()
        else:
            table.add_row(*map(text, row))
    return table


def exit_status(report: Report, options: Mapping[str, Any]) -> int:
    """A gate passes an undecided claim only if it is told to, and a run that diverged never."""
    if not (options.get("strict") or options.get("require_proof")):
        return 0
    if report.refuted:
        return 1
    diverged = any(result.diverged for result in report.results)
    unsettled = report.undecided or report.lacks_proof
    return 3 if diverged or (unsettled and not options["allow_undecided"]) else 0


def show_failure(error: Exception) -> int:
    """Say what went wrong, without a traceback. Return the exit status."""
    bad_input = isinstance(error, InputError | ReportError)
    message = str(error)
    if not (bad_input or isinstance(error, WorkerError)):
        message = f"{type(error).__name__}: {error}"
        if not isinstance(error, OSError | MemoryError):
            message += "\nSet PRIVAUDIT_TRACEBACK=1 to see where."
    message = "\n".join([message, *getattr(error, "__notes__", ())])
    print("privaudit: error:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return 2 if bad_input else 3
