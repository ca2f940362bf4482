"""Figures of sensitivity and of ε."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from reports.figures.canvas import COLOURS, GREY, RED, legend, log_scale
from reports.results import Currency, Sensitivity, Series


class Claimed(NamedTuple):
    """What the figures of ε draw of a claim."""

    epsilon: float | None
    dp_delta: float
    currency: Currency | None


def sensitivity(axes: Axes, check: Sensitivity) -> None:
    """Δ(k) as it was measured, proved and claimed."""
    k = np.arange(1, len(check.measured) + 1)
    positive = max(check.measured) > 0
    shown: list[tuple[Artist, str]] = []
    styles = (
        ("measured", check.measured, COLOURS[0], "-", 4.0),
        ("proved bound", check.upper, COLOURS[1], "-", 1.2),
        ("claimed bound", check.bound, RED, "--", 1.2),
        ("bound from analysis", check.predicted, COLOURS[2], ":", 1.6),
    )
    for label, values, colour, style, width in styles:
        if values is not None:
            y = np.array(values)
            y = np.where((y > 1e-40) | (not positive), y, np.nan)
            shown.append((axes.plot(k, y, style, color=colour, linewidth=width)[0], label))
    if positive:
        low, high = axes.dataLim.intervaly
        if high < 1.01 * low:  # a constant Δ(k) would be stretched until its rounding shows
            axes.set_ylim(low / 2, high * 2)
        log_scale(axes, "y")
    if check.below_resolution:
        where = np.isin(k, check.below_resolution)
        across = axes.get_xaxis_transform()
        band = axes.fill_between(
            k, 0, 1, where=where.tolist(), transform=across, color=GREY, alpha=0.15, linewidth=0
        )
        shown.append((band, "below floating-point resolution"))
    axes.set(xlabel="iteration k", ylabel="Δ(k)")
    legend(axes, shown, 2)


def budget(axes: Axes, cumulative: list[float], claim: Claimed) -> None:
    """The worst trace's loss, added up over the run."""
    spent = np.minimum(cumulative, 1e100)
    axes.plot(np.arange(1, len(spent) + 1), spent, color=COLOURS[0])
    shown: list[tuple[Artist, str]] = [(axes.lines[0], "loss so far")]
    if claim.epsilon:
        shown.append((axes.axhline(claim.epsilon, color=RED, linestyle="--"), "claimed ε"))
        if spent[-1] > 100 * claim.epsilon:
            log_scale(axes, "y")
    log_scale(axes, "x")
    axes.set(xlabel="iteration", ylabel="privacy loss")
    legend(axes, shown)


def privacy_curve(axes: Axes, curve: Series, claim: Claimed) -> None:
    """The ε that goes with each dp_delta."""
    axes.plot(curve.x, np.array(curve.y, float), color=COLOURS[0], marker="o")
    shown: list[tuple[Artist, str]] = [(axes.lines[0], "worst pair")]
    if claim.epsilon and claim.dp_delta:
        shown.append(
            (axes.plot(claim.dp_delta, claim.epsilon, "X", color=RED, markersize=8)[0], "claim")
        )
    elif claim.epsilon:
        shown.append((axes.axhline(claim.epsilon, color=RED, linestyle="--"), "claimed ε"))
    log_scale(axes, "x")
    axes.set(xlabel="dp_delta", ylabel="ε")
    axes.set_ylim(bottom=0)
    legend(axes, shown)


def trade_off(axes: Axes, curve: Series, success: float, claim: Claimed) -> None:
    """The best attacker's rates, with the point at 1% of false positives."""
    shown = _rates(axes, claim, curve, "best attacker")
    point = axes.plot([0.01], [success], "o", color=RED, markersize=5)[0]
    legend(axes, [*shown, (point, "1% false positives")], 2)


def roc(axes: Axes, curve: Series, claim: Claimed) -> None:
    """The attack's rates."""
    legend(axes, _rates(axes, claim, curve, "attack"))


def _rates(axes: Axes, claim: Claimed, curve: Series, label: str) -> list[tuple[Artist, str]]:
    """A curve of rates against the region that the claim allows. A ρ has no simple region."""
    shown: list[tuple[Artist, str]] = []
    if claim.epsilon and not (claim.currency and claim.currency.name == "rho"):
        rate, factor = np.linspace(0, 1, 1001), np.exp(min(claim.epsilon, 500))
        most = np.minimum(factor * rate + claim.dp_delta, 1 - (1 - claim.dp_delta - rate) / factor)
        if claim.currency:
            most = ndtr(ndtri(rate) + claim.currency.claimed)
        region = axes.fill_between(
            rate, rate, np.minimum(most, 1), color=COLOURS[2], alpha=0.2, linewidth=0
        )
        shown.append((region, "allowed by the claim"))
    shown.append(
        (axes.plot(curve.x, np.array(curve.y, float), color=COLOURS[0], linewidth=2)[0], label)
    )
    shown.append(
        (axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")[0], "guessing")
    )
    axes.set(xlabel="false positive rate", ylabel="true positive rate")
    return shown
