"""Figures of what attacks learn."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from reports.figures.canvas import COLOURS, GREY, legend, log_scale
from reports.results import Leakage

_USUAL = [
    "paper",
    "factoring",
    "learned",
    "whole-trace",
    "linear-fit",
    "fit",
    "paper-printed",
    "shadow",
    "screen",
]
"""The attacks in the order of the palette, so that each keeps its colour in every figure."""


def by_iteration(axes: Axes, entries: list[Leakage]) -> None:
    """Each attack's M-NMI over the run, above the noise floor."""
    names = list(dict.fromkeys([*_USUAL, *(entry.attack for entry in entries)]))
    shown: list[tuple[Artist, str]] = []
    for entry in entries:
        if entry.curve:
            (line,) = axes.plot(
                entry.curve.x,
                [max(value or 0.0, 0.0) for value in entry.curve.y],
                color=COLOURS[names.index(entry.attack) % len(COLOURS)],
                marker="o" if len(entry.curve.x) < 30 else None,
                markersize=3.5,
                linewidth=2.6 if entry.attack == "paper" else 1.1,  # shadow often lies on top of it
            )
            shown.append((line, entry.attack))
    floor = max(entry.selection_floor or 0.0 for entry in entries if entry.strongest)
    shown.append((axes.axhspan(0, floor, color=GREY, alpha=0.3, linewidth=0), "noise floor"))
    log_scale(axes, "x")
    axes.set(xlabel="iteration", ylabel="normalized mutual information")
    legend(axes, shown)


def true_against_recovered(axes: Axes, entry: Leakage) -> None:
    """A perfect attack lies on the diagonal, and a blind one on a flat line."""
    assert entry.recovered is not None
    axes.scatter(
        entry.recovered.x,
        np.array(entry.recovered.y, float),
        s=12,
        alpha=0.6,
        color=COLOURS[0],
        linewidth=0,
    )
    ends = min(entry.recovered.x), max(entry.recovered.x)
    axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")
    what = f"{entry.secret}: {entry.about}" if entry.about else entry.secret
    axes.set(xlabel=f"true {what}", ylabel=f"recovered {what}")
