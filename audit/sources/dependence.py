"""Whether anything that an adversary hears depends on the target's cost at all."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from attacks.adversary import Adversary
from attacks.view import Listener, Observation
from mechanisms.draws.declared import noisy_channel
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Mechanism
from mechanisms.problems.records import sampled_records
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import Process, Setting, launch
from mechanisms.trace import Step
from reports.results import Hearing

_TRIALS, _ENTRIES = 500, 200_000


def hearings(
    mechanism: Mechanism,
    setting: Setting,
    adversaries: Sequence[Adversary],
    target: int,
    trials: int,
    iterations: int,
    seed: int,
) -> list[Hearing]:
    """Run twice with the same draws, the second time with other data for the target.

    A gradient is taken at a point that others may know, so it can be predicted in part where no
    data leaks. This tells that case from a leak that is only too small to detect.
    """
    trials = min(trials, _TRIALS)
    size = max(_ENTRIES // (setting.network.size * setting.problem.dimension), 8)
    listeners = [Listener(adversary, setting.network) for adversary in adversaries]
    found: list[Hearing] = ["nothing"] * len(adversaries)
    try:
        for first in range(0, trials, size):
            own_seed = derive_seed(seed, "dependence", first)
            runs = _both_runs(mechanism, setting, target, min(size, trials - first), own_seed)
            for steps in islice(runs, iterations):
                sealed = any(message.cipher == "Paillier" for message in steps[0].messages)
                for place in (n for n, heard in enumerate(found) if heard != "something"):
                    ours, theirs = map(listeners[place].observe, steps)
                    if sealed or _differ(ours, theirs):
                        found[place] = "something"
                    elif any(message.known.any() for message in ours.messages):
                        found[place] = "nothing of the cost"
                if set(found) == {"something"}:
                    return found
    except (DivergedError, InputError):
        return ["something"] * len(adversaries)
    return found


def _both_runs(
    mechanism: Mechanism, setting: Setting, target: int, trials: int, seed: int
) -> Iterator[tuple[Step, Step]]:
    (costs, start), others = setting.draw(seed, trials), setting.draw(seed + 1, trials)[0]
    is_target = (np.arange(setting.network.size) == target)[:, None]
    real = launch(mechanism, setting, costs, start, seed)
    ours, theirs = (
        sampled_records(each, setting.record_count, stream(seed, "batches"))
        for each in (costs, others)
    )
    changed = Process(
        mechanism,
        setting,
        start=start,
        gradient=lambda x: np.where(is_target, others.gradient(x), costs.gradient(x)),
        channel=noisy_channel(stream(seed, "noise")),
        rng=stream(seed, "own"),
        batches=lambda *call: np.where(is_target[..., None], theirs(*call), ours(*call)),
    )
    while True:
        yield real.advance(), changed.advance()


def _differ(ours: Observation, theirs: Observation) -> bool:
    if [heard.name for heard in ours.messages] != [heard.name for heard in theirs.messages]:
        return True
    pairs = [(a.values, b.values) for a, b in zip(ours.messages, theirs.messages, strict=True)]
    pairs.append((ours.states, theirs.states))
    return not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
