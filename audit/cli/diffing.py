"""What `diff` shows."""

import json
from dataclasses import asdict
from pathlib import Path

from rich.text import Text

from audit.cli.streams import json_output
from audit.cli.terminal import console, show_table
from reports.changes.difference import CONFIDENCE, diff
from reports.output import read_report
from reports.wording import printable


def show_diff(old: Path, new: Path, confidence: float | None, as_json: bool) -> int:
    """Return the exit status."""
    level = CONFIDENCE if confidence is None else confidence
    found = diff(read_report(old), read_report(new), confidence=level)
    with json_output(as_json) as print_json:
        screen = console()
        if found.changes:
            show_table(screen, found.table())
        for note in found.notes:
            screen.print(Text(printable(f"note: {note}"), "dim"), soft_wrap=True)
        screen.print(Text(found.headline, "bold"), soft_wrap=True)
        print_json(lambda: json.dumps({"worse": found.worse, **asdict(found)}))
    return int(found.worse)
