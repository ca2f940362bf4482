"""Controls: replays in which the two runs should agree, to learn what else moves a mechanism."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from audit.loss.tolerances import DOUBLE
from audit.replay.batches import PairBatch, room
from audit.replay.diagnostics import Diagnostics
from audit.replay.gaps import Comparison, Gap, spans
from audit.replay.lockstep import Lockstep
from audit.replay.replayer import Replayer, hidden_channel, steering_channel
from audit.scenarios.pair import Base, Pair
from mechanisms.arrays import Array
from mechanisms.draws.laws import law_of
from mechanisms.errors import DivergedError, InputError
from mechanisms.randomness import stream

_CONTROL_ROUNDOFF = 2.0**-40
"""Batches of two sizes may add in different orders, which is no dependence between trials."""


def diagnosed(replayer: Replayer) -> Replayer:
    """The replayer with its diagnostics."""
    return replace(replayer, diagnostics=diagnose(replayer))


def diagnose(replayer: Replayer) -> Diagnostics:
    """Run the controls. A neural network would make them slow, so a small problem stands in."""
    try:
        return _diagnose(replayer.stand_in(), centred=True)
    except InputError:  # such as from dividing by a gradient's norm, which centring makes zero
        return _diagnose(replayer.stand_in(), centred=False)


def _diagnose(replayer: Replayer, centred: bool) -> Diagnostics:
    setting, iterations, seed = replayer.setting, replayer.iterations, replayer.seed
    first, last = setting.network.labels[0], setting.network.labels[-1]
    pairs = [Pair(agent=first, base=Base(instance=n)) for n in (0, 0, 0, 0, 1, 2, 3)]
    pairs.append(Pair(agent=last, base=Base(centred=centred)))
    batch, observer = replayer.batch(pairs), replayer.observer

    def control(own_seed: int, alone: int | None = None) -> Lockstep:
        """P against P. The follower has its own draws, or runs one of the trials alone."""
        channel = observer.channel(steering_channel(batch, seed), hidden_channel(seed))
        theirs = batch if alone is None else replayer.batch([pairs[alone]])
        return Lockstep(
            replayer.process(batch, False, seed, channel),
            partial(replayer.process, theirs, False, own_seed),
            batch,
            observer,
            hidden=hidden_channel(own_seed) if alone is None else None,
            trials=slice(None) if alone is None else slice(alone, alone + 1),
            roundoff=DOUBLE if alone is None else _CONTROL_ROUNDOFF,
        )

    # Most mechanisms pass this one control, which changes both the draws and the batch.
    before, first_control = _global_position(), control(seed + 1, 4)
    unknown, suspect, hidden_noise, hides = None, False, False, False
    for comparison in _until_diverged(first_control, iterations):
        suspect = suspect or _parts(comparison)
        for message in comparison.steps[0].messages if comparison.steps else ():
            rows = observer.rows(message) if message.entry_bytes else False
            hides = hides or rows is not True
            hidden_noise = hidden_noise or (rows is not True and message.noise is not None)
            if rows is not False and message.noise and not law_of(message.noise):
                unknown = type(message.noise).__name__
    leader, unseeded = first_control.leader, _global_position() != before
    draws, random, mixes = leader.drew_randomness, False, False
    if suspect or draws or hidden_noise:
        redrawn, shared = control(seed + 1), []
        for comparison in _until_diverged(redrawn, iterations):
            moved = [g for g in comparison.gaps if g.observed and _moved(g)]
            random = random or bool(moved or comparison.fork)
            shared += [_same_in_four_trials(gap) for gap in moved if gap.distance[:4].any()]
            if random and comparison.iteration >= 20:
                break
        unseeded = unseeded or (random and _differ(control(seed), iterations))
        mixes = bool(shared) and all(shared)
    if not (random or draws or unseeded):  # a batch of another size would draw differently
        # Centring leaves the rounding of a gradient of ordinary size behind.
        alone = _until_diverged(control(seed, len(pairs) - 1), min(iterations, 50))
        mixes = suspect or any(_parts(comparison, _CONTROL_ROUNDOFF) for comparison in alone)
    covert = replayer.diagnostics.covert
    if not (unseeded or mixes or replayer.noise):
        covert = _covert(replayer)
    return Diagnostics(
        unseeded,
        random,
        draws,
        mixes,
        covert,
        unknown,
        leader.log.gradients > 0,
        leader.stream.fixed_seed,
        min(leader.log.rates.values(), default=None),
        hides,
        leader.log.minimized,
    )


def _all_equal(
    replayer: Replayer, batch: PairBatch, leader: bool, follower: bool, own_seed: int
) -> Lockstep:
    """A replay that holds every message equal, whoever reads it. Each side is P′ if it is True."""
    channel = steering_channel(batch, replayer.seed)
    return Lockstep(
        replayer.process(batch, leader, replayer.seed, channel),
        partial(replayer.process, batch, follower, own_seed),
        batch,
        replayer.observer,
    )


def _global_position() -> object:
    """Where NumPy's global generator is. A draw that seldom matters moves it all the same."""
    _, key, *position = np.random.get_state()  # noqa: NPY002
    return np.asarray(key).tobytes(), position


