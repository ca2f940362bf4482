"""The verdict on a program's claim, from replay, from the cut at its noise and from samples."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from audit.checks.check import Measurements
from audit.checks.epsilon.ceilings import work_allowed
from audit.checks.epsilon.looks import Looks, Trials
from audit.checks.epsilon.sampled import FEWEST_TRIALS
from audit.loss.curves import curves_of
from audit.loss.measured import Loss
from audit.loss.tolerances import NEARLY
from audit.loss.verdict import Attacked, Budget, Ceiling, decide
from audit.planning.experiment import Experiment
from audit.planning.programs import counterexample_of
from audit.programs.calling import BudgetSpentError, Caller
from audit.programs.replaying import ReplayedInputs, Replays
from audit.programs.sampling import Sampler
from audit.scenarios.program_spec import USUAL_CALLS
from audit.scripts.balls import Ball
from audit.scripts.proving import ceiling_over
from audit.sources.program import Program
from reports.results import Doubt, Epsilon, PairFigure

_USUAL, _USUAL_STEPS = 40_000, 1e8
"""Trials on each input where the claim is in doubt, and the most work that they may be."""
_MOST, _MOST_STEPS = 1_280_000, 1e9
"""The same for an attack that is gaining, unless the user has set the calls."""
READER = "reader of the output"
_CROSS_CHECK_TRIALS, _FEW_STEPS, _FEW_OUTPUTS, _MOST_DRAWN_SHIFTS = 2000, 4096, 1000, 10_000
"""Where the claim has passed, only a function that is this short and small is also sampled."""


class Judged(NamedTuple):
    """A verdict, with the inputs that refute the claim if any do."""

    epsilon: Epsilon
    counterexample: tuple[Any, Any] | None
    caveats: list[str]


def judge_program(experiment: Experiment, program: Program, found: Measurements) -> None:
    """Of a program that returns what its one observer sees."""
    claim, spec = experiment.claimed, program.spec

    def prove() -> Ceiling | None:
        if program.pairs or spec.bound is None:
            return None
        ball, work = (
            Ball(program.around, spec.bound, spec.norm),
            work_allowed(experiment, claim.epsilon is not None),
        )
        return ceiling_over(program.function, ball, claim, work)

    record_verdict(judged_by_calls(program, claim, [], prove), program, found)


def record_verdict(judged: Judged, program: Program, found: Measurements) -> None:
    """Fill in the verdict, the caveats and any counterexample."""
    epsilon = judged.epsilon
    if epsilon.refuted_by and judged.counterexample:
        try:
            found.counterexample = counterexample_of(program, judged.counterexample)
        except TypeError as error:
            note = f"No counterexample is saved, because an input holds a {error}."
            epsilon = epsilon.model_copy(update={"notes": [*epsilon.notes, note]})
    found.fields["epsilon"], found.caveats = epsilon, judged.caveats


def judged_by_calls(
    program: Program, claim: Budget, doubts: Sequence[Doubt], prove: Callable[[], Ceiling | None]
) -> Judged:
    """`prove` is called last, since a traced call can leave traced values in a program's caches."""
    spec = program.spec
    caller = Caller(program.function, spec.calls or USUAL_CALLS, spec.seconds, spec.secret_seed)
    replays = Replays(program, caller, claim)
    with caller.session():
        replays.run()
        pair, loss = _worst(replays)
        attacks = _attacks(replays, pair)
        ceiling = None if caller.timed_out else prove()
    loss = loss.doubted(*doubts)
    if caller.timed_out:
        loss = loss.doubted(Doubt(cause="budget", detail=caller.budget))
    attack, attacked = max(
        attacks, key=lambda both: (both[0].figure or 0.0, both[0].bound), default=(None, pair)
    )
    seen = [(each.low_bits, own) for each, own in attacks if each.low_bits]
    low_bits, in_low_bits = max(seen, key=lambda both: both[0].bound, default=(None, pair))
    loss = loss.noted(f"The function was called {caller.calls:,} times.")
    if attack:
        attack = replace(attack, low_bits=low_bits)
    elif loss.epsilon is None and _is_open(pair, claim):
        loss = loss.noted(
            "No attack was run, because the function does too much work for the trials that one "
            "needs. Set `trials`, and allow the calls and the seconds for them."
        )
    epsilon = decide(claim, loss, attack, ceiling, floating_point=spec.floating_point)
    epsilon, shown = (
        _with_cut(epsilon, replays),
        {"attack": attacked, "floating-point": in_low_bits},
    )
    refuting = shown.get(epsilon.refuted_by[0], pair).inputs if epsilon.refuted_by else None
    figures = [
        PairFigure(
            pair=p.description,
            replay=p.loss.epsilon,
            at_noise=None if p.cut.doubts else p.cut.epsilon,
        )
        for p in replays.pairs
    ]
    changes = {"observer": READER, "pairs": figures if len(figures) > 1 else []}
    return Judged(epsilon.model_copy(update=changes), refuting, replays.caveats)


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


