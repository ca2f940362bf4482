"""What a check is: stages of units of work on an experiment, and when they apply."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from attacks.adversary import Adversary
from audit.planning.experiment import Experiment
from audit.planning.observers import Against
from audit.runtime.store import UnitStore
from audit.runtime.units import Stages, Unit
from audit.scenarios.pair import Pair
from audit.sources.source import Capability

_Outcome = TypeVar("_Outcome")


@dataclass
class Measurements:
    """What one check found. If the run diverges, this keeps what was found before that.

    Attributes:
        fields, by_threat: Fields of the `Result`, and of each adversary's `Threat`.
        worst_pair, worst_observer: What to save as a counterexample, if a claim is refuted.
        counterexample: For a source that has no scenario, gives that file's text for a folder.
    """

    fields: dict[str, Any] = field(default_factory=dict)
    by_threat: dict[Adversary, dict[str, Any]] = field(default_factory=dict)
    worst_pair: Pair | None = None
    worst_observer: Against = field(default_factory=Against)
    counterexample: Callable[[Path], str] | None = None
    caveats: list[str] = field(default_factory=list)


Procedure: TypeAlias = Callable[[Experiment, UnitStore, Measurements], Stages]
"""Yields the units of each stage, and then reads their outcomes back from the store."""


@dataclass(frozen=True)
class Check:
    """One question about an experiment.

    Attributes:
        names: The entries of a scenario's `checks` that ask for it. With none, it always runs.
        needs: What the source must be capable of.
        when: Decides whether it is wanted, in place of `names`.
        long_units: How many of its units could run at once and are worth a process of their own.
    """

    procedure: Procedure
    names: Set[str] = frozenset()
    needs: Set[Capability] = frozenset()
    when: Callable[[Experiment], bool] | None = None
    long_units: Callable[[Experiment], int] = lambda _: 0

    def applies(self, experiment: Experiment) -> bool:
        """Whether it is both wanted and possible."""
        if not self.needs <= experiment.source.capabilities:
            return False
        if self.when:
            return self.when(experiment)
        return not self.names or not self.names.isdisjoint(experiment.scenario.checks)


def single_unit(
    title: str, measure: Callable[[Experiment], _Outcome], kind: type[_Outcome], into: str
) -> Procedure:
    """The procedure of a check that is one call of `measure`, for the result's field `into`."""

    def procedure(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
        yield [Unit(title, measure)]
        found.fields[into] = store.read(title, kind)

    return procedure