def _until_diverged(lockstep: Lockstep, iterations: int, extra: int = 0) -> Iterator[Comparison]:
    with suppress(DivergedError):
        yield from lockstep.compare(iterations, extra)


def _moved(gap: Gap, floor: float = 0.0) -> bool:
    return any(part is not None and part.max() > floor for part in (gap.distance, gap.rescaled))


def _differ(lockstep: Lockstep, iterations: int) -> bool:
    return any(map(_parts, _until_diverged(lockstep, iterations)))


def _parts(comparison: Comparison, floor: float = 0.0) -> bool:
    return bool(comparison.fork) or any(_moved(gap, floor) for gap in comparison.gaps)


def _same_in_four_trials(gap: Gap) -> bool:
    """The first four trials are one problem, so only their own draws set them apart."""
    return bool((gap.sent.mean[:4] == gap.sent.mean[0]).all())


def _covert(replayer: Replayer) -> str | None:
    """An agent whose cost moves another's message, though every message is held equal.

    Each trial changes the agents that have a 0, or a 1, in one bit of their number. Any two agents
    differ in some bit, so a few trials try every agent against every other.
    """
    setting, iterations, seed = replayer.setting, replayer.iterations, replayer.seed
    network, rng = setting.network, stream(seed, "covert")
    bits = np.arange(network.size) >> np.arange((network.size - 1).bit_length())[:, None] & 1
    groups = np.vstack([bits, 1 - bits])
    # Clipping can hide a small change, and a change of one sign.
    large = 1000 * max(1 / setting.delta, 1) * rng.choice([-1.0, 1.0], groups.shape)
    sizes = np.vstack([groups * large, groups * -1e6 * large, groups])
    sizes = sizes[: max(room(setting), len(groups))]
    direction = rng.uniform(0.5, 1, setting.problem.dimension).tolist()

    def reach(sizes: Array, length: int) -> tuple[int, int] | None:
        """The first iteration, and a trial, in which an agent that was not changed moves."""
        pair = Pair(agent=network.labels[0], direction=direction)
        batch = replayer.batch([pair], len(sizes))
        batch.change_all(sizes)
        lockstep = _all_equal(replayer, batch, False, True, seed)
        lockstep.tolerate_losses()
        for span in spans(_until_diverged(lockstep, length, extra=1)):
            reached = np.zeros((len(span.comparisons), len(sizes)), dtype=bool)
            for gap in span.gaps:
                moved = gap.distance if gap.rescaled is None else gap.distance + gap.rescaled
                rows = span.by_iteration(np.asarray(moved.any(axis=2)))
                reached |= (rows & (sizes[:, gap.senders] == 0)).any(axis=2)
            if span.first.lost is not None:
                reached &= ~span.first.lost
            if reached.any():
                step, trial = np.argwhere(reached)[0].tolist()
                return span.first.iteration + step, trial
        return None

    try:
        found = reach(sizes, iterations)
    except InputError:  # it refuses large gradients
        found = reach(sizes := groups.astype(np.float64), iterations)
    if found is None:
        return None
    length, changed = min(found[0], iterations), sizes[found[1]]
    while len(suspects := np.flatnonzero(changed)) > 1:
        half = np.where(np.arange(network.size) < suspects[len(suspects) // 2], changed, 0.0)
        changed = half if reach(half[None], length) else changed - half
    return network.labels[int(suspects[0])]
