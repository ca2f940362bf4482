"""Whether what a record adds depends on the others in its batch, and what that costs.

It does if the sum is clipped, or is divided by the real size of the batch. The other records are
then all given one gradient, so that a step depends only on how many of them are sampled.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from audit.loss.events import Composition, Mixtures, components
from audit.replay.modelling.building import with_noise_model
from audit.replay.modelling.recording import record, script_of
from audit.replay.modelling.scripted_run import ScriptedRun, following
from audit.replay.noise.script import Realization, Script
from audit.replay.replayer import Replayer
from audit.replay.sampling.chosen import ChosenBatches, calls_of
from audit.replay.search.pairs import LARGE, gradients_of, unbounded_pair
from audit.replay.search.unbounded import SIZES_OF_OTHERS
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers
from mechanisms.problems.records import capacity
from mechanisms.randomness import stream

_USUAL_BATCH, _LARGE_BATCH = 8, 40
"""An agent with few records is given enough for such a batch. The large one is for short runs."""
_SCREENING_WORK, _TABLE_WORK = 300_000_000, 2_000_000_000
_MOST_RECORDS, _TESTS = 20_000, 8


def _with_records(plain: Replayer, records: int, trials: int, work: int) -> Replayer:
    """With as many iterations as this much work allows."""
    setting = replace(plain.setting, records=records)
    size = trials * setting.network.size * setting.problem.dimension
    size *= capacity(records, plain.diagnostics.rate or 1.0)
    return replace(plain, setting=setting, iterations=min(plain.iterations, max(work // size, 4)))


def _run(
    replayer: Replayer,
    script: Script,
    pairs: Sequence[Pair],
    counts: Callable[[int], Integers],
    draws: Array,
    hold: Callable[[int, Array], Array] = lambda _, own: own[:1],
) -> ScriptedRun:
    """`draws` has a row for each trial. By default all are held at the first one's view."""
    problems = ChosenBatches(replayer, pairs, counts)
    return ScriptedRun(replayer, script, problems, True, lambda d: draws[:, d.columns], hold)


def _views(runs: Sequence[ScriptedRun], iterations: int) -> list[Array]:
    """For each run, its whole view with a row for each trial."""
    steps = [[run.advance() for run in runs] for _ in range(iterations)]
    return [
        np.hstack([np.zeros((len(run.lost), 0)), *(seen.values for k in steps for seen in k[n])])
        for n, run in enumerate(runs)
    ]


def _counts(sides: Sequence[int], others: Sequence[int]) -> Integers:
    """A side of 0 has no record that differs, 1 has P's, and 2 has P′'s."""
    return np.array([np.equal(sides, 1), np.equal(sides, 2), others], dtype=np.int64)


def crowded_pairs(plain: Replayer, best: Pair) -> list[Pair]:
    """Pairs whose shift or noise changes with the other records, from the worst down.

    The first has no others, if the record changes the noise even then.
    """
    rate, agent = plain.diagnostics.rate or 1.0, plain.setting.network.position(best.agent)
    records = max(plain.setting.record_count, _USUAL_BATCH)
    most = min(records - 1, math.ceil(records * rate + 4 * math.sqrt(records * rate)) + 8)
    ends, line = gradients_of(plain, best)[:2], plain.direction_of(best)
    axis = np.sign(line) * (np.arange(len(line)) == np.argmax(np.abs(line)))
    lengths = ends @ line
    candidates = [
        unbounded_pair(
            plain, agent, lengths[0] * axis, size * axis, gradient=(others * axis).tolist()
        )
        for others, size in product(SIZES_OF_OTHERS, (lengths[1], 1e3 * LARGE))
        if size != lengths[0]
    ]
    sizes = sorted({0, 1, min(math.ceil(records * rate), most), most})
    cases = np.array(list(product(range(len(candidates)), (0, 1), sizes, (0, 1, 2))))
    replayer = _with_records(plain, records, len(cases), _SCREENING_WORK)
    draws = record(replayer, candidates[0])
    coins = {draw.line for draw in draws if draw.law == "uniform"}
    script = script_of(draws, Realization(plain.seed), coins)
    noise = cases[:, 1, None] * stream(plain.seed, "others").choice([-1.0, 1.0], script.size)
    counts = _counts(cases[:, 3].tolist(), cases[:, 2].tolist())
    run = _run(replayer, script, [candidates[n] for n in cases[:, 0]], lambda _: counts, noise)
    views = _views([run], replayer.iterations)[0].reshape(len(candidates), 2, len(sizes), 3, -1)

    shifts, noises = views[:, 0] - views[:, 0, :, :1], views[:, 1] - views[:, 0]
    allowed = 1e-4 * (np.abs(shifts[:, :1, 2:]) + np.abs(noises[:, :1, :1]))
    allowed += (
        256
        * max(plain.roundoff, run.process.log.roundoff)
        * np.abs(views).max(axis=(1, 2, 3))[:, None, None]
    )
    errors = np.abs(shifts - shifts[:, :1]) + np.abs(noises - noises[:, :1, :1])
    depends = (errors > allowed).any(axis=(2, 3))
    moved = np.abs(shifts[:, :, 2] - shifts[:, :, 1])
    spread = np.linalg.norm(noises[:, :, 2] * moved.any(axis=1, keepdims=True), axis=2)
    scores = np.linalg.norm(moved, axis=2) / np.maximum(spread, 1e-300)
    scores = scores + np.abs(noises[:, :, 2] - noises[:, :, 1]).sum(axis=2) / np.abs(noises).sum(
        axis=(2, 3)
    ).clip(1e-300)
    ranked: dict[tuple[bool, float, int], Pair] = {}
    for n, place in np.argwhere(depends).tolist():
        key = sizes[place] > 0, -float(f"{scores[n, place]:.4g}"), -place * (rate == 1)
        ranked.setdefault(key, _beside(plain, candidates[n], sizes[place]))
    alone, beside = ([ranked[key] for key in sorted(ranked) if key[0] == some] for some in (0, 1))
    return alone[:1] + beside


