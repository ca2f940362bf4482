"""Controls: replays in which the two runs should agree, to learn what else moves a mechanism."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from audit.replay.lockstep import Comparison, Lockstep, replay, side_of, steering_channel
from audit.replay.pairs import Contest
from audit.scenarios.pair import Pair
from mechanisms.errors import DivergedError
from mechanisms.mechanism import Mechanism
from mechanisms.simulation import Setting


@dataclass(frozen=True)
class Conduct:
    """How a mechanism behaves, as far as that decides what a check can conclude.

    Attributes:
        unseeded: Two runs with one seed differ, so it draws from something other than `run.rng`.
        random: Its messages depend on draws of its own, whose density a replay does not know.
        mixes_trials: One trial's messages depend on another's, so trials are not independent.
        covert: An agent whose cost reaches another agent without any message.
    """

    unseeded: bool
    random: bool
    mixes_trials: bool
    covert: str | None

    def caveats(self) -> list[str]:
        """Sentences on what undermines the audit."""
        found = []
        if self.covert:
            found.append(
                f"Agent {self.covert}'s cost reaches other agents without a message, for example "
                "through run.mix of a value that was not broadcast. No adversary is shown that "
                "exchange, so the leakage figures are too low."
            )
        if self.mixes_trials:
            found.append(
                "It mixes trials: a reduction, a branch or a random draw spans axis 0. Figures "
                "that rest on independent trials are not reliable."
            )
        if self.unseeded:
            found.append(
                "It draws randomness from somewhere other than run.rng, so this report cannot be "
                "repeated exactly, and replay cannot judge it."
            )
        return found


def examine(mechanism: Mechanism, setting: Setting, iterations: int, seed: int) -> Conduct:
    """Run the controls. A neural network would make them slow, so a small problem stands in."""
    setting = setting.cheapened()
    first, last = setting.network.labels[0], setting.network.labels[-1]
    pairs = [Pair(agent=first, instance=n) for n in (0, 0, 0, 0, 1, 2, 3)]
    pairs.append(Pair(agent=last, centred=True))
    contest = Contest(setting, pairs, seed)

    def control(alone: int | None, own_seed: int) -> tuple[bool, bool]:
        """Whether P differs from P, and whether it used `run.rng`."""
        leader = side_of(mechanism, contest, False, seed)(steering_channel(contest, seed))
        if alone is None:
            lockstep = Lockstep(leader, side_of(mechanism, contest, False, own_seed))
        else:
            single = side_of(mechanism, Contest(setting, [pairs[alone]], seed), False, own_seed)
            lockstep = Lockstep(leader, single, slice(alone, alone + 1))
        length = iterations if alone is None else min(iterations, 50)
        differs = any(map(_differs, _until_diverged(lockstep, setting, length)))
        return differs, lockstep.drew_randomness

    random, drew = control(None, seed + 1)
    unseeded = random and control(None, seed)[0]
    if random:
        mixes = _shares_draws(mechanism, contest, min(iterations, 20), seed)
    else:
        # With draws of its own, a batch of another size would draw differently.
        mixes = not drew and any(control(alone, seed)[0] for alone in (4, len(pairs) - 1))
    covert = None
    if not (unseeded or mixes):
        lockstep = replay(mechanism, contest, seed)
        for comparison in _until_diverged(lockstep, setting, min(iterations, 20)):
            for gap in comparison.gaps:
                moved = gap.distance.any(axis=2) & (gap.senders != contest.targets[:, None])
                if moved.any():
                    covert = pairs[int(np.argmax(moved.any(axis=1)))].agent
    return Conduct(unseeded, random, mixes, covert)


def _until_diverged(lockstep: Lockstep, setting: Setting, iterations: int) -> Iterator[Comparison]:
    with suppress(DivergedError):
        yield from lockstep.compare(setting.network, iterations)


def _differs(comparison: Comparison) -> bool:
    return bool(comparison.fork) or any(
        gap.distance.any() or gap.rescaled.any() for gap in comparison.gaps
    )


def _shares_draws(mechanism: Mechanism, contest: Contest, iterations: int, seed: int) -> bool:
    """Whether a message that depends on the seed is yet the same in four trials of one problem."""
    leader = side_of(mechanism, contest, False, seed)(steering_channel(contest, seed))
    lockstep = Lockstep(leader, side_of(mechanism, contest, False, seed + 1))
    gaps = [
        gap
        for comparison in _until_diverged(lockstep, contest.setting, iterations)
        for gap in comparison.gaps
        if gap.distance[:4].any()
    ]
    return bool(gaps) and all((gap.sent.mean[:4] == gap.sent.mean[0]).all() for gap in gaps)
