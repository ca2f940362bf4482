"""Sentences about a program's loss at the noise, and what an attack on it would have caught."""

import math

from reports.results import Epsilon
from reports.wording import against, number, plural

SYMBOLS = {"mu": "μ", "rho": "ρ"}


def symbol_of(check: Epsilon) -> str:
    """That of the claim's currency."""
    return SYMBOLS[check.currency.name] if check.currency else "ε"


def at_noise(check: Epsilon) -> str:
    """Empty if there is no such figure, or if a doubt already gives it."""
    own, cut = check.currency or check, check.cut
    if cut is None or own.at_noise is None:
        return ""
    traces = "the one trace" if cut.traces == 1 else f"the worst of the {cut.traces} traces"
    text = (
        f" At the noise, the loss is {symbol_of(check)} = {against(own.at_noise, own.claimed)}, on "
        f"{traces} tried."
    )
    if any(doubt.cause == "at-noise" for doubt in check.doubts):
        text = ""
    if cut.sampling:
        credit = "credits that" if cut.credited else "is for an observer who is told those choices"
        text += f" The code at {cut.sampling}, and the figure at the noise {credit}."
    return text


def caught(check: Epsilon) -> str:
    """Empty unless an attack has failed to refute a claim."""
    details = check.attack_details
    if details is None or details.caught is None or check.verdict == "refuted":
        return ""
    trials = f"{details.trials:,} {plural('trial', details.trials)}"
    if details.caught == math.inf:
        return f" No attack on {trials} could have refuted this claim."
    law = "Gaussian" if check.dp_delta else "Laplace"
    return (
        f" With the best score, it would probably have caught {law} noise whose true "
        f"{symbol_of(check)} is {number(details.caught, 3)} or more."
    )
