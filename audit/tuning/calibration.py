"""Scales a mechanism's noise until its replayed ε is the one asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from audit.replay.controls import diagnosed
from audit.replay.judging.judgement import Question
from audit.replay.judging.methods import judge
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from reports.findings.doubts import clause
from reports.results import Calibration

_ROUNDS = 12
_TOLERANCE, _LOOSE = 1e-4, 0.01


def calibrate(
    replayer: Replayer, pairs: Sequence[Pair], epsilon: float, dp_delta: float, adapt: bool = True
) -> Calibration:
    """The factor on every noise scale, or the reason why none will do.

    Where the search has signs of a larger loss than any pair gave, that is what is brought to
    `epsilon`, so that a mechanism gains nothing by being hard to measure.

    A Laplace loss is inversely proportional to the scale, so one round usually settles it. Other
    cases follow the secant of log ε against the log of the factor.
    """
    factor, slope, before = 1.0, -1.0, None
    for attempt in range(_ROUNDS):
        scaled = replace(replayer, setting=replace(replayer.setting, noise_factor=factor))
        worst = judge(diagnosed(scaled), Question(pairs, adapt, dp_delta)).worst
        if worst.epsilon is None or math.isinf(worst.epsilon):
            return Calibration(epsilon=epsilon, reason=worst.details.explanation)
        loss = worst.epsilon
        for doubt in worst.bound.open_above(worst.epsilon):
            if doubt.figure is None or math.isinf(doubt.figure):
                return Calibration(epsilon=epsilon, reason=clause(doubt))
            loss = max(loss, doubt.figure)
        if loss == 0 and before is None:
            return Calibration(epsilon=epsilon, reason="no pair that was tried shows any loss")
        miss = math.log(max(loss / epsilon, 1e-3 if loss == 0 else 0))
        # A search need not find the very same pair at another scale, so late rounds ask less.
        if abs(miss) <= _TOLERANCE or (attempt >= 3 and -_LOOSE <= miss <= 0):
            return Calibration(epsilon=epsilon, factor=factor, replay=worst.epsilon)
        if before is not None:
            slope = min(max((miss - before[1]) / math.log(factor / before[0]), -2.0), -0.25)
        before = factor, miss
        factor *= math.exp(-miss / slope)
    return Calibration(epsilon=epsilon, reason=f"its replay did not settle in {_ROUNDS} rounds")