def _with_cut(epsilon: Epsilon, replays: Replays) -> Epsilon:
    """There is a figure at the noise only if every pair has one that bounds its loss."""
    cuts = [pair.cut for pair in replays.pairs]
    if any(cut.own is None or cut.doubts for cut in cuts):
        return epsilon
    worst = max(cuts, key=lambda cut: cut.own or 0.0)
    most = max(cut.epsilon or 0.0 for cut in cuts)
    shown = epsilon.attack if "attack" in epsilon.refuted_by else None
    if max(shown or 0.0, *(pair.loss.bound.lower for pair in replays.pairs)) > most * (1 + NEARLY):
        return epsilon  # a lower bound has found a worse trace than any that the cut tried
    currency = epsilon.currency and epsilon.currency.model_copy(update={"at_noise": worst.own})
    return epsilon.model_copy(update={"at_noise": most, "cut": worst.details, "currency": currency})


def _attacks(replays: Replays, worst: ReplayedInputs) -> list[tuple[Attacked, ReplayedInputs]]:
    """On the pairs that are in doubt, or else on the worst, if that is cheap or is asked for."""
    spec, caller, claim = replays.program.spec, replays.caller, replays.claim
    certain = worst.loss.bound.lower
    refuted = certain == math.inf or certain > claim.implied
    pairs = [pair for pair in replays.pairs if _is_open(pair, claim) and not refuted]
    if pairs and (own := pairs[0].watched) and not spec.secret_seed:
        caller.recount(own[1].copy(), own[1].seen.size + len(own[1].output.values))
    trials = Trials(
        min(_USUAL, int(_USUAL_STEPS / caller.work / 2)),
        min(_MOST, int(_MOST_STEPS / caller.work / 2)),
    )
    if not pairs and (spec.trials or spec.floating_point):
        pairs = replays.pairs if spec.floating_point else [worst]
        trials = Trials(trials.usual // 4, trials.usual // 4)
    elif not pairs and worst.watched and certain < math.inf:
        small = len(worst.watched[0].output.values) <= _FEW_OUTPUTS
        if small and caller.work <= _FEW_STEPS:
            pairs, trials = [worst], Trials(_CROSS_CHECK_TRIALS, _CROSS_CHECK_TRIALS)
    trials = Trials(spec.trials, spec.trials) if spec.trials else trials
    if spec.calls and pairs:
        left = int(spec.calls * (0.9 - caller.spent)) // 2 // len(pairs)
        fixed = trials.usual == trials.most
        trials = Trials(min(trials.usual, left), min(trials.most, left) if fixed else left)
    elif pairs:
        caller.most_calls += 2 * len(pairs) * trials.most
    found: list[tuple[Attacked, ReplayedInputs]] = []
    confidence = 1 - (1 - spec.confidence) / max(len(pairs), 1)
    for pair in pairs if trials.usual >= FEWEST_TRIALS else ():
        if pair.watched and not any((a.figure or a.bound) > claim.level for a, _ in found):
            with (
                suppress(BudgetSpentError),
                Sampler(pair.watched, spec.seed, _USUAL_STEPS) as sampler,
            ):
                looks = Looks(
                    sampler, claim, trials, confidence, pair.description, _is_open(pair, claim)
                )
                found += [(attack, pair)] if (attack := looks.run()) else []
    return found
