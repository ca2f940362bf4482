"""One simulation, read by many attacks, with its secrets kept apart for the scorer."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from attacks.adversary import Adversary
from attacks.attack import Attack, Guess, checkpoints
from attacks.catalog import applicable, is_common
from attacks.view import Listener, Observation, View, own_data
from audit.sources.source import StartedAttack, Trace, Watch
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

    def __init__(self, trace: "SimulatedTrace", adversary: Adversary) -> None:
        self.adversary = adversary
        self.waiting: deque[Observation] = deque()
        self.position = 0
        self._trace = trace

    def __iter__(self) -> "Reader":
        return self

    def __next__(self) -> Observation:
        if not self.waiting and not self._trace.advance():
            raise StopIteration
        self.position += 1
        return self.waiting.popleft()

    def started(self, attack: Attack, view: View) -> StartedAttack:
        """From now on, observations are held for this attack."""
        self._trace.readers.append(self)
        return StartedAttack(
            attack,
            partial(attack.guess, view),
            lambda: self.position,
            self._close,
            is_common(attack, view),
        )

    def _close(self) -> None:
        self._trace.readers.remove(self)
        self.waiting.clear()


class SimulatedTrace(Trace):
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
        watch: Watch | None = None,
    ) -> None:
        self._mechanism, self._setting, self._iterations = mechanism, setting, iterations
        self._seed, self._look_back = seed, look_back or iterations
        seed = block_seed(seed, block)  # the adversary keeps one seed, and so one prior
        self._costs, self._start = setting.draw(seed, trials)
        self._process = launch(mechanism, setting, self._costs, self._start, seed, encryption)
        self._watch, self._checkpoints = watch, checkpoints(iterations)
        self._targets = sorted(set(targets))
        self._data = self._costs.gradient(np.zeros_like(self._start))
        self._gradients: dict[int, list[Array]] = {}
        self._listeners: dict[Adversary, Listener] = {}
        self._own: dict[Adversary, tuple[Costs, Array]] = {}
        self.readers: list[Reader] = []

    def start(
        self, attacks: Sequence[Attack], adversary: Adversary, target: int
    ) -> list[StartedAttack]:
        started = []
        for attack in applicable(attacks, self.view(adversary, target)[0]):
            view, reader = self.view(adversary, target)
            started.append(reader.started(attack, view))
        return started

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
        if old not in self._checkpoints:
            self._gradients.pop(old, None)
        heard: dict[Adversary, Observation] = {}
        for reader in self.readers:
            if reader.adversary not in heard:
                heard[reader.adversary] = self._listeners[reader.adversary].observe(step)
            reader.waiting.append(heard[reader.adversary])
        return True

    def secret(self, target: int, guess: Guess) -> Array | str:
        if not 1 <= guess.iteration <= self._process.iteration:
            raise InputError(
                f"a guess is about iteration {guess.iteration}, but iterations 1 to "
                f"{self._process.iteration} have been heard"
            )
        if guess.secret == "data":
            return self._data[:, target]
        taken = self._gradients.get(guess.iteration, [])
        if not -len(taken) <= guess.evaluation < len(taken):
            return f"gradient {guess.evaluation} of iteration {guess.iteration} is not held"
        return taken[guess.evaluation][:, self._targets.index(target)]
