"""A mechanism that privaudit runs itself, as a source of traces."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from attacks.adversary import Adversary
from audit.sources.blocks import blocks_of
from audit.sources.dependence import hearings
from audit.sources.simulated_trace import SimulatedTrace
from audit.sources.source import Capability, Source, Traffic, Watch
from mechanisms.encryption.sealed import Encryption
from mechanisms.errors import DivergedError
from mechanisms.mechanism import Claim, Mechanism
from mechanisms.networks.network import Network
from mechanisms.randomness import block_seed
from mechanisms.simulation import Process, Setting, launch, read_claim
from reports.results import Hearing


@dataclass(frozen=True, eq=False)
class Simulation(Source):
    """A mechanism on a problem.

    Attributes:
        encryption: With this, a trace holds real ciphertexts.
        block: Which block of a larger sample its trials are.
    """

    mechanism: Mechanism
    setting: Setting
    encryption: Encryption | None = None
    block: int = 0

    @property
    def network(self) -> Network:
        return self.setting.network

    @property
    def capabilities(self) -> frozenset[Capability]:
        return frozenset({"mechanism", *self.setting.problem.capabilities})

    def claim(self) -> Claim:
        return read_claim(self.mechanism, self.setting, self.iterations)

    def launch(self, trials: int) -> Process:
        """A run of this many trials, with real noise."""
        seed = block_seed(self.seed, self.block)
        return launch(self.mechanism, self.setting, *self.setting.draw(seed, trials), seed)

    def trace(
        self, targets: Iterable[int], look_back: int | None = None, watch: Watch | None = None
    ) -> SimulatedTrace:
        return SimulatedTrace(
            self.mechanism,
            self.setting,
            targets,
            trials=self.trials,
            iterations=self.iterations,
            seed=self.seed,
            encryption=self.encryption,
            block=self.block,
            look_back=look_back,
            watch=watch,
        )

    def hearings(self, adversaries: Sequence[Adversary], target: int) -> list[Hearing]:
        sizes = self.trials, self.iterations
        return hearings(self.mechanism, self.setting, adversaries, target, *sizes, self.seed)

    @property
    def reads_records(self) -> bool:
        """Whether its first iterations take the gradients of single records."""
        process = self.launch(1)
        with suppress(DivergedError):
            for _ in range(min(self.iterations, 20)):
                process.advance()
        return bool(process.log.rates)

    @cached_property
    def traffic(self) -> Traffic:
        process, any_open, ciphertexts = self.launch(1), False, []
        with suppress(DivergedError):
            for _ in range(self.iterations):
                messages = process.advance().messages
                any_open = any_open or any(message.readers == "anyone" for message in messages)
                ciphertexts.append(sum(m.values.size for m in messages if m.cipher == "Paillier"))
        return Traffic(any_open, ciphertexts)

    def blocks(self) -> list[int]:
        return blocks_of(self.trials, self.width, self.iterations * self.setting.problem.dimension)
