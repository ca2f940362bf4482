"""The ε map: as a matrix, on the network, and against distance."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from reports.figures.canvas import COLOURS, GREY, RED, legend
from reports.figures.network import MOST_DRAWN, Shading, layout, network
from reports.figures.sketch import Sketch
from reports.results import EpsilonMap, Graph, Report, Threat
from reports.tables.observers import by_distance
from reports.wording import printable

_MOST_LABELLED = 40


def map_figures(report: Report) -> Iterator[Sketch]:
    """Three for each mechanism that has a map."""
    graph = report.network
    for n, result in enumerate(report.results, 1):
        if not ((found := result.epsilon_map) and found.worst):
            continue
        unbounded = " The darkest colour is an infinite ε." if found.largest == np.inf else ""
        yield Sketch(
            f"epsilon-map-{n}",
            f"{result.label}: ε for each pair",
            f"Each row is what one agent learns of the others. Grey has no figure.{unbounded}",
            partial(_matrix, graph=graph, found=found),
            height=4.2,
        )
        if len(graph.agents) <= MOST_DRAWN:
            observer = found.worst.members[0]
            yield Sketch(
                f"epsilon-network-{n}",
                f"{result.label}: what agent {observer} learns",
                f"This observer reaches the largest ε, on agent {found.worst.target}.{unbounded}",
                partial(_on_network, graph=graph, found=found),
                height=4.2,
            )
        yield Sketch(
            f"epsilon-hops-{n}",
            f"{result.label}: ε against distance",
            "Each dot is one observer and one target.",
            partial(_against_hops, graph=graph, found=found),
            height=4.2,
        )


def _values(found: EpsilonMap) -> tuple[np.ndarray, float]:
    """The entries, and the top of their scale. An infinite one is put at the top."""
    values = np.array(found.epsilon, dtype=float)
    top = float(values[np.isfinite(values)].max(initial=0)) or 1.0
    top *= 1.3 if np.isinf(values).any() else 1
    return np.minimum(values, top), top


def _matrix(axes: Axes, graph: Graph, found: EpsilonMap) -> None:
    values, top = _values(found)
    import seaborn  # it is slow to load

    colours: Colormap = seaborn.color_palette("rocket_r", as_cmap=True).with_extremes(bad="#d0d3d1")
    image = axes.imshow(values, cmap=colours, vmin=0, vmax=top, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="ε", shrink=0.7)
    step = -(-len(values) // _MOST_LABELLED)
    places, names = range(0, len(values), step), [printable(a)[:14] for a in graph.agents[::step]]
    size = 7 if len(places) <= 20 else 5
    axes.set_xticks(places, names, rotation=90, fontsize=size)
    axes.set_yticks(places, names, fontsize=size)
    axes.set(xlabel="target", ylabel="observer")
    axes.grid(False)


def _on_network(axes: Axes, graph: Graph, found: EpsilonMap) -> None:
    assert found.worst is not None
    (values, top), members = _values(found), found.worst.members
    threat = Threat(label="observer", kind="coalition", members=members, taps=[])
    shading = Shading(values[graph.agents.index(members[0])], top, "ε on each agent")
    network(
        axes,
        graph.model_copy(update={"target": found.worst.target}),
        layout(graph),
        threat,
        shading,
    )


def _against_hops(axes: Axes, graph: Graph, found: EpsilonMap) -> None:
    groups, top = by_distance(graph, found), _values(found)[1]
    losses = {hops: np.minimum([entry[0] for entry in own], top) for hops, own in groups.items()}
    for hops, own in losses.items():
        shown = own[:: -(-len(own) // 300)]
        spread = hops + np.linspace(-0.22, 0.22, len(shown) + 2)[1:-1]
        dots = axes.scatter(spread, shown, s=9, color=COLOURS[0], alpha=0.45, linewidths=0)
    (worst,) = axes.plot(list(losses), [own.max() for own in losses.values()], "o-", color=RED)
    medians = [np.median(own) for own in losses.values()]
    (middle,) = axes.plot(list(losses), medians, "s--", color=GREY, markersize=4)
    if found.largest == np.inf:
        ticks = [tick for tick in MaxNLocator(4).tick_values(0, top / 1.3) if tick < 0.9 * top]
        axes.set_yticks([*ticks, top], [*(f"{tick:g}" for tick in ticks), "∞"])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="hops from observer to target", ylabel="ε", ylim=(-0.04 * top, 1.06 * top))
    legend(axes, [(dots, "a pair"), (worst, "largest"), (middle, "median")])
