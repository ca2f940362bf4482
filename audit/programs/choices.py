"""What it means for replay that a function also draws something other than its noise."""

import math
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from audit.loss.bound import Bound
from audit.loss.measured import Loss, unknown
from audit.loss.tolerances import NEARLY
from audit.programs.judging import PairJudge
from audit.programs.layers import Layers
from audit.programs.scripted import Scripted, scripted
from mechanisms.randomness import derive_seed
from reports.results import Doubt
from reports.wording import listed

_SEEDS, _STARTS = 8, 3


def obstacle_to(program: Scripted) -> Doubt | None:
    """Randomness that is not intercepted, or other draws that change what it returns."""
    if unfollowed := program.caller.concurrency.unfollowed:
        return Doubt(cause="unseeded", detail=unfollowed)
    if line := next(iter(program.script.streams.overlaps.values()), program.watched.overlap):
        return Doubt(cause="shared-stream", detail=line)
    if not program.repeats:
        where, evidence = program.tossed, "the same draws give different outputs"
        evidence = f"{where} asks the operating system for a choice" if where else evidence
        return Doubt(cause="unseeded", detail=evidence)
    others = program.script.others
    if chosen := [draw.line for draw in others if draw.kind == "choice"]:
        return Doubt(cause="own-draws", detail=listed(list(dict.fromkeys(chosen)), 3))
    seeds = program.script.streams.own_seeds
    if not others and not seeds:
        return None
    units = program.typical("others")
    usual = program.outcome(units)
    tries = [(derive_seed(program.seed, n), 0) for n in range(_SEEDS)] + [(0, -1), (0, 1)]
    if all(program.same(usual, program.outcome(units, *each)) for each in tries):
        return None
    starts = bool(others) and all(draw.kind == "interval" for draw in others)
    lines = [draw.line for draw in others if starts or draw.kind != "interval"]
    sites = listed(list(dict.fromkeys(lines if starts else [*seeds, *lines])), 3)
    return Doubt(cause="random-start" if starts else "own-draws", detail=sites)


def replay_pair(
    first: Scripted, second: Scripted, dp_delta: float, claimed: float | None, known: Layers | None
) -> Loss:
    """Replay as far as the function's randomness allows. `known` is the first input's model."""
    obstacles = [doubt for doubt in map(obstacle_to, (first, second)) if doubt]
    if blocking := [doubt for doubt in obstacles if doubt.cause != "random-start"]:
        return unknown(blocking[0])
    judge = PairJudge(first, second, dp_delta, claimed, known)
    loss = judge.loss()
    if not obstacles or loss.epsilon is None:
        return loss
    # An observer who is told the start learns at least as much, so these are upper bounds.
    losses, shown = [loss], False
    for count in range(1, _STARTS):
        both = [scripted(each.watched, first.seed + count) for each in (first, second)]
        losses.append(PairJudge(both[0], both[1], dp_delta, claimed).loss())
        shown = _shows_its_start(first, second, both[0], judge.model)
    sizes = [math.inf if each.epsilon is None else each.epsilon for each in losses]
    if max(sizes) == math.inf and not shown:  # the uniform draws may be the noise itself
        return unknown(Doubt(cause="own-draws", detail=obstacles[0].detail))
    steady = max(sizes) <= min(sizes) * (1 + NEARLY)
    start = obstacles[0].model_copy(update={"figure": max(sizes) if steady else math.inf})
    above = reduce(or_, [each.bound for each in losses]).doubted(start).from_above()
    if shown and steady:
        return replace(loss, bound=Bound(min(each.bound.lower for each in losses)) | above)
    note = (
        f"Replay's figure is for an observer who knows the uniform draws at {obstacles[0].detail}, "
        "such as initial weights. One who does not may learn less, so it cannot refute the claim."
    )
    return replace(loss, bound=above, shifts=(), gaussian=False).noted(note)


def _shows_its_start(first: Scripted, second: Scripted, again: Scripted, model: Layers) -> bool:
    """Whether as many outputs as it has uniform draws depend on those draws and nothing else."""
    if not first.output.layout == second.output.layout == again.output.layout:
        return False
    values = first.output.values
    own = ~model.moved & (values == second.output.values) & (values != again.output.values)
    return len(np.unique(values[own])) >= sum(draw.size for draw in first.script.others)
