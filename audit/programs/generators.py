"""The generators that outlive a call, which sampling seeds anew for each batch."""

import pickle
import random
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from audit.programs.calling import GLOBAL_GENERATORS
from audit.programs.watching import Watched
from mechanisms.draws.bystanders import set_aside, state_of
from mechanisms.draws.references import references
from mechanisms.randomness import derive_seed


class Generators:
    """Those that are in one state get one seed."""

    def __init__(self, inputs: Iterable[Watched]) -> None:
        found = list(GLOBAL_GENERATORS)
        if torch := sys.modules.get("torch"):
            found.append(torch.default_generator)
        for watched in inputs:
            found += watched.seen.generators.values()
            for root in (watched.caller.function, watched.copy()):
                found += [
                    held.value for held in references(root) if state_of(held.value) is not None
                ]
        own = {id(each): each for each in found}
        self._states = [
            (each, state_of(each)) for each in own.values() if state_of(each) is not None
        ]
        keys = [_key(state) for _, state in self._states]
        self._numbers = [keys.index(key) for key in keys]

    def borrowed(self) -> AbstractContextManager[None]:
        """On leaving, no draw of the audit's has moved them."""
        return set_aside(generator for generator, _ in self._states)

    def states(self) -> list[bytes]:
        """Those that they have now."""
        return [_key(state_of(generator)) for generator, _ in self._states]

    def reseed(self, seed: int) -> None:
        """Give every one a state that follows from this seed."""
        for (generator, _), number in zip(self._states, self._numbers, strict=True):
            own = derive_seed(seed, number)
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(own).state
            elif isinstance(generator, np.random.RandomState):
                fresh = np.random.RandomState(type(generator._bit_generator)(own))
                generator.set_state(fresh.get_state(legacy=False))
            elif isinstance(generator, random.Random):
                generator.seed(own)
            else:
                generator.manual_seed(own % 2**63)


def _key(state: Any) -> bytes:
    return pickle.dumps(state.numpy() if hasattr(state, "numpy") else state)
