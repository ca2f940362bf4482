"""Units of work. Each depends only on the plan and the seed, and fills in part of one result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from attacks.adversary import Adversary
from audit.checks.accuracy import check_accuracy
from audit.checks.cost import check_cost
from audit.checks.sensitivity import check_sensitivity
from audit.epsilon.verdict import check_epsilon
from audit.leakage.running import Study
from audit.leakage.scoring import Cell
from audit.leakage.surveys import map_leaks, sweep_coalitions
from audit.leakage.table import leak_of_optimum, measure_leakage
from audit.replay.conduct import examine
from audit.replay.pairs import adjacent_pairs
from audit.replay.search import Search
from audit.scenarios.pair import Pair
from audit.scenarios.plan import Plan, Row
from mechanisms.errors import DivergedError
from mechanisms.simulation import read_claim


@dataclass
class Part:
    """What a unit found: fields of a `Result`, and what does not belong to one field alone."""

    fields: dict[str, Any] = field(default_factory=dict)
    by_threat: dict[Adversary, dict[str, Any]] = field(default_factory=dict)
    worst_pair: Pair | None = None


@dataclass(frozen=True)
class Unit:
    """One job on one row of a plan."""

    plan: Plan
    place: int
    job: str

    @property
    def title(self) -> str:
        """For the progress display."""
        return f"{self.plan.rows[self.place].label}: {self.job}"

    def run(self) -> Part:
        """Do the job. If the mechanism diverges, keep what was found before that."""
        part = Part()
        try:
            JOBS[self.job](self.plan, self.plan.rows[self.place], part)
        except DivergedError as error:
            part.fields["diverged"] = str(error)
        return part


def units_of(plan: Plan) -> list[Unit]:
    """The longest jobs come first, which keeps the workers evenly loaded."""
    scenario = plan.scenario
    leakage = "leakage" in scenario.checks
    wanted = {
        "leak map": leakage and scenario.leak_map,
        "coalition sweep": leakage and scenario.coalition_sweep > 0,
        "leakage": leakage,
        "claims": bool({"sensitivity", "epsilon"} & set(scenario.checks))
        or any(row.calibration for row in plan.rows),
        "accuracy": True,
    }
    places = range(len(plan.rows))
    return [Unit(plan, place, job) for job in wanted if wanted[job] for place in places]


def _accuracy(plan: Plan, row: Row, part: Part) -> None:
    scenario, setting, mechanism = plan.scenario, row.setting, row.mechanism
    iterations, seed = scenario.iterations, scenario.seed
    caveats = examine(mechanism, setting, min(iterations, 50), seed).caveats()
    part.fields["caveats"] = caveats + list(mechanism.caveats(setting.network, iterations))
    part.fields["accuracy"] = check_accuracy(
        mechanism, setting, scenario.trials, iterations, seed, scenario.stop_below
    )
    if "cost" in scenario.checks:
        part.fields["cost"] = check_cost(mechanism, setting, iterations, seed)


def _claims(plan: Plan, row: Row, part: Part) -> None:
    scenario, setting, seed = plan.scenario, row.setting, plan.scenario.seed
    pairs = adjacent_pairs(setting, scenario.pairs, scenario.search, seed)
    claim = read_claim(row.mechanism, setting.delta)
    if row.calibration and row.calibration.factor:
        claim = replace(claim, epsilon=None)  # that was for the noise as the mechanism set it
    search = Search(row.mechanism, setting, pairs, scenario.iterations, seed)
    if "sensitivity" in scenario.checks:
        part.fields["sensitivity"] = check_sensitivity(search, claim, scenario.pairs)
    if "epsilon" in scenario.checks or row.calibration:
        part.fields["epsilon"], part.worst_pair = check_epsilon(
            search, claim, scenario.attack_trials, scenario.confidence
        )


def _leakage(plan: Plan, row: Row, part: Part) -> None:
    study, confidence = _study(plan, row), plan.scenario.confidence
    cells = [Cell(who, plan.target, threat.label) for who, threat in row.threats.items()]
    part.fields["leakage"] = measure_leakage(study, cells, confidence)
    for cell in cells:
        if cell.adversary.members:
            found = leak_of_optimum(study, cell, confidence)
            part.by_threat[cell.adversary] = {"from_optimum": found}


def _leak_map(plan: Plan, row: Row, part: Part) -> None:
    for adversary in row.threats:
        found = map_leaks(_study(plan, row), adversary, plan.scenario.confidence)
        part.by_threat[adversary] = {"leak_map": found}


def _coalition_sweep(plan: Plan, row: Row, part: Part) -> None:
    part.fields["worst_coalitions"] = sweep_coalitions(
        _study(plan, row), plan.target, plan.scenario.coalition_sweep, plan.scenario.confidence
    )


def _study(plan: Plan, row: Row) -> Study:
    scenario = plan.scenario
    return Study(
        row.mechanism,
        row.setting,
        scenario.trials,
        scenario.iterations,
        scenario.seed,
        plan.attacks,
        tuple(dict.fromkeys(scenario.secrets)),
        scenario.estimator,
    )


JOBS: dict[str, Callable[[Plan, Row, Part], None]] = {
    "accuracy": _accuracy,
    "claims": _claims,
    "leakage": _leakage,
    "leak map": _leak_map,
    "coalition sweep": _coalition_sweep,
}
