"""The one way in which a mechanism is replayed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from attacks.adversary import EAVESDROPPER, Adversary
from audit.loss.tolerances import DOUBLE
from audit.replay.adjacency import Adjacency
from audit.replay.batches import PairBatch, ProblemPairs, curvature_covered, start_on
from audit.replay.diagnostics import Diagnostics
from audit.replay.gaps import Span
from audit.replay.ledger import Ledger
from audit.replay.lockstep import Lockstep, Running
from audit.replay.noise.declaring import DeclaredRun
from audit.replay.noise.model import NoiseModel
from audit.replay.observer import Observer
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Mask
from mechanisms.draws.declared import noisy_channel
from mechanisms.mechanism import Mechanism
from mechanisms.problems.curvature import Curvature
from mechanisms.randomness import stream
from mechanisms.run import Channel
from mechanisms.simulation import Setting
from mechanisms.trace import Outgoing


@dataclass(frozen=True)
class Replayer:
    """Runs one mechanism on problems P and P′, under one adjacency and against one adversary.

    Attributes:
        diagnostics, roundoff: What the controls showed, and the relative rounding error of the
            mechanism's arithmetic. A search fills them in.
        target: The one agent whose cost may differ. Without it, that of any but the adversary's.
        noise: With a model of the noise, runs send its innovations, which anyone may read.
        full: The real setting, if `setting` has a small problem in place of a neural network.
    """

    mechanism: Mechanism
    setting: Setting
    adjacency: Adjacency
    adversary: Adversary
    iterations: int
    seed: int
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    roundoff: float = DOUBLE
    target: int | None = None
    noise: NoiseModel | None = None
    full: Setting | None = None

    @cached_property
    def observer(self) -> Observer:
        """What the adversary reads of the messages that `process` sends."""
        return Observer(EAVESDROPPER, self.setting.network) if self.noise else self.real_observer

    @cached_property
    def real_observer(self) -> Observer:
        """What it reads of the mechanism's own."""
        return Observer(self.adversary, self.setting.network)

    @cached_property
    def targets(self) -> Mask:
        """For each agent, whether its cost may be the one that differs."""
        agents = np.arange(self.setting.network.size)
        return ~self.real_observer.members if self.target is None else agents == self.target

    @property
    def curvature(self) -> Curvature:
        """The range that the claim is for: its own, or from 0 to the problem's smoothness."""
        return curvature_covered(self.setting, self.seed)

    @property
    def shows_own_loss(self) -> bool:
        """Whether an agent's change can be expected to show in its own messages, and no others."""
        coupled = self.noise is not None and self.noise.innovations.lower.nnz > 0
        return self.adversary == EAVESDROPPER and not coupled

    @property
    def has_empty_view(self) -> bool:
        """Whether a model of the noise found nothing that the observer reads."""
        return self.noise is not None and not self.noise.blocks

    def stand_in(self) -> "Replayer":
        """The same on a problem that is quick to run."""
        return replace(self, setting=self.setting.stand_in())

    def direction_of(self, pair: Pair) -> Array:
        """A pair's direction in full, with a length of 1."""
        direction = np.zeros(self.setting.problem.dimension)
        direction[: len(pair.direction)] = pair.direction
        return self.adjacency.unit(direction)

    def batch(
        self,
        pairs: Sequence[Pair],
        copies: int = 1,
        *,
        jitter: float = 0.0,
        schedule: Callable[[int], Array] | None = None,
    ) -> PairBatch:
        """The problems that these pairs describe."""
        return PairBatch(
            self.setting, self.adjacency, pairs, self.seed, copies, jitter=jitter, schedule=schedule
        )

    def process(
        self, problems: ProblemPairs, adjacent: bool, seed: int, channel: Channel
    ) -> Running:
        """A run of P, or of P′ if `adjacent`. `seed` decides the mechanism's own draws."""
        if self.noise is None:
            return start_on(self.mechanism, problems, adjacent, channel, stream(seed, "own"))
        return DeclaredRun(
            self.mechanism, problems, adjacent, channel, self.noise, self.real_observer
        )

    def lockstep(
        self,
        problems: ProblemPairs,
        sampled: tuple[int, Channel] | None = None,
        adjacent: bool = False,
        copies: int = 1,
    ) -> Lockstep:
        """P leads and P′ follows, or the reverse if `adjacent`.

        The trace is steered, unless it is `sampled` with a seed and a channel. Only what the
        adversary reads is held equal. Of the rest, each run gets what it sent itself. Both make the
        same draws there, and the same draws of their own.
        """
        seed, channel = sampled or (self.seed, steering_channel(problems, self.seed))
        channel = self.observer.channel(channel, hidden_channel(seed))
        return Lockstep(
            self.process(problems, adjacent, seed, channel),
            lambda following: self.process(problems, not adjacent, seed, following),
            problems,
            self.observer,
            hidden=hidden_channel(seed),
            roundoff=self.roundoff,
            copies=copies,
        )

    def explore(
        self,
        problems: ProblemPairs,
        iterations: int | None = None,
        watch: Callable[[Span], None] | None = None,
    ) -> Ledger:
        """Replay unusual problems on steered traces. A trial that goes out of range is just lost.

        One more iteration shows what the last state sends. `watch` is shown all before it.
        """
        length, lockstep = iterations or self.iterations, self.lockstep(problems)
        lost = lockstep.tolerate_losses()
        comparisons = lockstep.compare(length, extra=iterations is None)
        return Ledger(comparisons, len(lost), length, lost=lost, watch=watch)


def hidden_channel(seed: int) -> Channel:
    """Draws the noise of messages that the adversary does not read."""
    return noisy_channel(stream(seed, "secure"))


def steering_channel(problems: ProblemPairs, seed: int) -> Channel:
    """Puts the target's messages on P's own mean, where Laplace noise has its largest loss.

    In perturbed trials, the other agents' noisy messages move by a draw that all trials share,
    so a trial comes out the same when it is run alone. Its size does not depend on the noise
    scale, so neither does the trace, and the loss is inversely proportional to that scale.
    """
    rng = stream(seed, "wander")  # saved counterexamples depend on this stream's name
    network, perturbations = problems.setting.network, problems.perturbations

    def deliver(message: Outgoing) -> Array:
        if message.noise is None or perturbations is None:
            return message.mean
        sizes = perturbations[:, network.senders] if message.per_link else perturbations
        step = (np.asarray(message.noise.scale) > 0) * rng.laplace(size=message.mean.shape[1:])
        moved: Array = message.mean + sizes[..., None] * step
        return moved

    return deliver
