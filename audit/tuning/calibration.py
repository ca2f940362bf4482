"""Scales a mechanism's declared noise until its replayed ε is the one asked for."""

import math
from collections.abc import Sequence
from dataclasses import replace

from audit.epsilon.worst_trace import judge_by_replay
from audit.replay.search import Search
from audit.scenarios.pair import Pair
from mechanisms.mechanism import Mechanism
from mechanisms.simulation import Setting, read_claim
from reports.results import Calibration

_ROUNDS = 12
_TOLERANCE = 1e-4


def calibrate(
    mechanism: Mechanism,
    setting: Setting,
    pairs: Sequence[Pair],
    *,
    epsilon: float,
    iterations: int,
    seed: int,
) -> Calibration:
    """The factor on every noise scale, or the reason why none will do.

    A Laplace loss is inversely proportional to the scale, so one round usually settles it. Other
    cases follow the secant of log ε against the log of the factor.
    """
    dp_delta = read_claim(mechanism, setting.delta).dp_delta
    factor, slope, before = 1.0, -1.0, None
    for _ in range(_ROUNDS):
        scaled = replace(setting, noise_factor=factor)
        search = Search(mechanism, scaled, pairs, iterations, seed)
        worst = judge_by_replay(search, dp_delta, with_curve=False)
        if worst.epsilon is None or math.isinf(worst.epsilon):
            return Calibration(epsilon=epsilon, reason=worst.details.explanation)
        if worst.epsilon == 0 and before is None:
            return Calibration(epsilon=epsilon, reason="no pair that was tried shows any loss")
        miss = math.log(max(worst.epsilon / epsilon, 1e-3))
        if abs(miss) <= _TOLERANCE:
            return Calibration(epsilon=epsilon, factor=factor, replay=worst.epsilon)
        if before is not None:
            slope = min(max((miss - before[1]) / math.log(factor / before[0]), -2.0), -0.25)
        before = factor, miss
        factor *= math.exp(-miss / slope)
    return Calibration(epsilon=epsilon, reason=f"its replay did not settle in {_ROUNDS} rounds")
