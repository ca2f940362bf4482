"""The verdict on a program's claim, from replay of its calls and from samples of them."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import cast

from audit.checks.check import Measurements
from audit.checks.epsilon.low_bits import attack_low_bits
from audit.checks.epsilon.sampled import FEWEST_TRIALS, attack_samples
from audit.estimators.epsilon_bounds import epsilon_lower_bound
from audit.loss.curves import curves_of
from audit.loss.measured import Loss
from audit.loss.verdict import Attacked, Budget, decide
from audit.planning.experiment import Experiment
from audit.planning.programs import counterexample_of
from audit.programs.calling import BudgetSpentError, Caller
from audit.programs.replaying import ReplayedInputs, Replays
from audit.programs.sampling import Samples, sample
from audit.sources.program import Program
from reports.results import Doubt, PairFigure

_FALLBACK_TRIALS, _FALLBACK_STEPS, _CROSS_CHECK_TRIALS = 10_000, 2e8, 2000
_FEW_STEPS, _FEW_OUTPUTS, _MOST_DRAWN_SHIFTS = 4096, 1000, 10_000
"""Where replay has decided, only a function that is this short and small is also sampled."""
_CERTAIN = 1 - 1e-6
"""The confidence with which an attack must contradict a replay that left no doubt."""


def judge_program(experiment: Experiment, found: Measurements) -> None:
    """Fill in the verdict, the caveats and any counterexample."""
    program, claim = cast(Program, experiment.source), experiment.claimed
    caller = Caller(program.function, program.spec.calls, program.spec.seconds)
    replays = Replays(program, caller, claim.dp_delta, claim.epsilon)
    with caller.session():
        replays.run()
        pair, loss = _worst(replays)
        samples = _samples(replays, pair, claim)
    if caller.timed_out:
        loss = loss.doubted(Doubt(cause="budget", detail=caller.budget))
    confidence = 1 - (1 - program.spec.confidence) / max(len(samples), 1)
    attacks = [(_attack(own, drawn, confidence, claim), own) for own, drawn in samples]
    attack, attacked = max(attacks, key=lambda both: both[0].bound, default=(None, pair))
    seen = [(each.low_bits, own) for each, own in attacks if each.low_bits]
    low_bits, in_low_bits = max(seen, key=lambda both: both[0].bound, default=(None, pair))
    loss = loss.noted(f"The function was called {caller.calls:,} times.")
    if attack:
        attack = replace(attack, low_bits=low_bits)
    elif loss.epsilon is None:
        loss = loss.noted(
            f"No attack was run, because {caller.budget} left too few trials for one."
        )
    epsilon = decide(claim, loss, attack, floating_point=program.spec.floating_point)
    if epsilon.refuted_by:
        shown = {"replay": pair, "attack": attacked, "floating-point": in_low_bits}
        try:
            found.counterexample = counterexample_of(program, shown[epsilon.refuted_by[0]].inputs)
        except TypeError as error:
            note = f"No counterexample is saved, because an input holds a {error}."
            epsilon = epsilon.model_copy(update={"notes": [*epsilon.notes, note]})
    figures = [PairFigure(pair=p.description, replay=p.loss.epsilon) for p in replays.pairs]
    changes = {"observer": "reader of the output", "pairs": figures if len(figures) > 1 else []}
    found.fields["epsilon"], found.caveats = epsilon.model_copy(update=changes), replays.caveats


def _worst(replays: Replays) -> tuple[ReplayedInputs, Loss]:
    """The worst pair, and its figure with the doubts of all."""
    loss = reduce(or_, [each.loss for each in replays.pairs])
    pair = next(each for each in replays.pairs if each.loss.details is loss.details)
    own = pair.loss.shifts
    if own and loss.epsilon and sum(map(len, own[0].sizes.values())) <= _MOST_DRAWN_SHIFTS:
        curve, trade_off = curves_of(own)
        loss = replace(loss, curve=curve, trade_off=trade_off)
    if loss.shifts and not any(each.sizes for each in loss.shifts):
        loss = loss.doubted(Doubt(cause="nothing-sent"))
    return pair, loss.doubted(*replays.doubts).described(
        pair=pair.description, pairs_tried=replays.tried
    )


def _is_open(pair: ReplayedInputs, claim: Budget) -> bool:
    return bool(pair.loss.bound.open_above(claim.epsilon or pair.loss.epsilon or 0.0))


def _samples(
    replays: Replays, worst: ReplayedInputs, claim: Budget
) -> list[tuple[ReplayedInputs, Samples]]:
    """Of the pairs that replay left open, or else of the worst, if that is cheap or asked for."""
    spec, certain = replays.program.spec, worst.loss.bound.lower
    refuted = certain == math.inf or certain > claim.implied
    pairs = [pair for pair in replays.pairs if _is_open(pair, claim) and not refuted]
    trials, steps = spec.trials or _FALLBACK_TRIALS, math.inf if spec.trials else _FALLBACK_STEPS
    if not pairs and (spec.trials or spec.floating_point):
        pairs = replays.pairs if spec.floating_point else [worst]
    elif not pairs and worst.programs and certain < math.inf:
        small = len(worst.programs[0].output.values) <= _FEW_OUTPUTS
        if small and replays.caller.work <= _FEW_STEPS:
            pairs, trials = [worst], _CROSS_CHECK_TRIALS
    found, left = [], int(replays.caller.most_calls * (0.8 - replays.caller.spent)) // 2
    with suppress(BudgetSpentError):
        for pair in pairs:
            if pair.programs:
                own = min(trials, left // len(pairs))
                found.append((pair, sample(*pair.programs, own, steps / len(pairs))))
    return [(pair, own) for pair, own in found if own.tables[0].shape[1] >= FEWEST_TRIALS]


def _attack(pair: ReplayedInputs, samples: Samples, confidence: float, claim: Budget) -> Attacked:
    tables, names, dp_delta = samples.tables, samples.names, claim.dp_delta
    found = attack_samples(tables, confidence, dp_delta, pair=pair.description, iterations=1)
    counts = found.details.true_positives, found.details.false_positives, found.details.trials
    sure = float(epsilon_lower_bound(*counts, _CERTAIN, dp_delta))
    return replace(
        found,
        by_chance=not _is_open(pair, claim) and sure <= claim.implied,
        low_bits=attack_low_bits(tables, confidence, dp_delta, lambda slot, _: names[slot]),
    )
