"""Figures that come from samples, which change only if they move by more than their errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

from reports.changes.change import Change, Direction, IncomparableError
from reports.results import Leakage, LeakMap, Report, Result, Threat
from reports.results.leakage import ceiling_in_bits, least_error
from reports.wording import number

_NULL_VARIANCE = 0.62
"""In nats² at one trial: that of an estimate from three neighbours, under independence."""


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error.

    Attributes:
        found: Whether it is above what chance alone gives.
        at_least, trials: The estimator is saturated, so more trials than these would show more.
    """

    value: float
    error: float
    found: bool = True
    at_least: bool = False
    trials: int = 0

    def is_capped_below(self, other: "Estimate") -> bool:
        """Whether it could not have shown what `other` could."""
        return self.at_least and self.trials < other.trials


@dataclass(frozen=True)
class Compared:
    """One figure in both reports. One with a unit measures privacy, and one without it accuracy."""

    mechanism: str
    what: str
    old: Estimate
    new: Estimate
    unit: str = " bits"

    def change(self, risk: float) -> Change | None:
        """Chance alone makes it worse with a probability of at most `risk`."""
        old, new = self.old, self.new
        margin = NormalDist().inv_cdf(1 - risk) * math.hypot(old.error, new.error)
        rose, fell = new.value - old.value > margin, old.value - new.value > margin
        if fell and new.is_capped_below(old) and not old.at_least:
            raise IncomparableError(
                f"the two reports cannot be compared: the new one has too few trials to show the "
                f"{self._text(old)} that the old one found for {self.mechanism}"
            )
        direction: Direction
        if rose and new.found and not old.is_capped_below(new):
            direction = "worse"
        elif fell and old.found and not new.is_capped_below(old):
            direction = "better"
        else:
            return None
        direction = direction if self.unit else "changed"
        return Change(direction, self.mechanism, self.what, self._text(old), self._text(new))

    def _text(self, figure: Estimate) -> str:
        if not figure.found:
            return "none found"
        return f"{'≥ ' if figure.at_least else ''}{number(figure.value)}{self.unit}"


def estimates_of(reports: tuple[Report, Report], old: Result, new: Result) -> Iterator[Compared]:
    """Leakage is compared in bits, which do not depend on the number of trials as M-NMI does."""
    threats = {threat.label: threat for threat in new.threats}
    for threat in (threat for threat in old.threats if threat.label in threats):
        both = threat, threats[threat.label]
        yield from _of_threat(reports, (old, new), both)
        yield from _of_maps(reports, new.label, both)
    for ours, theirs in zip(old.worst_coalitions or (), new.worst_coalitions or (), strict=False):
        what = f"what the worst coalition of {len(ours.members)} learns"
        before, after = map(_exposure, reports, (ours.leakage, theirs.leakage))
        yield Compared(new.label, what, before, after)
    yield from _of_people(reports, old, new)
    if old.inversion and new.inversion and old.inversion.images and new.inversion.images:
        shares = [_share(own.identified, len(own.images)) for own in (old.inversion, new.inversion)]
        yield Compared(new.label, "images that are identified", shares[0], shares[1], unit="%")
    residuals = [
        Estimate(own.residual, (own.deviation or own.residual) / math.sqrt(report.trials))
        for report, own in zip(reports, (old.convergence, new.convergence), strict=True)
        if own
    ]
    if len(residuals) == 2 and max(own.value for own in residuals) > 1e-20:
        yield Compared(new.label, "residual", residuals[0], residuals[1], unit="")


def _of_people(reports: tuple[Report, Report], old: Result, new: Result) -> Iterator[Compared]:
    """In percent. Their standard errors follow from their intervals."""
    figures: list[dict[str, Estimate]] = []
    for report, result in zip(reports, (old, new), strict=True):
        width = 2 * NormalDist().inv_cdf((1 + report.confidence) / 2)
        own = [
            (f"the {m.threat}'s AUC on membership", m.auc, m.interval, m.detected)
            for m in result.membership or ()
        ]
        own += [
            (
                f"the {a.threat}'s gain on {a.column}",
                a.error_without - a.error_with,
                a.gain_interval,
                a.detected,
            )
            for a in result.attributes or ()
        ]
        figures.append(
            {
                what: Estimate(100 * value, 100 * (high - low) / width, found)
                for what, value, (low, high), found in own
            }
        )
    for what in [what for what in figures[0] if what in figures[1]]:
        yield Compared(new.label, what, figures[0][what], figures[1][what], unit="%")


def _of_threat(
    reports: tuple[Report, Report], results: tuple[Result, Result], threats: tuple[Threat, Threat]
) -> Iterator[Compared]:
    """A gradient that only follows the public point is no leak, and so is left out."""
    label, is_public = threats[0].label, threats[1].hears == "nothing of the cost"
    for secret in ("data", "gradient"):
        old, new = (result.leak(label, secret) for result in results)
        if old is None or new is None or (secret == "gradient" and is_public):
            continue
        if new.m_nmi is None and old.m_nmi is not None and threats[1].hears != "nothing":
            raise IncomparableError(
                f"the two reports cannot be compared: the new one has no figure for the {label} "
                f"against {results[1].label}, because {new.reason}"
            )
        what = f"what the {label} learns of the {secret}"
        before, after = map(_exposure, reports, (old, new))
        yield Compared(results[1].label, what, before, after)
        totals = [
            Estimate(own.bits, own.bits_error, own.detected, own.at_least, own.trials)
            for own in (old, new)
            if own.bound and own.bits is not None and own.bits_error is not None
        ]
        if len(totals) == 2:
            yield Compared(results[1].label, f"{what}, in all", totals[0], totals[1])


def _exposure(report: Report, entry: Leakage) -> Estimate:
    return Estimate(
        *entry.exposure(report.confidence), entry.detected, entry.at_least, entry.trials
    )


def _of_maps(
    reports: tuple[Report, Report], mechanism: str, threats: tuple[Threat, Threat]
) -> Iterator[Compared]:
    maps = [
        _by_agent(report, threat.leak_map)
        for report, threat in zip(reports, threats, strict=True)
        if threat.leak_map
    ]
    for agent in [agent for agent in maps[0] if agent in maps[1]] if len(maps) == 2 else ():
        what = f"what the {threats[0].label} learns of agent {agent}'s data"
        yield Compared(mechanism, what, maps[0][agent], maps[1][agent])


def _by_agent(report: Report, leaks: LeakMap) -> dict[str, Estimate]:
    """A map stores no errors, so each figure gets that of a Gaussian channel."""
    scale, null = ceiling_in_bits(leaks.trials), math.sqrt(_NULL_VARIANCE / leaks.trials)
    return {
        agent: Estimate(
            bits := scale * figure,
            math.hypot(least_error(bits, leaks.trials), null / math.log(2)),
            figure > leaks.noise_floor,
            bits > scale - 1 / math.log(2),
            leaks.trials,
        )
        for agent, figure in zip(report.network.agents, leaks.m_nmi, strict=False)
        if figure is not None
    }


def _share(count: int, total: int) -> Estimate:
    """In percent, with the error of Agresti and Coull, which is not zero at either end."""
    centre = (count + 2) / (total + 4)
    return Estimate(100 * count / total, 100 * math.sqrt(centre * (1 - centre) / (total + 4)))
