"""Leakage and accuracy along a sweep."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from reports.figures.canvas import COLOURS, legend, log_scale
from reports.findings.flags import Standing, columns_of
from reports.results import Report, Result
from reports.wording import printable

_STYLES = "-", "--", ":", "-."


class _Positions:
    """Numbers stand at their values. Names, such as those of networks, stand in their order."""

    def __init__(self, report: Report) -> None:
        points = [result.sweep for result in report.results if result.sweep]
        numbers = {p.text: p.value for p in points if isinstance(p.value, int | float)}
        texts = list(dict.fromkeys(point.text for point in points))
        self._is_numeric, self._varied = len(numbers) == len(texts), points[0].varied
        self._at = numbers if self._is_numeric else {text: n for n, text in enumerate(texts)}
        self._families = list(dict.fromkeys(map(_family, report.results)))

    def of(self, result: Result) -> list[float]:
        """A row that the sweep does not change stands at every value."""
        return [self._at[result.sweep.text]] if result.sweep else list(self._at.values())

    def colour(self, family: str) -> str:
        return COLOURS[self._families.index(family) % len(COLOURS)]

    def label(self, axes: Axes) -> None:
        values = list(self._at.values())
        if self._is_numeric and min(values) > 0 and max(values) >= 20 * min(values):
            log_scale(axes, "x")
        elif not self._is_numeric:
            names = [printable(text)[-18:] for text in self._at]
            axes.set_xticks(values, names, rotation=30 if len(names) > 3 else 0)
        elif all(isinstance(value, int) for value in values):
            axes.set_xticks(values)
        axes.set_xlabel(printable(self._varied))


def _family(result: Result) -> str:
    return result.family or result.label


def leakage(axes: Axes, report: Report) -> None:
    """A colour for each mechanism, and a style of line for each adversary."""
    positions, shown = _Positions(report), list[tuple[Artist, str]]()
    for place, (adversary, column) in enumerate(columns_of(report).items()):
        families: dict[str, list[Standing]] = {}
        for cell in column.values():
            families.setdefault(_family(cell.result), []).append(cell)
        for family, cells in families.items():
            colour, style = positions.colour(family), _STYLES[place % len(_STYLES)]
            points = sorted(
                (x, *_height(cell)) for cell in cells for x in positions.of(cell.result)
            )
            x, y, low, high = zip(*points, strict=True)
            (line,) = axes.plot(x, y, color=colour, linestyle=style, marker="o", markersize=4)
            axes.vlines(x, low, high, color=colour, linewidth=1)
            solved = [x for cell in cells if cell.is_withheld for x in positions.of(cell.result)]
            axes.plot(solved, [1] * len(solved), "x", color=colour)
            shown.append((line, f"{family}: {adversary}"))
    axes.set(ylabel=f"M-NMI of the {report.leading_secret}", ylim=(0, 1.05))
    positions.label(axes)
    legend(axes, shown, 2)


def _height(cell: Standing) -> tuple[float, float, float]:
    """A figure and its interval. A cell without one leaves a gap."""
    if cell.entry is None or cell.entry.m_nmi is None or cell.is_withheld:
        missing = 0.0 if cell.threat.hears == "nothing" else float("nan")
        return missing, missing, missing
    figure = max(cell.entry.m_nmi, 0.0)
    low, high = cell.entry.interval or (figure, figure)
    return figure, low, high


def accuracy(axes: Axes, report: Report) -> None:
    """A run that diverged leaves a gap."""
    positions, families = _Positions(report), dict[str, list[tuple[float, float]]]()
    for result in report.results:
        residual = max(result.convergence.residual, 1e-12) if result.convergence else float("nan")
        families.setdefault(_family(result), []).extend((x, residual) for x in positions.of(result))
    shown: list[tuple[Artist, str]] = []
    for family, points in families.items():
        x, y = zip(*sorted(points), strict=True)
        (line,) = axes.plot(x, y, color=positions.colour(family), marker="o", markersize=4)
        shown.append((line, family))
    log_scale(axes, "y")
    axes.set_ylabel("residual")
    positions.label(axes)
    legend(axes, shown, 2)
