"""One difference between two reports."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from reports.folder import ReportError

Direction: TypeAlias = Literal["worse", "better", "changed"]
"""For privacy. A figure that is no measure of privacy, such as accuracy, has only `changed`."""


class IncomparableError(ReportError):
    """The two reports answer different questions. The message names each difference."""


@dataclass(frozen=True)
class Change:
    """A figure or a verdict of one mechanism, before and after."""

    direction: Direction
    mechanism: str
    what: str
    old: str
    new: str
