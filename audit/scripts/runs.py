"""A script on inputs that are drawn anew for each trial, as a source of traces."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from attacks.adversary import Adversary
from attacks.attack import Attack, Guess
from attacks.learned import Learned
from attacks.messages import Messages, from_log
from attacks.view import Observation, ObservedMessage
from audit.programs.calling import Caller
from audit.programs.dealing import ScriptedDealer
from audit.programs.watching import watched
from audit.scripts.discovery import Script
from audit.scripts.tape import Tape, numbers_of
from audit.scripts.views import Observer, all_messages, played
from audit.sources.source import Capability, Source, StartedAttack, Trace, Watch
from mechanisms.arrays import Array
from mechanisms.draws.site import Handling
from mechanisms.errors import InputError, blame
from mechanisms.mechanism import Claim
from mechanisms.networks.network import Network
from mechanisms.randomness import derive_seed, stream
from reports.results import Hearing

_MOST_VALUES, _TRIALS_FOR_A_FEATURE = 100_000_000, 4
Slot = tuple[int, str, int]
"""A round, a name, and the agent whose row it is."""


@dataclass(frozen=True, eq=False)
class ScriptRuns(Source):
    """What each adversary had in each trial, and the target's data.

    Attributes:
        views: For each slot, the values of the trials, with NaN where a trial has none.
        hears: Whether the adversary reads any message.
    """

    links: Network
    views: dict[Adversary, dict[Slot, Array]]
    hears: dict[Adversary, bool]
    secret: Array

    @property
    def network(self) -> Network:
        return self.links

    @property
    def capabilities(self) -> frozenset[Capability]:
        return frozenset({"many-trials"})

    def claim(self) -> Claim:
        return Claim()

    def trace(self, targets: Iterable[int], look_back: int | None, watch: Watch | None) -> Trace:
        return _ScriptTrace(self)

    def hearings(self, adversaries: Sequence[Adversary], target: int) -> list[Hearing | None]:
        return [None if self.hears[adversary] else "nothing" for adversary in adversaries]


def run_trials(
    script: Script,
    draw: Callable[[np.random.Generator], Any],
    adversaries: Iterable[Adversary],
    target: str,
    trials: int,
    seed: int,
    secret_seed: bool,
) -> ScriptRuns:
    """A coalition has its members' data and draws, beside the messages that it reads.

    Raises:
        InputError: A call fails, or the target's data changes its size.
    """
    network, secrets = script.network, []
    observers = {each: Observer.of(each, "", network) for each in adversaries}
    seen: dict[Adversary, dict[Slot, dict[int, Array]]] = {a: defaultdict(dict) for a in observers}
    hears, rounds, held = dict.fromkeys(observers, False), 1, 0
    inputs = (draw(stream(seed, "inputs", trial)) for trial in range(trials))
    caller = Caller(partial(all_messages, script.function), trials, float("inf"), secret_seed)
    with caller.session():
        first = watched(caller, draw(stream(seed, "inputs", 0)))
        for trial, argument in enumerate(inputs):
            data = {a: numbers_of(argument[key]).copy() for a, key in script.entries.items()}
            dealer = ScriptedDealer(first, None, derive_seed(seed, "trial", trial), noting=True)
            try:
                with Handling(*dealer.handlers):
                    tape = played(script.function, argument, Tape())
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                raise blame(error, script.function) from error
            secrets.append(data[target])
            for adversary, observer in observers.items():
                hears[adversary] |= any(map(observer.reads, tape.messages))
                for slot, values in _slots(tape, observer, data, network):
                    seen[adversary][slot][trial], held = values, held + len(values)
                    rounds = max(rounds, slot[0])
            if held / (trial + 1) * trials > _MOST_VALUES:
                raise InputError(
                    f"{trials:,} trials would hold over {_MOST_VALUES:,} values. Ask for fewer "
                    "trials or adversaries, or give the script fewer rounds or a smaller model"
                )
    if len(set(map(len, secrets))) > 1:
        raise InputError(f"the data of agent {target} must have the same size in every trial")
    views = {a: {slot: _filled(own, trials) for slot, own in seen[a].items()} for a in observers}
    width = max((values.shape[1] for view in views.values() for values in view.values()), default=1)
    sizes = {"trials": trials, "iterations": rounds, "seed": seed, "width": network.size * width}
    return ScriptRuns(network, views, hears, np.array(secrets), **sizes)


def _slots(
    tape: Tape, observer: Observer, data: dict[str, Array], network: Network
) -> Iterator[tuple[Slot, Array]]:
    found = [
        (1, "own data", agent, data[agent]) for agent in sorted(observer.members & data.keys())
    ]
    for message in filter(observer.reads, tape.messages):
        found.append((message.round, message.name, message.sender, numbers_of(message.value)))
    for drawn in tape.draws if observer.members else ():
        if (part := observer.known_part(drawn)) is not None:
            name = f"own draw at {drawn.line}"
            found.append((drawn.round, name, min(observer.members), numbers_of(part)))
    repeats = Counter[object]()
    for k, name, agent, values in found:
        repeats[k, name, agent] += 1
        if agent in network.labels and len(values):
            own = f"{name}, number {repeats[k, name, agent]}, of {len(values)}"
            yield (k, own, network.position(agent)), values


def _filled(by_trial: dict[int, Array], trials: int) -> Array:
    values = np.full((trials, len(next(iter(by_trial.values())))), np.nan)
    values[list(by_trial)] = list(by_trial.values())
    return values


@dataclass(frozen=True)
class _ScriptTrace(Trace):
    runs: ScriptRuns

    def start(
        self, attacks: Sequence[Attack], adversary: Adversary, target: int
    ) -> list[StartedAttack]:
        runs, view = self.runs, self.runs.views[adversary]
        heard = _observations(view, runs)
        guesses = {
            Messages(): partial(from_log, heard, runs.network, target, runs.iterations, "data"),
            Learned(): partial(_whole_view, view, runs),
        }
        return [StartedAttack(attack, guesses[attack]) for attack in attacks if attack in guesses]

    def secret(self, target: int, guess: Guess) -> Array | str:
        return self.runs.secret


def _observations(view: dict[Slot, Array], runs: ScriptRuns) -> Iterator[Observation]:
    agents, rounds = np.arange(runs.network.size), defaultdict(lambda: defaultdict(dict))  # type: ignore[var-annotated]
    for (k, name, agent), values in view.items():
        rounds[k][name][agent] = values
    for k in range(1, runs.iterations + 1):
        heard = []
        for name, rows in rounds[k].items():
            values = np.full((runs.trials, len(agents), next(iter(rows.values())).shape[1]), np.nan)
            values[:, list(rows)] = np.stack(list(rows.values()), axis=1)
            heard.append(ObservedMessage(name, values, np.isin(agents, list(rows)), agents, False))
        yield Observation(k, tuple(heard), np.empty((runs.trials, 0, 0)))


def _whole_view(view: dict[Slot, Array], runs: ScriptRuns) -> Iterator[Guess | None]:
    """A regression on as many of the first rounds as the trials can carry, which undoes gossip."""
    if view:
        features = np.hstack([view[slot] for slot in sorted(view)])
        features = np.nan_to_num(features[:, : runs.trials // _TRIALS_FOR_A_FEATURE])
        yield Guess(runs.iterations, features, secret="data", learn=True)
