"""What was read from a user's files, and what was dropped or guessed in reading them."""

from pathlib import PurePath

from reports.results import Report
from reports.wording import listed, plural


def what_was_read(report: Report) -> list[str]:
    """Sentences on the network, the data or the log. A scenario's own notes are not among them."""
    network, data, lines = report.network, report.data, []
    if network.read_as:
        lines.append(
            f"Read {PurePath(network.name).name} as {network.read_as}: {len(network.agents):,} "
            f"agents and {len(network.edges):,} links."
        )
    lines += network.notes
    if data and data.file:
        count = f"{len(data.features):,} {plural('feature', len(data.features))}"
        lines.append(
            f"Read {data.file}: {sum(data.rows):,} rows among {len(data.rows):,} agents, with "
            f"{count} ({listed(data.features)})."
        )
    own = report.scenario.get("notes")
    return lines + [note for note in report.notes if not (isinstance(own, list) and note in own)]
