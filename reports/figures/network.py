"""The network, with the adversary marked and, if there is a leak map, each agent's leak."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from reports.figures.canvas import COLOURS, GREY, RED, legend
from reports.results import Graph, Threat
from reports.wording import printable

MOST_DRAWN = 400
_MOST_LABELLED = 45


def layout(graph: Graph) -> np.ndarray:
    """A position for each agent."""
    return _positions(len(graph.agents), tuple(graph.edges))


@lru_cache(maxsize=1)
def _positions(size: int, edges: tuple[tuple[int, int], ...]) -> np.ndarray:
    if len(edges) == size * (size - 1) // 2:  # a complete graph is best on a circle
        angles = 2 * np.pi * np.arange(size) / size
        return np.column_stack([np.cos(angles), np.sin(angles)])
    import networkx  # it is slow to load

    drawn = networkx.empty_graph(size)
    drawn.add_edges_from(edges)
    return np.array(list(networkx.kamada_kawai_layout(drawn).values()))


class Shading(NamedTuple):
    """A value or NaN for each agent, the top of their scale, and its name."""

    values: np.ndarray
    top: float
    label: str


def network(
    axes: Axes,
    graph: Graph,
    positions: np.ndarray,
    threat: Threat | None,
    shading: Shading | None = None,
) -> None:
    """Draw who hears what. Agents are shaded by the threat's leak map, or by `shading`."""
    names, small = np.array(graph.agents), len(graph.agents) <= 12
    members = np.isin(names, threat.members if threat else [])
    taps = threat.taps if threat else []
    tapped = {frozenset(ends) for ends in taps}
    edges = np.array(graph.edges)
    heard = members[edges].any(axis=1) | (taps == "all")
    heard |= np.array([frozenset(ends) in tapped for ends in names[edges].tolist()])
    shown: list[tuple[Artist, str]] = []
    for chosen, colour, width in ((~heard, "#c4c7c5", 1.0), (heard, RED, 1.6)):
        links = LineCollection(
            list(positions[edges[chosen]]), colors=colour, linewidths=width, zorder=1
        )
        axes.add_collection(links)
    if heard.any():
        shown.append((links, "link that is heard"))

    x, y = positions.T
    size = 170 if small else 55
    leaks = threat.leak_map if threat else None
    leaked = np.array(leaks.m_nmi if leaks else [None] * len(names), dtype=float)
    values, top, label = shading or Shading(leaked, 1, "M-NMI of each agent's data")
    measured = ~np.isnan(values)
    axes.scatter(
        x[~measured & ~members],
        y[~measured & ~members],
        s=size,
        color="white",
        edgecolors=GREY,
        zorder=2,
    )
    if measured.any():
        import seaborn  # it is slow to load

        colours = seaborn.color_palette("rocket_r", as_cmap=True)
        dots = axes.scatter(
            x[measured],
            y[measured],
            s=size,
            c=values[measured],
            cmap=colours,
            vmin=0,
            vmax=top,
            edgecolors=GREY,
            zorder=2,
        )
        axes.figure.colorbar(dots, ax=axes, label=label, shrink=0.85)
    if members.any():
        squares = axes.scatter(
            x[members], y[members], s=size * 0.8, marker="s", color=COLOURS[0], zorder=2
        )
        shown.append((squares, "coalition"))
    target = names == graph.target
    ring = axes.scatter(
        x[target],
        y[target],
        s=size * 2,
        facecolors="none",
        edgecolors=COLOURS[2],
        linewidths=1.8,
        zorder=3,
    )
    for name, position in zip(graph.agents, positions, strict=True):
        if len(names) <= _MOST_LABELLED:
            axes.annotate(
                printable(name)[:16],
                position,
                xytext=(0, 12 if small else 5.5),
                textcoords="offset points",
                ha="center",
                fontsize=8 if small else 5.5,
            )
    axes.margins(0.14)
    axes.set_axis_off()
    legend(axes, [*shown, (ring, "target")])
