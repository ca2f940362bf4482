"""The one record that every check is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from attacks.adversary import Adversary
from attacks.attack import Attack
from audit.loss.verdict import Budget
from audit.planning.observers import Against
from audit.planning.persons import records_held
from audit.replay.adjacency import Adjacency, GradientL1, OfPerson
from audit.replay.replayer import Replayer
from audit.scenarios.scenario import Settings
from audit.sources.simulation import Simulation
from audit.sources.source import Source
from mechanisms.problems.curvature import Curvature
from mechanisms.problems.sensor_fusion import SensorFusion
from reports.results import Doubt, Result, SecretKind, Threat

_SMALL_DIMENSION = 4


@dataclass(frozen=True)
class Experiment:
    """One row of a report: a source of traces, who attacks it, and what is asked of it.

    Attributes:
        source: The mechanism, problem and network, or the log; and the sizes of the sample.
        scenario: The checks that are asked for, and their options.
        result: Its result before anything is measured, which says what it is.
        threats: The adversaries whose leakage is measured, each with its description.
        adjacency, against: The pairs of problems that a claim covers, and its observers.
        beside: Other observers, who get a figure and no verdict.
        doubts: Where these fall short of what the claim covers.
        budget: The ε to which its noise is to be calibrated.
        curvature: The range that the claim or the scenario states.
        shows_values: Whether its result may hold the secrets themselves.
    """

    source: Source
    scenario: Settings
    result: Result
    target: int
    threats: dict[Adversary, Threat]
    attacks: Sequence[Attack]
    secrets: tuple[SecretKind, ...]
    adjacency: Adjacency = field(default_factory=GradientL1)
    against: Sequence[Against] = (Against(),)
    beside: Sequence[Against] = ()
    doubts: Sequence[Doubt] = ()
    budget: float | None = None
    curvature: Curvature | None = None
    shows_values: bool = True

    @property
    def simulation(self) -> Simulation:
        """The source, for a check that needs the capability `mechanism`."""
        return cast(Simulation, self.source)

    @property
    def claimed(self) -> Budget:
        """What it claims. A budget is set aside if the noise that it was for has been scaled."""
        own, calibration = Budget.of(self.source.claim()), self.result.calibration
        if self.budget is None or (calibration and not calibration.factor):
            return own
        asked = self.scenario.dp_delta
        return Budget(None, own.dp_delta if asked is None else asked)

    def rerun(self, **changes: Any) -> "Experiment":
        """The same with some fields of its simulation replaced, such as `trials` or `seed`."""
        return replace(self, source=replace(self.simulation, **changes))

    def replayer(self, against: Against | None = None) -> Replayer:
        """Its replay, by default before an eavesdropper.

        Single precision would swamp a small δ, so the problem's is double. A claim on records,
        agents or starts is for any costs, so a small problem can stand for a neural network.
        """
        run, setting, who = self.simulation, self.simulation.setting, against or Against()
        records = (
            max((pair.replaced.records or 0 for pair in self.scenario.pairs), default=0) or None
        )
        problem, secret, full = setting.problem.in_double_precision(), self.adjacency.secret, None
        setting = replace(setting, problem=problem, secret=secret, records=records)
        setting = replace(setting, curvature=self.curvature)
        if isinstance(self.adjacency, OfPerson):
            copies = who.person or tuple(records_held(setting).max(axis=0).tolist())
            setting = replace(setting, copies=copies, together=who.person is not None)
        if not (setting.is_cheap or (self.adjacency.bounded and secret == "gradient")):
            small = SensorFusion(min(problem.dimension, _SMALL_DIMENSION))
            setting, full = replace(setting, problem=small, records=setting.record_count), setting
        sizes = run.iterations, run.seed
        return Replayer(
            run.mechanism,
            setting,
            self.adjacency,
            who.adversary,
            *sizes,
            target=who.target,
            full=full,
        )
