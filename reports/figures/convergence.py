"""The figure of accuracy over the run."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from reports.figures.canvas import COLOURS, legend, log_scale
from reports.results import Accuracy


def convergence(axes: Axes, runs: list[tuple[str, Accuracy]]) -> None:
    """Each mechanism's mean residual, in a band from its 10th to its 90th percentile."""
    shown: list[tuple[Artist, str]] = []
    for place, (label, accuracy) in enumerate(runs):
        colour = COLOURS[place % len(COLOURS)]
        mean, low, high = np.maximum([accuracy.mean, accuracy.low, accuracy.high], 1e-32)
        k = np.unique(np.linspace(1, len(mean), 400).astype(int))
        axes.plot(k, mean[k - 1], color=colour)
        axes.fill_between(k, low[k - 1], high[k - 1], color=colour, alpha=0.15, linewidth=0)
        shown.append((axes.lines[-1], label))
    log_scale(axes, "y")
    axes.set(xlabel="iteration", ylabel="residual ‖x − x*‖²")
    legend(axes, shown, 2)
