"""The style that all figures share, and their export."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from reports.figures.sketch import Picture, Sketch
from reports.wording import number, printable

COLOURS = ["#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc"]
COLOURS += ["#ca9161", "#fbafe4", "#949494", "#ece133", "#56b4e9"]
"""seaborn's palette for colour-blind readers. It takes a second to load, so few figures use it."""
RED, GREY = "#b3261e", "#5f6368"

_STYLE: dict[Any, Any] = {
    **matplotlib.style.library["seaborn-v0_8-whitegrid"],
    **matplotlib.style.library["seaborn-v0_8-paper"],
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize"], 10),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 9.2),
    "pdf.fonttype": 42,  # TrueType, since many publishers refuse Type 3
    "axes.titley": 1.0,  # where it would end up, after measuring the axes each time
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": 100,
    "font.sans-serif": ["DejaVu Sans"],
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser's fonts then cover every script
    "svg.hashsalt": "privaudit",
}
_ONE_THREAD = threading.Lock()
"""The style is set for the whole process while a figure is drawn."""


def draw(sketch: Sketch) -> Picture:
    """Paint one figure, without touching pyplot's or the user's global state."""
    name, title, caption, paint, height, limits = sketch
    with _ONE_THREAD, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|.*positive values")
        figure = Figure(figsize=(4.6, height), dpi=72, layout="constrained")
        FigureCanvasSVG(figure)
        axes = figure.subplots()
        axes.set_title("\n".join(textwrap.wrap(printable(title), 52, max_lines=2)), loc="left")
        paint(axes)
        if limits:
            axes.set_ylim(limits)
        # With an engine in place, each export would first draw the figure once more.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        svg, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, title, caption, svg.getvalue(), pdf.getvalue())


def log_scale(axes: Axes, which: str) -> None:
    """Make the x or the y axis logarithmic, with plain labels."""
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    narrow = low > 0 and math.log10(high / low) < 1.5
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 4)))
    axis.set_minor_locator(NullLocator())


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 3) -> None:
    """A legend under the axes, where it can hide no data."""
    # The leading space keeps a label that starts with an underscore, which matplotlib would drop.
    labels = [
        " " + "\n".join(textwrap.wrap(printable(text), 34, max_lines=2)) for _, text in entries
    ]
    axes.figure.legend(
        [artist for artist, _ in entries],
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        markerscale=0.7,
        fontsize=8,
        handletextpad=0.3,
        columnspacing=1.0,
    )
