"""Records the draws of one real run."""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from audit.replay.batches import start_on
from audit.replay.noise.model import UnmodelledError
from audit.replay.noise.script import Draw, Realization, Script
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.draws.declared import DECLARED, noisy_channel
from mechanisms.draws.handlers import recording
from mechanisms.draws.site import Site
from mechanisms.randomness import stream


def record(replayer: Replayer, pair: Pair) -> list[Draw]:
    """The draws of a run of P. Its number of trials is a prime that no other length has.

    Raises:
        UnmodelledError: A draw cannot be chosen trial by trial, or has an unknown density.
    """
    setting, network = replayer.setting, replayer.setting.network
    lengths = network.size * len(network.senders) * setting.problem.dimension
    trials = next(n for n in count(13) if lengths % n and all(n % d for d in range(2, n)))
    draws: list[Draw] = []
    faults: list[UnmodelledError] = []

    def note(site: Site, value: Any) -> None:
        shape = np.shape(value)
        axis = next((n for n, length in enumerate(shape) if length % trials == 0), None)
        own = tuple(length // trials if n == axis else length for n, length in enumerate(shape))
        # A draw with an entry for each coordinate may only happen to have one for each agent.
        owners = None if shape[1:] == (setting.problem.dimension,) else site.owners
        law = site.law.name if site.law else None
        draws.append(Draw(process.iteration, site.sampler, law, axis, own, site.line, owners))
        if site.law is None and site.sampler == DECLARED:
            faults.append(UnmodelledError("unknown-noise", site.line))
        elif site.law is None and _depends_on_the_trial(site, trials):
            faults.append(UnmodelledError("own-draws", site.line))
        elif site.law and not site.law.bounded and axis is None:
            faults.append(UnmodelledError("shared-draw", site.line))

    rng, batch = stream(replayer.seed, "own"), replayer.batch([pair], trials)
    process = start_on(replayer.mechanism, batch, False, noisy_channel(rng), rng, [recording(note)])
    process.log.lost = np.zeros(trials, dtype=bool)
    for _ in range(replayer.iterations):
        process.advance()
        if faults:
            raise faults[0]
    return draws


def _depends_on_the_trial(site: Site, trials: int) -> bool:
    """Only the location and scale of noise may depend on the state: those are measured."""
    given = [np.asarray(value) for value in (*site.args, *site.kwargs.values())]
    own = [v for v in given if v.ndim and len(v) == trials]
    return any(v.dtype.kind == "f" or (v != v[0]).any() for v in own)


def script_of(draws: list[Draw], realization: Realization, others: set[str]) -> Script:
    """Number the unit draws. The uniform draws at the lines `others` do not count as noise."""
    numbered, first = [], 0
    for draw in draws:
        other = draw.law == "uniform" and (draw.axis is None or draw.line in others)
        numbered.append(replace(draw, law=None if other else draw.law, first=first))
        first += numbered[-1].size
    return Script(numbered, realization)
