"""Scales a mechanism's noise until its replayed ε, or its proved one, is the one asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from audit.loss.verdict import Budget
from audit.proof.explaining import ceiling_of, leads_from
from audit.proof.proving import WORK_FOR_A_FIGURE, WORK_IF_REQUIRED, bound_loss
from audit.replay.controls import diagnosed
from audit.replay.judging.judgement import Question
from audit.replay.judging.methods import judge
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from reports.findings.doubts import clause
from reports.results import Calibration

_ROUNDS = 12
_TOLERANCE, _LOOSE = 1e-4, 0.01
_Measured: TypeAlias = tuple[float, float | None] | str
"""The loss to aim by and the replayed one, or why there is none."""


def calibrate(
    replayer: Replayer, pairs: Sequence[Pair], epsilon: float, dp_delta: float, adapt: bool = True
) -> Calibration:
    """The factor on every noise scale, or the reason why none will do.

    Where the search has signs of a larger loss than any pair gave, that is what is brought to
    `epsilon`, so that a mechanism gains nothing by being hard to measure.
    """
    budget = Budget(None, dp_delta)
    leads = leads_from(bound_loss(diagnosed(replayer), budget, WORK_FOR_A_FIGURE), budget)

    def replayed(scaled: Replayer) -> _Measured:
        own = replace(leads, strength=leads.strength / scaled.setting.noise_factor)
        worst = judge(scaled, Question(pairs, adapt, dp_delta, leads=own)).worst
        if worst.epsilon is None or math.isinf(worst.epsilon):
            return worst.details.explanation
        doubts = worst.bound.open_above(worst.epsilon)
        for doubt in doubts:
            if doubt.figure is None or math.isinf(doubt.figure):
                return clause(doubt)
        return max([worst.epsilon, *(doubt.figure or 0.0 for doubt in doubts)]), worst.epsilon

    return _scaled_to(epsilon, replayer, replayed, proved=False)


def calibrate_to_proof(replayer: Replayer, epsilon: float, dp_delta: float) -> Calibration:
    """The same for the upper bound, which then lies just under `epsilon`."""
    budget = Budget(None, dp_delta)

    def bounded(scaled: Replayer) -> _Measured:
        ceiling = ceiling_of(bound_loss(scaled, budget, WORK_IF_REQUIRED), budget)
        if ceiling.epsilon is None:
            return f"it has no upper bound, because {ceiling.obstacle}"
        return ceiling.epsilon, None

    return _scaled_to(epsilon, replayer, bounded, proved=True)


def _scaled_to(
    epsilon: float, replayer: Replayer, measure: Callable[[Replayer], _Measured], proved: bool
) -> Calibration:
    """A Laplace loss is inversely proportional to the scale, so one round usually settles it.

    Other cases follow the secant of log ε against the log of the factor.
    """
    factor, slope, before = 1.0, -1.0, None
    aim = epsilon * math.exp(-_TOLERANCE) if proved else epsilon
    for attempt in range(_ROUNDS):
        scaled = replace(replayer, setting=replace(replayer.setting, noise_factor=factor))
        if isinstance(found := measure(diagnosed(scaled)), str):
            return Calibration(epsilon=epsilon, reason=found)
        loss, replay = found
        if loss == 0 and before is None:
            return Calibration(epsilon=epsilon, reason="no pair that was tried shows any loss")
        miss = math.log(max(loss / aim, 1e-3 if loss == 0 else 0))
        # A search need not find the very same pair at another scale, so late rounds ask less.
        if abs(miss) <= _TOLERANCE or (attempt >= 3 and -_LOOSE <= miss <= 0):
            return Calibration(epsilon=epsilon, proved=proved, factor=factor, replay=replay)
        if before is not None:
            slope = min(max((miss - before[1]) / math.log(factor / before[0]), -2.0), -0.25)
        before = factor, miss
        factor *= math.exp(-miss / slope)
    return Calibration(epsilon=epsilon, reason=f"its loss did not settle in {_ROUNDS} rounds")
