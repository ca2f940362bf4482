"""Reads a saved report, and writes a report's files all at once or not at all."""

import json
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from reports.figures.sketch import Picture
from reports.folder import ReportError, locked, replace_files
from reports.results import FORMAT, Report
from reports.sections.registry import answer_of, figures_of, tables_of
from reports.tables.attacks import attack_table
from reports.tables.formats import as_csv, as_latex, as_markdown
from reports.tables.proofs import proof_table

_MANIFEST = ".privaudit-files"
"""Lists what the last report wrote, so that the next removes those files and no others."""
_SHARES = 4
_OWN_FILE = re.compile(r"(figures/)?[a-z0-9-]+\.(svg|pdf|csv|md|tex|toml)")


def read_report(path: str | os.PathLike[str]) -> Report:
    """Read a report.json, or the one in a folder.

    Raises:
        ReportError: It is missing, damaged, or from a newer privaudit.
    """
    file = Path(path) / "report.json" if Path(path).is_dir() else Path(path)
    try:
        # From bytes, json detects UTF-8, UTF-16 and byte-order marks.
        data = json.loads(file.read_bytes(), parse_constant=_not_strict)
    except OSError as error:
        raise ReportError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ReportError(f"{file} is not Unicode text. Save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ReportError(f"{file} is not valid JSON: {error}") from None
    version = data.get("format") if isinstance(data, dict) else None
    if not isinstance(version, int):
        raise ReportError(f'{file} is not a privaudit report: it has no "format" number')
    if version > FORMAT:
        raise ReportError(f"{file} has format {version}, which needs a newer privaudit")
    try:
        return Report.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "report"
        raise ReportError(f"{file} is damaged at {place}: {fault['msg']}") from None


def _not_strict(word: str) -> None:
    raise ValueError(f'it holds {word}, where a report has null or "inf"')


def require_writable(folder: Path) -> None:
    """Refuse, before any work, a folder that a report could not be written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ReportError(f"cannot write the report to {folder}: {existing} is not a folder")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ReportError(f"cannot write the report to {folder}: {error.strerror}") from None


def write_report(
    report: Report,
    folder: str | os.PathLike[str],
    *,
    beside: Mapping[str, str] | None = None,
    mapper: Callable[..., Iterable[Any]] = map,
) -> Path:
    """Write report.html, report.json, the tables and the figures. Return the page's path.

    Everything is written to a staging folder first, so a failure leaves an earlier report whole.
    `beside` gives scenario files to save with it. Without it, those already there are kept.
    `mapper` draws the figures, and can be a process pool's `map`.
    """
    out = Path(folder)
    files = {name: text.encode() for name, text in (beside or {}).items()} | _files_of(
        report, mapper
    )
    for name in files:
        if (out / name).is_dir() or (out / name).parent.is_file():
            raise ReportError(f"cannot write {out / name}: something else is in its place")
    with locked(out):
        manifest = out / _MANIFEST
        listed = manifest.read_text(errors="replace").split() if manifest.is_file() else []
        earlier = {name for name in listed if _OWN_FILE.fullmatch(name)}
        kept = {name for name in earlier if beside is None and name.endswith(".toml")}
        files = {_MANIFEST: "\n".join(sorted({*files, *kept})).encode()} | files
        replace_files(out, files, earlier - files.keys() - kept)
    return out / "report.html"


def _files_of(report: Report, mapper: Callable[..., Iterable[Any]]) -> dict[str, bytes]:
    shares = range(1 if mapper is map else min(len(report.results), _SHARES))
    drawn = mapper(partial(_drawn, report, len(shares)), shares)
    from reports.page import page, summary_page, template  # jinja2 is slow to load

    template("report.html")  # compiled while the figures are drawn
    files = {}
    tables = tables_of(report)
    for place, table in enumerate(
        tables + [own for own in [answer_of(report)] if own not in tables]
    ):
        name = table.name if place else "table"
        for suffix, writer in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex)):
            files[f"{name}.{suffix}"] = writer(table)
    if "proof.csv" in files:
        files["proof.csv"] = as_csv(proof_table(report, whole=True))
    if any(result.leakage for result in report.results):
        files["attacks.csv"] = as_csv(attack_table(report.results))
    figures: dict[str, list[Picture]] = defaultdict(list)
    for _, section, picture in sorted(chain.from_iterable(drawn), key=itemgetter(0)):
        figures[section].append(picture)
    for picture in (picture for section in figures.values() for picture in section):
        files[f"figures/{picture.name}.svg"] = picture.svg
        files[f"figures/{picture.name}.pdf"] = picture.pdf
    files["report.json"] = report.model_dump_json().encode()
    files["summary.html"] = summary_page(report)
    files["report.html"] = page(report, figures)
    return files


def _drawn(report: Report, shares: int, share: int) -> list[tuple[int, str, Picture]]:
    """Some of the figures, each with its place and its section. Only this loads matplotlib."""
    from reports.figures.canvas import draw
    from reports.figures.gallery import gallery

    sections = gallery(report) | figures_of(report)
    every = list(enumerate((name, sketch) for name, own in sections.items() for sketch in own))
    return [(place, name, draw(sketch)) for place, (name, sketch) in every[share::shares]]
