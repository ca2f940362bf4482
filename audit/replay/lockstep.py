"""Two runs that are handed the same messages, and how far apart they are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from audit.replay.pairs import Contest
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.errors import EndedError
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.randomness import stream
from mechanisms.run import Channel
from mechanisms.simulation import Interruption, Process
from mechanisms.trace import Message, Outgoing, Step

ROUNDINGS = 16
"""How many rounding errors one iteration may add to the gap between two runs.

A floating-point operation errs by at most 2⁻⁵³ of its result, or 2⁻²⁴ in single precision. Both
runs perform the same operations, and only those downstream of a difference can round differently.
This allows eight in each run, on values as large as any state, message or gradient of that
iteration. Errors are summed over iterations, as they would add up in an update that does not
contract them.
"""


@dataclass(frozen=True)
class Gap:
    """One message in the two runs.

    Attributes:
        raw: |mean − mean′|. `distance` is the same, but 0 where rounding can explain it.
        rescaled: Where the declared noise differs in kind or in scale. It broadcasts.
    """

    sent: Message
    other: Message
    senders: Integers
    raw: Array
    distance: Array
    rescaled: Mask


@dataclass(frozen=True)
class Comparison:
    """One iteration of the two runs.

    Attributes:
        allowance: For each trial, the most that rounding can have moved one entry.
        fork: Set if the runs sent different sequences of messages. Nothing follows it.
    """

    iteration: int
    gaps: list[Gap]
    state_gap: Array
    allowance: Array
    fork: str | None = None


class Fork(Interruption):
    """The two runs send different sequences of messages."""


class Follower:
    """A channel that hands over the messages of another run, in order."""

    def __init__(self, trials: slice = slice(None)) -> None:
        self.waiting: list[Message] = []
        self._trials = trials

    def __call__(self, message: Outgoing) -> Array:
        if not self.waiting:
            raise Fork(f"only one of the two problems sends {message.name!r}")
        expected = self.waiting.pop(0)
        if expected.form != message.form:
            raise Fork(f"one problem sends {expected.name!r} where the other sends something else")
        return expected.values[self._trials]


class Lockstep:
    """The leader runs an iteration through its channel; the follower gets the same messages."""

    def __init__(
        self,
        leader: Process,
        make_follower: Callable[[Channel], Process],
        trials: slice = slice(None),
    ) -> None:
        self.leader = leader
        self._channel, self._trials = Follower(trials), trials
        self.follower = make_follower(self._channel)

    @property
    def drew_randomness(self) -> bool:
        """Whether either run has used `run.rng`."""
        return self.leader.drew_randomness or self.follower.drew_randomness

    def compare(self, network: Network, iterations: int, extra: int = 0) -> Iterator[Comparison]:
        """Each iteration in turn, and up to `extra` more if the mechanism goes on that long."""
        allowance: Array = np.zeros(1)
        for k in range(1, iterations + extra + 1):
            try:
                led, followed = self._advance(k > iterations)
            except Fork as fork:
                if k <= iterations:
                    yield Comparison(k, [], np.zeros((1, 1, 1)), allowance, str(fork))
                return
            part = self._trials
            sizes = [led.state[part], followed.state]
            sizes += [evaluation.gradient for evaluation in followed.evaluations]
            pairs = list(zip(sent_in(led), sent_in(followed), strict=True))
            sizes += [array for _, other in pairs for array in (other.mean, other.values)]
            allowance = allowance + ROUNDINGS * self.leader.log.roundoff * _largest(sizes)
            gaps = []
            for sent, other in pairs:
                raw = np.abs(sent.mean[part] - other.mean)
                senders = network.senders if sent.per_link else np.arange(network.size)
                margin = allowance[:, None, None]
                rescaled = _rescaled(sent, other, part, margin)
                gaps.append(Gap(sent, other, senders, raw, raw * (raw > margin), rescaled))
            yield Comparison(k, gaps, np.abs(led.state[part] - followed.state), allowance)

    def _advance(self, optional: bool) -> tuple[Step, Step]:
        ended: list[EndedError] = []
        steps = []
        for process in (self.leader, self.follower):
            try:
                steps.append(process.advance())
            except EndedError as error:
                ended.append(error)
            if process is self.leader:
                self._channel.waiting = [m for m in process.log.messages if m.entry_bytes]
        if len(ended) == 2 and not optional:
            raise ended[0]
        if ended:
            raise Fork("one problem stops where the other goes on")
        if self._channel.waiting:
            raise Fork(f"only one of the two problems sends {self._channel.waiting[0].name!r}")
        return steps[0], steps[1]


def sent_in(step: Step) -> list[Message]:
    """The messages that travelled, without the values that agents only kept."""
    return [message for message in step.messages if message.entry_bytes]


def _rescaled(sent: Message, other: Message, part: slice, margin: Array) -> Mask:
    ours, theirs = (0.0 if m.noise is None else m.noise.scale for m in (sent, other))
    ours = ours[part] if isinstance(ours, np.ndarray) else ours
    larger = np.maximum(ours, theirs)
    if type(sent.noise) is not type(other.noise):
        return np.asarray(larger > 0)
    change = np.abs(ours - theirs)
    if not change.any():
        return np.zeros((1, 1, 1), dtype=bool)
    # A scale that is computed from the state carries the state's rounding.
    return np.asarray(change > np.maximum(1e-9 * larger, margin))


def _largest(arrays: list[Array]) -> Array:
    """The largest magnitude in each trial."""
    largest: Array = np.max([np.abs(array).max(axis=(1, 2)) for array in arrays], axis=0)
    return largest


def steering_channel(contest: Contest, seed: int) -> Channel:
    """Puts the target's messages on P's own mean, where Laplace noise has its largest loss.

    In trials that wander, the other agents' noisy messages move by a draw that all trials share,
    so a trial comes out the same when it is run alone. Its size does not depend on the noise
    scale, so neither does the trace, and the loss is inversely proportional to that scale.
    """
    rng, network = stream(seed, "wander"), contest.setting.network
    # Many periods of the fastest wave, even after weights have shrunk it.
    swing = 100 * contest.setting.delta / (contest.convexity or 1.0)

    def deliver(message: Outgoing) -> Array:
        if message.noise is None or not contest.wander.any():
            return message.mean
        senders = network.senders if message.per_link else np.arange(network.size)
        free = contest.wander[:, None] & (senders != contest.targets[:, None])
        step = swing * (np.asarray(message.noise.scale) > 0)
        moved: Array = free[..., None] * step * rng.laplace(size=message.mean.shape[1:])
        return message.mean + moved

    return deliver


def side_of(
    mechanism: Mechanism, contest: Contest, primed: bool | np.ndarray, own_seed: int
) -> Callable[[Channel], Process]:
    """Makes a run of P, or of P′, on a channel that is given later."""
    return lambda channel: Process(
        mechanism,
        contest.setting,
        start=contest.start,
        gradient=contest.oracle(primed),
        channel=channel,
        rng=stream(own_seed, "own"),
    )


def replay(
    mechanism: Mechanism,
    contest: Contest,
    seed: int,
    channel: Channel | None = None,
    primed: bool | np.ndarray = False,
) -> Lockstep:
    """P leads and P′ follows, or the reverse where `primed`. Both make the same own draws."""
    leader = side_of(mechanism, contest, primed, seed)(channel or steering_channel(contest, seed))
    return Lockstep(leader, side_of(mechanism, contest, np.logical_not(primed), seed))
