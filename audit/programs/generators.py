"""The generators that outlive a call, which sampling seeds anew for each batch."""

import pickle
import random
import sys
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from audit.programs.watching import Watched
from mechanisms.draws.references import references
from mechanisms.randomness import derive_seed


class Generators:
    """Those that are in one state get one seed. On leaving, each has its own state again."""

    def __init__(self, inputs: Iterable[Watched]) -> None:
        found = [np.random.normal.__self__, random.gauss.__self__]  # type: ignore[attr-defined]
        if torch := sys.modules.get("torch"):
            found.append(torch.default_generator)
        for watched in inputs:
            found += watched.seen.generators.values()
            for root in (watched.caller.function, watched.copy()):
                found += [held.value for held in references(root) if _state(held.value) is not None]
        own = {id(each): each for each in found}
        self._states = [(each, _state(each)) for each in own.values() if _state(each) is not None]
        keys = [_key(state) for _, state in self._states]
        self._numbers = [keys.index(key) for key in keys]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for generator, state in self._states:
            _restore(generator, state)

    def states(self) -> list[bytes]:
        """Those that they have now."""
        return [_key(_state(generator)) for generator, _ in self._states]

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


def _state(value: Any) -> Any:
    """None for anything but a generator that has one."""
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return value.get_state(legacy=False)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return value.getstate()
    torch = sys.modules.get("torch")
    return value.get_state() if torch and isinstance(value, torch.Generator) else None


def _key(state: Any) -> bytes:
    return pickle.dumps(state.numpy() if hasattr(state, "numpy") else state)


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)
