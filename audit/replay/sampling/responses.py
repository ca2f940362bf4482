"""Measures how far the view moves when the record that differs is in one batch and no other.

A trial has it in every few batches, and each shift is put down to the latest of those. The result
must predict other trials, whose batches are random and whose traces have real noise.
"""

import numpy as np
from scipy import sparse

from audit.loss.events import Sampled
from audit.loss.tolerances import STEADY
from audit.replay.ledger import Ledger
from audit.replay.noise.model import UnmodelledError
from audit.replay.replayer import Replayer
from audit.replay.sampling.chosen import Calls, ChosenBatches, calls_of
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed
from audit.scenarios.pair import Pair
from mechanisms.arrays import Integers
from mechanisms.draws.declared import noisy_channel
from mechanisms.problems.records import capacity
from mechanisms.randomness import derive_seed, stream

_TESTS = 6
_MOST_WORK, _MOST_SHIFTS = 1_500_000_000, 20_000_000


def sampled_event(replayer: Replayer, pair: Pair) -> tuple[Sampled, bool]:
    """For a linear pair. Also whether one batch moves a value that has no noise, or what is sent.

    Raises:
        UnmodelledError: The effects of the batches do not add up, or are too many to measure.
    """
    calls, setting = calls_of(replayer, pair), replayer.setting
    count, at_once = len(calls.rates), int(np.diff(calls.done, prepend=0).max())
    if np.array_equal(calls.rates, calls_of(replayer, pair, True).rates):
        entries = setting.network.size * setting.problem.dimension * count
        fits = entries * count * setting.record_count <= _MOST_WORK
        fits = fits and entries * count <= setting.network.size * _MOST_SHIFTS
        short = min(2 * at_once + 2, count)
        for period in [short, count] if fits and short < count else [short]:
            if found := _with_period(replayer, pair, calls, period):
                return found
    raise UnmodelledError("batches-interact")


def joint_event(search: Search, found: Replayed) -> Sampled | None:
    """For a person with records at several agents, whose batches are drawn apart.

    None unless each agent moves values of its own, so that the norms of their shifts add up.
    """
    setting = search.replayer.setting
    agents = [
        a for a, n in zip(setting.network.labels, setting.differing_records, strict=True) if n
    ]
    each = [
        sampled_event(search.replayer, found.pair.model_copy(update={"agent": a})) for a in agents
    ]
    events = [event for event, _ in each]
    joint = Sampled(
        np.concatenate([event.rates for event in events]),
        np.concatenate([event.copies for event in events]),
        sparse.block_diag([event.ours for event in events], format="csr"),
        sparse.block_diag([event.theirs for event in events], format="csr"),
        np.concatenate([event.laws for event in events]),
    )
    apart = np.linalg.norm(joint.copies @ (joint.theirs - joint.ours), 2 if search.squared else 1)
    adds_up = abs(apart - found.strength(search.squared)) <= STEADY * apart
    return joint if adds_up and not any(bare for _, bare in each) else None


def _with_period(
    replayer: Replayer, pair: Pair, calls: Calls, period: int
) -> tuple[Sampled, bool] | None:
    rng, count = stream(replayer.seed, "batches"), len(calls.rates)
    chances = np.vstack([calls.rates, np.maximum(calls.rates, 0.5), np.ones(count)] * (_TESTS // 3))
    most = [capacity(*each) for each in zip(calls.copies.tolist(), calls.rates, strict=True)]
    tests = np.minimum(rng.binomial(calls.copies, chances), most)
    plan = np.vstack([np.arange(count) % period == np.arange(period)[:, None], tests])
    sides = [1] if replayer.adjacency.removes else [0, 1]
    kinds = np.repeat(np.eye(3, dtype=np.int64)[:, sides], len(plan), axis=1)

    def counts(taken: int) -> Integers:
        return np.asarray(kinds * np.tile(plan[:, min(taken, count - 1)], len(sides)))

    trials, seed = kinds.shape[1], derive_seed(replayer.seed, "batches")
    problems = ChosenBatches(replayer, [pair] * trials, counts)
    lockstep = replayer.lockstep(problems, (seed, noisy_channel(stream(seed, "noise"))))
    ledger = Ledger(
        lockstep.compare(replayer.iterations), trials, replayer.iterations, kept=slice(None)
    )
    moves, iterations, laws = _moves(ledger, trials)
    found = [sparse.csr_array((count, len(laws)))] * 2
    if any(ledger.mismatches) or ledger.diverged:
        alone = [own for trial, own in enumerate(ledger.mismatches) if trial % len(plan) < period]
        bare = replayer.adjacency.removes and any("bare" in own or "fork" in own for own in alone)
        return (
            (Sampled(calls.rates, calls.copies, found[0], found[1], laws), True) if bare else None
        )
    for side, first in zip(sides, range(0, trials, len(plan)), strict=True):
        impulses, tested = (
            moves[first : first + period].tocoo(),
            moves[first + period : first + len(plan)],
        )
        latest = calls.done[iterations[impulses.col] - 1] - 1
        owners = np.maximum(latest - (latest - impulses.row) % period, 0)
        found[side] = sparse.csr_array((impulses.data, (owners, impulses.col)), found[0].shape)
        errors = np.linalg.norm(tests @ found[side] - tested.toarray(), axis=1)
        if (errors > STEADY * np.linalg.norm(tested.toarray(), axis=1)).any():
            return None
    return Sampled(calls.rates, calls.copies, found[0], found[1], laws), False


def _moves(ledger: Ledger, trials: int) -> tuple[sparse.csr_array, Integers, np.ndarray]:
    """A row for each trial, and for each entry that moved: its iteration, and its law."""
    rows, columns, ratios = (
        [np.zeros(0, dtype=np.int64)],
        [np.zeros(0, dtype=np.int64)],
        [np.zeros(0)],
    )
    iterations: list[int] = []
    laws: list[str] = []
    for shifts in ledger.shifts:
        trial, row, column = shifts.where
        entries, numbers = np.unique(row * shifts.form[1][1] + column, return_inverse=True)
        rows.append(trial)
        columns.append(len(iterations) + numbers)
        ratios.append(np.copysign(shifts.certain, shifts.ratios))
        iterations += [shifts.iteration] * len(entries)
        laws += [shifts.law] * len(entries)
    places = np.concatenate(rows), np.concatenate(columns)
    moves = sparse.csr_array((np.concatenate(ratios), places), (trials, len(iterations)))
    return moves, np.array(iterations, dtype=np.int64), np.array(laws, dtype=str)