def _beside(plain: Replayer, pair: Pair, batch: int) -> Pair:
    """With enough other records for batches of this many, or of more if they are sampled."""
    rate, setting, others = plain.diagnostics.rate or 1.0, plain.setting, batch
    if not batch:
        return _among(pair.rebased(gradient=[0.0]), records=setting.record_count)
    if rate < 1:
        size = setting.network.size * setting.problem.dimension * plain.iterations / rate
        short = 600 * _LARGE_BATCH * size < _TABLE_WORK  # its table has about 600 trials
        others = math.ceil(max(batch, _LARGE_BATCH if short else _USUAL_BATCH) / rate)
    records = max(setting.record_count, min(others + 1, _MOST_RECORDS))
    return _among(pair, others=min(others, records - 1), records=records)


def _among(pair: Pair, **counts: int) -> Pair:
    return pair.model_copy(update={"replaced": pair.replaced.model_copy(update=counts)})


def crowded_event(plain: Replayer, pair: Pair) -> Composition | None:
    """One entry of each iteration, if those are independent of each other."""
    others, rate = pair.replaced.others or 0, plain.diagnostics.rate or 1.0
    chances = scipy.stats.binom.pmf(np.arange(others + 1), others, rate)
    sizes = np.flatnonzero(chances > 1e-13)
    cases = np.array([(0, 0, 0), *product((0, 1), (0, 1, 2), sizes)])
    records = pair.replaced.records or plain.setting.record_count
    modelled = with_noise_model(_with_records(plain, records, len(cases), _TABLE_WORK))
    model, replayer = modelled.noise, replace(modelled, noise=None)
    assert model is not None
    calls = calls_of(replayer, pair)
    if not (model.is_declarable and (calls.rates == rate).all()) or model.innovations.lower.nnz:
        return None
    if model.script.lines(noise=False) or not model.blocks:
        return None
    rng, length = stream(plain.seed, "others"), replayer.iterations
    unit = model.used * rng.uniform(1, 2, model.script.size)
    counts = _counts(cases[:, 1].tolist(), cases[:, 2].tolist())
    run = _run(replayer, model.script, [pair] * len(cases), lambda _: counts, cases[:, :1] * unit)
    (views,) = _views([run], length)
    means, noisy = (views[1:] - views[0]).reshape(2, 3, len(sizes), -1)
    usual, scales = model.matrix @ unit, model.innovations.scales
    factors = (noisy - means) / np.where(usual != 0, usual, np.inf)

    # Real traces, with another batch at each gradient, must be as the table says.
    sides, places = (rng.integers(n, size=(len(calls.rates), _TESTS)) for n in (3, len(sizes)))
    draws = model.used * rng.normal(size=(_TESTS, model.script.size))
    real = _run(
        replayer,
        model.script,
        [pair] * _TESTS,
        lambda n: _counts(sides[n], sizes[places[n]]),
        draws,
        lambda _, own: own,
    )
    none = np.zeros((3, _TESTS), dtype=np.int64)
    empty = _run(
        replayer, model.script, [pair] * _TESTS, lambda _: none, 0 * draws, following(real)
    )
    seen, silent = _views([real, empty], length)
    noise = (model.matrix @ draws.T).T
    strengths = (np.abs(means[2] - means[1]) + np.abs(factors[2] - factors[1]) * scales).sum(axis=0)
    strengths /= np.where(scales > 0, scales, np.inf)
    times = np.repeat(
        [b.iteration for b in model.blocks], [len(b.rows) * b.width for b in model.blocks]
    )
    steps, last = [], -1
    for k in range(1, length + 1):
        own = np.flatnonzero((times == k) & (strengths > 0))
        entry = int(own[np.argmax(strengths[own])]) if len(own) else None
        for call in range(last + 1, calls.done[k - 1]) if entry is not None else ():
            at = sides[call], places[call], entry
            predicted = means[at] + factors[at] * noise[:, entry]
            error = np.abs(seen[:, entry] - silent[:, entry] - predicted)
            if (error <= 1e-4 * scales[entry] * np.abs(factors[at])).all() and factors[
                ..., entry
            ].all():
                weights = np.outer([1 - rate, rate], chances[sizes]).ravel()
                ours, theirs = (
                    components(
                        weights,
                        means[[0, side], :, entry].ravel() / scales[entry],
                        np.abs(factors[[0, side], :, entry]).ravel(),
                    )
                    for side in (1, 2)
                )
                steps.append(Mixtures(str(model.entry_laws[entry]), ours, theirs))
                last = call
                break
    return Composition(steps, whole=False)
