"""One simulation, read by many attacks, with its secrets kept apart for the scorer."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from attacks.adversary import Adversary
from attacks.attack import Guess, checkpoints
from attacks.view import Listener, Observation, View, own_data
from mechanisms.arrays import Array
from mechanisms.encryption.sealed import Encryption
from mechanisms.errors import InputError
from mechanisms.mechanism import Mechanism
from mechanisms.problems.problem import Costs
from mechanisms.randomness import block_seed, derive_seed
from mechanisms.simulation import Setting, launch

_KEPT_BYTES = 128 * 2**20
"""Past this, the gradients of old iterations are dropped, except at checkpoints."""


class RunFailed(BaseException):
    """Carries the run's own error out through the attack that happened to be reading it."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Reader:
    """One attack's place in the stream of observations."""

    def __init__(self, feed: "Feed", adversary: Adversary) -> None:
        self.adversary = adversary
        self.waiting: deque[Observation] = deque()
        self.position = 0
        self._feed = feed

    def __iter__(self) -> "Reader":
        return self

    def __next__(self) -> Observation:
        if not self.waiting and not self._feed.advance():
            raise StopIteration
        self.position += 1
        return self.waiting.popleft()


class Feed:
    """Runs the mechanism only as fast as the attacks read it."""

    def __init__(
        self,
        mechanism: Mechanism,
        setting: Setting,
        targets: Iterable[int],
        *,
        trials: int,
        iterations: int,
        seed: int,
        encryption: Encryption | None = None,
        block: int = 0,
        look_back: int | None = None,
        watch: Callable[[Array], None] | None = None,
    ) -> None:
        self._mechanism, self._setting, self._iterations = mechanism, setting, iterations
        self._seed, self._look_back = seed, look_back or iterations
        seed = block_seed(seed, block)  # the adversary keeps one seed, and so one prior
        self._costs, self._start = setting.draw(seed, trials)
        self._process = launch(mechanism, setting, self._costs, self._start, seed, encryption)
        self._watch = watch
        self._targets = sorted(set(targets))
        self._data = self._costs.gradient(np.zeros_like(self._start))
        self._gradients: dict[int, list[Array]] = {}
        self._listeners: dict[Adversary, Listener] = {}
        self._own: dict[Adversary, tuple[Costs, Array]] = {}
        self.readers: list[Reader] = []

    def view(self, adversary: Adversary, target: int) -> tuple[View, Reader]:
        """A view for one attack. Its reader gets nothing until it is put in `readers`."""
        network = self._setting.network
        if adversary not in self._listeners:
            self._listeners[adversary] = Listener(adversary, network)
            self._own[adversary] = own_data(adversary, network, self._costs, self._start)
        costs, start = self._own[adversary]
        reader = Reader(self, adversary)
        seed = derive_seed(self._seed, "adversary")
        view = View(
            self._mechanism,
            self._setting,
            adversary,
            target,
            self._iterations,
            costs,
            start,
            seed,
            reader,
        )
        return view, reader

    def advance(self) -> bool:
        """Run one more iteration, if any is left."""
        if self._process.iteration >= self._iterations:
            return False
        try:
            step = self._process.advance()
        except Exception as error:
            raise RunFailed(error) from None
        if self._watch:
            self._watch(step.state)
        # An iteration that takes no gradient is judged by the gradient at its state.
        taken = [e.gradient for e in step.evaluations] or [self._costs.gradient(step.state)]
        self._gradients[step.iteration] = kept = [g[:, self._targets] for g in taken]
        fitting = max(_KEPT_BYTES // (1 + sum(g.nbytes for g in kept)), 4)
        old = step.iteration - min(fitting, self._look_back)
        if old not in checkpoints(self._iterations):
            self._gradients.pop(old, None)
        heard: dict[Adversary, Observation] = {}
        for reader in self.readers:
            if reader.adversary not in heard:
                heard[reader.adversary] = self._listeners[reader.adversary].observe(step)
            reader.waiting.append(heard[reader.adversary])
        return True

    def secret(self, target: int, guess: Guess) -> Array | None:
        """The truth that a guess is about, or None if it is no longer held."""
        if not 1 <= guess.iteration <= self._process.iteration:
            raise InputError(
                f"a guess is about iteration {guess.iteration}, but iterations 1 to "
                f"{self._process.iteration} have been heard"
            )
        if guess.secret == "data":
            return self._data[:, target]
        taken = self._gradients.get(guess.iteration, [])
        if not -len(taken) <= guess.evaluation < len(taken):
            return None
        return taken[guess.evaluation][:, self._targets.index(target)]
