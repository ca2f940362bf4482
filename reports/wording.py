"""How numbers and names are written for a reader."""

import math
import unicodedata
from collections.abc import Sequence
from decimal import ROUND_CEILING, Decimal, localcontext


def number(value: float | None, digits: int = 3) -> str:
    """A number to some significant digits."""
    if value is None:
        return "unknown"
    if math.isinf(value):
        return "∞"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if exponent and 0 < int(exponent) < 6:
        return f"{float(mantissa) * 10 ** int(exponent):,.0f}"
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def against(value: float | None, claimed: float | None) -> str:
    """A figure with enough digits to show that it is above a claim, if it is."""
    digits = 5
    while value and claimed and value > claimed and digits < 12:
        if number(value, digits) != number(claimed, digits):
            break
        digits += 1
    return number(value, digits)


def at_most(value: float | None) -> str:
    """An upper bound, rounded up to six digits. Its tenth digit is only its own rounding."""
    if not value or math.isinf(value):
        return "none" if value is None else number(value)
    with localcontext(prec=6, rounding=ROUND_CEILING):
        return number(float(+Decimal(value * (1 - 1e-9))), 6)


def share(value: float | None) -> str:
    """An M-NMI. Sampling error can put one below zero; that is clipped here and nowhere else."""
    if value is None:
        return "unknown"
    return f"{max(value, 0.0):.{2 if value >= 0.0995 else 3}f}"


def percent(value: float) -> str:
    """A fraction as a percentage."""
    if 0 < value < 1e-6:
        return "under 0.0001%"
    if 0.99 < value < 1:
        return f"{100 * value:.6g}%"
    return f"{100 * value:.0f}%" if value >= 0.1 else f"{number(100 * value, 2)}%"


def accuracy(value: float) -> str:
    """A classifier's share of right answers."""
    return f"{100 * value:.1f}%"


def noise_level(factor: float, epsilon: float | None) -> str:
    """A factor on a mechanism's noise, with the claimed ε that it would give."""
    if factor == 0:
        return "no noise"
    level = "as given" if factor == 1 else f"noise × {number(factor)}"
    return level if epsilon is None else f"{level}, ε = {number(epsilon / factor)}"


def duration(seconds: float) -> str:
    """A time in a unit that suits it."""
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{seconds / size:.{0 if seconds / size >= 10 else 1}f} {unit}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names in a sentence."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def plural(noun: str, count: int) -> str:
    """The noun as it goes with this count."""
    return noun if count == 1 else f"{noun}s"


def coalition_label(members: Sequence[str]) -> str:
    """Names every member, so that no two coalitions share a label."""
    return f"coalition of {plural('agent', len(members))} {listed(members, len(members))}"


def printable(text: str) -> str:
    """The text on one line, without control characters, which terminals and XML act on."""
    return "".join(" " if c.isspace() else "\ufffd" if _is_control(c) else c for c in text)


def _is_control(char: str) -> bool:
    """Those that reorder the rest of a line are among them."""
    reorders = unicodedata.bidirectional(char) in _REORDERING
    return reorders or unicodedata.category(char) in ("Cc", "Cs")


_REORDERING = frozenset({"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"})


def with_article(observer: str) -> str:
    """An observer's label, as it stands in a sentence."""
    articles = {"eavesdropper": "an", "reader": "a"}
    return f"{articles.get(observer.partition(' ')[0], 'the')} {observer}"


def span(ends: tuple[float, float]) -> str:
    """A range of numbers."""
    return f"from {number(ends[0], 4)} " + (
        "up" if math.isinf(ends[1]) else f"to {number(ends[1], 4)}"
    )
