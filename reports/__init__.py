"""The results of an audit as typed data, and their page, tables and figures."""

from reports.changes.difference import diff
from reports.folder import ReportError
from reports.notebook import as_frames, as_html, as_text
from reports.output import read_report, write_report
from reports.results import Report
from reports.results.report import Display

Report.display = Display(as_text, as_html, as_frames)

__all__ = ["Report", "ReportError", "diff", "read_report", "write_report"]
