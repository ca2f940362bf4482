"""Drives a mechanism's generator, and turns what it does into a trace."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from types import GeneratorType
from typing import Literal, TypeAlias

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws import from_numpy
from mechanisms.draws.declared import noisy_channel
from mechanisms.draws.handlers import scaling
from mechanisms.draws.own_stream import OwnStream
from mechanisms.draws.patching import Patch
from mechanisms.draws.references import references
from mechanisms.draws.site import Handler, Handling
from mechanisms.encryption.sealed import Encryption
from mechanisms.errors import DivergedError, EndedError, InputError, blame
from mechanisms.mechanism import Claim, Mechanism
from mechanisms.networks.network import Network
from mechanisms.problems.curvature import Curvature, Squeeze
from mechanisms.problems.problem import Costs, Problem
from mechanisms.problems.records import Records, sampled_records, supposed_records
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.randomness import stream
from mechanisms.run import Channel, Journal, Run
from mechanisms.trace import Evaluation, Message, Step
from mechanisms.values import Values

Protected: TypeAlias = Literal["gradient", "records", "start"]


@dataclass(frozen=True)
class Setting:
    """The public facts of a run: the network, the distribution of costs, and δ.

    Attributes:
        noise_factor: Multiplies the scale of all declared noise, and of the noise that it draws.
        secret: What the gradient that a replay chooses stands for: the cost, each of its records,
            or the start. In the last case it is taken at zero, and the costs are public.
        records: How many records an agent has in a replay, if not as many as in the problem.
        curvature: The range that the costs of a replay are held to, if a claim states one.
        copies, together: For a claim on persons, how many of each agent's records differ in a
            replay. They differ with one agent, or `together` with all who have any.
    """

    network: Network
    problem: Problem
    delta: float
    noise_factor: float = 1.0
    secret: Protected = "gradient"
    records: int | None = None
    curvature: Curvature | None = None
    copies: tuple[int, ...] | None = None
    together: bool = False

    @property
    def record_count(self) -> int:
        """The most records that an agent has."""
        return self.records or self.problem.records(self.network.size)

    @property
    def differing_records(self) -> tuple[int, ...]:
        """For each agent, how many of its records have the gradient that a replay chooses."""
        each = self.record_count if self.secret == "records" else 1
        return self.copies or (each,) * self.network.size

    @property
    def is_cheap(self) -> bool:
        """Whether it is quick to run as it is, which a neural network is not."""
        return "many-trials" in self.problem.capabilities

    def stand_in(self) -> "Setting":
        """With sensor fusion in place of a costly problem, for trying a mechanism out."""
        return self if self.is_cheap else replace(self, problem=SensorFusion(2))

    def draw(self, seed: int, trials: int) -> tuple[Costs, Array]:
        """Costs, and a start for each trial: the problem's own, or x(0) ~ N(0, I)."""
        agents = self.network.size
        costs = self.problem.draw(stream(seed, "costs"), trials, agents)
        shape = (trials, agents, self.problem.dimension)
        if self.problem.start is not None:
            return costs, np.broadcast_to(self.problem.start, shape)
        return costs, stream(seed, "start").standard_normal(shape)


