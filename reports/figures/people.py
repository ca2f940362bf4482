"""Figures about people."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from reports.figures.canvas import COLOURS, GREY, RED, legend, log_scale
from reports.results import Membership, Result


def roc(axes: Axes, attacks: list[Membership]) -> None:
    """On logarithmic axes, where a count of 0 is drawn as ½."""
    least, shown = 0.5 / attacks[0].trials, list[tuple[Artist, str]]()
    for place, found in enumerate(attacks):
        assert found.roc is not None
        x, y = (np.maximum(np.array(own, dtype=float), least) for own in (found.roc.x, found.roc.y))
        (line,) = axes.plot(x, y, color=COLOURS[place % len(COLOURS)], drawstyle="steps-post")
        shown.append((line, found.threat))
    rates = np.geomspace(least, 1, 200)
    shown.append((axes.plot(rates, rates, color=GREY, linestyle=":")[0], "guessing"))
    if (claimed := attacks[0].claimed) is not None:
        ratio, slack = math.exp(min(claimed, 500)), attacks[0].dp_delta
        most = np.minimum(ratio * rates + slack, 1 - (1 - slack - rates) / ratio).clip(max=1)
        covers = any(found.covered for found in attacks)
        label = (
            "the most that the claim allows" if covers else "the claim, which does not cover this"
        )
        shown.append((axes.plot(rates, most, color=RED, linestyle="--")[0], label))
    axes.set(xlim=(least, 1), ylim=(least, 1.2), xlabel="false positives", ylabel="true positives")
    log_scale(axes, "x")
    log_scale(axes, "y")
    legend(axes, shown, 2)


def spread(axes: Axes, result: Result) -> None:
    """A dot for each kind of person, with an area that goes with their number."""
    known = [
        own for own in result.persons or () if own.replay is not None and own.replay < math.inf
    ]
    largest = max(own.persons for own in known)
    x, y = [own.records for own in known], [own.replay or 0.0 for own in known]
    sizes = [18 + 100 * (own.persons - 1) / largest for own in known]
    shown: list[tuple[Artist, str]] = [(axes.scatter(x, y, sizes, color=COLOURS[0]), "persons")]
    if result.epsilon and result.epsilon.claimed is not None:
        shown.append((axes.axhline(result.epsilon.claimed, color=RED, linestyle="--"), "claimed"))
    axes.set(xlabel="records of one person", ylabel="measured ε", xlim=(0, None), ylim=(0, None))
    legend(axes, shown)