class Process:
    """One mechanism running on one batch of trials. `advance` runs the next iteration.

    The mechanism's own draws pass through `handlers`, and then come from `rng`. So does declared
    noise, if the channel draws it from `rng` too.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        setting: Setting,
        *,
        start: Array,
        gradient: Callable[[Array], Array],
        channel: Channel,
        rng: np.random.Generator,
        encryption: Encryption | None = None,
        write_back: bool = False,
        batches: Records | None = None,
        handlers: Sequence[Handler] = (),
        values: Values | None = None,
    ) -> None:
        self.iteration = 0
        self.log = Journal()
        self._shape = start.shape
        self._rng = rng
        self._unused = _position(rng)
        self._mechanism, self._values = mechanism, values or Values()
        self._patch = Patch(from_numpy.SAMPLERS, references(mechanism))
        variables = [*self._patch.variables, *getattr(mechanism, "__dict__", {}).values()]
        self.stream = OwnStream(rng, variables, len(start), setting.network)
        if setting.noise_factor != 1:
            handlers = [scaling(setting.noise_factor), *handlers]
        self._handling = Handling(self.stream, *handlers)
        self._secret_start = gradient if setting.secret == "start" else None
        if self._secret_start:
            public = setting.draw(0, 1)[0].take(np.zeros(len(start), dtype=np.int64))
            squeeze = Squeeze.of(public.curvature(), setting.curvature)
            gradient, batches = squeeze.applied(public.oracle()), None
        self._run = Run(
            start=start,
            delta=setting.delta,
            noise_factor=setting.noise_factor,
            network=setting.network,
            rng=rng,
            gradient=gradient,
            channel=channel,
            log=self.log,
            encryption=encryption,
            write_back=write_back,
            records=setting.record_count,
            batches=batches or supposed_records(gradient, setting.differing_records),
            values=self._values,
        )
        self._states: Iterator[Array] | None = None
        self._yielded_at: tuple[str, int] | None = None

    @property
    def drew_randomness(self) -> bool:
        """Whether the mechanism has drawn from `run.rng` or from NumPy."""
        return _position(self._rng) != self._unused

    @property
    def sent(self) -> list[Message]:
        """The messages that have travelled so far in this iteration."""
        return [message for message in self.log.messages if message.entry_bytes]

    def advance(self) -> Step:
        """Run one iteration.

        Raises:
            DivergedError: The values grew out of range.
            InputError: The mechanism is at fault; the message points at its line.
        """
        self.iteration += 1
        self.log.messages, self.log.evaluations = [], []
        secrets = self._read_start()
        try:
            yielded = self._resume()
            self.log.note_precision(yielded)
            try:
                state = self._values.checked(
                    "the state yielded", yielded, self._shape, _AXES, self.log.lost
                )
            except (TypeError, ValueError) as error:
                raise InputError(f"{self._last_yield}: {error}") from None
        except DivergedError as error:
            raise DivergedError(f"{error} at iteration {self.iteration}") from None
        except InputError as error:
            first, *source = str(error).split("\n", 1)
            message = "\n".join([f"{first} (iteration {self.iteration})", *source])
            raise type(error)(message) from error.__cause__
        evaluations = secrets if self._secret_start else tuple(self.log.evaluations)
        return Step(self.iteration, tuple(self.log.messages), evaluations, state)

    def _read_start(self) -> tuple[Evaluation, ...]:
        if self._secret_start is None or self.iteration > 1:
            return ()
        start = self._secret_start(zero := np.zeros_like(self._run.start))
        self._run.start = start.copy(order="K")
        self.log.gradients += 1
        return (Evaluation(zero, start),)

    @np.errstate(all="ignore")  # NaN and overflow are reported where they are sent
    def _resume(self) -> Array:
        try:
            with self._patch, self._handling:
                states = self._states = self._started() if self._states is None else self._states
                state = next(states)
        except StopIteration:
            raise EndedError(
                f"{self._last_yield}: iterate ended after {self.iteration - 1} iterations. Loop "
                "with itertools.count(1), or ask for fewer iterations"
            ) from None
        except (DivergedError, MemoryError, Interruption):
            raise
        except (Exception, SystemExit) as error:
            raise blame(error, self._mechanism) from error
        if type(states) is GeneratorType and (frame := states.gi_frame):
            self._yielded_at = frame.f_code.co_filename, frame.f_lineno
        return state

    def _started(self) -> Iterator[Array]:
        states: object = self._mechanism.iterate(self._run)
        if not isinstance(states, Iterator):
            raise InputError("iterate must be a generator: end each iteration with yield x")
        return states

    @property
    def _last_yield(self) -> str:
        at = self._yielded_at
        return f"{at[0]}, line {at[1]}" if at else type(self._mechanism).__name__


class Interruption(BaseException):
    """Raised by a channel to stop a run. A mechanism's `except Exception` cannot swallow it."""


_AXES = "trials, agents, dimension"


def _position(rng: np.random.Generator) -> object:
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return rng.bit_generator.state, spawned


def launch(
    mechanism: Mechanism,
    setting: Setting,
    costs: Costs,
    start: Array,
    seed: int,
    encryption: Encryption | None = None,
) -> Process:
    """Start a mechanism with real noise. Without `encryption`, ciphertexts are not computed."""
    return Process(
        mechanism,
        setting,
        start=start,
        gradient=costs.oracle(),
        channel=noisy_channel(stream(seed, "noise")),
        rng=stream(seed, "own"),
        encryption=encryption,
        batches=sampled_records(costs, setting.record_count, stream(seed, "batches")),
    )


def read_claim(mechanism: Mechanism, setting: Setting, iterations: int) -> Claim:
    """The mechanism's claim, with its faults reported at its own line."""
    try:
        claim: object = mechanism.claim_for(setting.delta, setting.network, iterations)
    except Exception as error:
        if isinstance(error, TypeError) and len(signature(mechanism.claim).parameters) > 1:
            raise InputError(
                f"{type(mechanism).__name__}.claim takes delta alone. For a claim that depends on "
                "more, write claim_for(self, delta, network, iterations)"
            ) from error
        raise blame(error, mechanism) from error
    if claim is None:
        return Claim()
    if not isinstance(claim, Claim):
        raise InputError(f"{type(mechanism).__name__}.claim must return a Claim, got {claim!r}")
    return claim
