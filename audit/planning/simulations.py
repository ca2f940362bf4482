"""From a scenario to a plan. Names are resolved and tried out before any real work starts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from attacks.adversary import Adversary
from attacks.attack import Attack
from attacks.catalog import ATTACKS, SUMMARIES, WHEN_NAMED, name_of
from attacks.fit.attack import MOST_UNKNOWNS, Fit
from audit.io.user_code import find_class
from audit.planning.experiment import Experiment
from audit.planning.memory import require_memory
from audit.planning.observers import NOT_JUDGED, adversaries_of, default_target, lists_adversaries
from audit.planning.parameters import build, parameters_of
from audit.planning.persons import as_read_by
from audit.planning.plan import Plan, graph_of
from audit.planning.saving import resolved, unsaved
from audit.planning.terms import claimed_length, for_persons, settle_terms
from audit.planning.threats import resolve_threat
from audit.problems.loading import load_problem
from audit.problems.objects import Objects
from audit.replay.batches import INSTANCES
from audit.scenarios.scenario import MechanismSpec, Scenario, parse_scenario
from audit.sources.simulation import Simulation
from mechanisms.catalog import MECHANISMS
from mechanisms.errors import DivergedError, InputError, blame
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.simulation import Setting, launch, read_claim
from reports.results import Result, Threat

_MOST_MAPPED = 1000


def make_plan(
    scenario: Scenario,
    folder: Path = Path(),
    given: Mapping[int, Mechanism] | None = None,
    objects: Objects | None = None,
    any_length: bool = False,
) -> Plan:
    """`given` holds mechanisms that are already built, by their place in the scenario.

    Any `objects` stand for its network and its data. With `any_length`, nobody chose the
    iterations, so a claim may.
    """
    mechanisms = [
        (given or {}).get(place) or _mechanism(spec, folder)
        for place, spec in enumerate(scenario.mechanisms)
    ]
    problem = load_problem(scenario, folder, objects or Objects())
    network = problem.setting.network
    scenario = scenario.model_copy(update={"network": problem.network_name})
    if any_length:
        claims = [read_claim(each, problem.setting, scenario.iterations) for each in mechanisms]
        length = claimed_length(claims) or scenario.iterations
        scenario = parse_scenario(scenario.model_dump() | {"iterations": length})
    target = default_target(scenario, network)
    _check_pairs(scenario, problem.setting)
    attacks, experiments = _attacks(scenario, folder), []
    labels = _labels(scenario.mechanisms, mechanisms)
    for spec, (label, family), mechanism in zip(
        scenario.mechanisms, labels, mechanisms, strict=True
    ):
        setting, conditions = problem.setting_for(spec)
        setting = as_read_by(mechanism, setting)
        require_memory(scenario, setting)
        threats = _threats(scenario, spec, mechanism, network, target) if setting.is_cheap else {}
        claim = read_claim(mechanism, setting, scenario.iterations)
        settled = settle_terms(
            scenario, spec, claim, setting.network, target % setting.network.size
        )
        source = Simulation(
            mechanism,
            setting,
            width=_try_out(mechanism, setting.stand_in(), scenario),
            trials=scenario.trials,
            iterations=scenario.iterations,
            seed=scenario.seed,
        )
        settled = for_persons(settled, scenario, mechanism, setting)
        result = Result(
            mechanism=spec.name,
            label=label,
            family=family,
            group=spec.group,
            published=spec.published,
            conditions=conditions,
            terms=settled.terms,
            needs_honest_neighbour=mechanism.needs_honest_neighbour,
            **described(source),
        )
        experiments.append(
            Experiment(
                source,
                scenario,
                result,
                target % setting.network.size,
                threats,
                attacks,
                tuple(dict.fromkeys(scenario.secrets)),
                adjacency=settled.adjacency,
                against=settled.against,
                beside=settled.beside if setting.is_cheap else (),
                doubts=settled.doubts,
                budget=spec.epsilon or scenario.epsilon,
                curvature=settled.terms.curvature,
                shows_values=problem.shows_values,
            )
        )
    ignored = scenario.format == 1 and "leakage" not in scenario.checks
    ignored = (
        ignored
        and "epsilon" in scenario.checks
        and lists_adversaries(scenario, scenario.mechanisms)
    )
    return Plan(
        experiments,
        graph_of(network, problem.network_name, target),
        [*problem.notes, *([NOT_JUDGED] if ignored else []), *unsaved(scenario)],
        problem.describe,
        resolved(scenario, experiments, network.labels[target]),
        folder,
    )


def described(simulation: Simulation) -> dict[str, Any]:
    """The fields of a result that follow from a mechanism's parameters."""
    claim = simulation.claim()
    return {
        "parameters": parameters_of(simulation.mechanism),
        "claimed_epsilon": None if claim.dp_delta else claim.epsilon,
    }


def _threats(
    scenario: Scenario, spec: MechanismSpec, mechanism: Mechanism, network: Network, target: int
) -> dict[Adversary, Threat]:
    threats = dict(resolve_threat(who, network, target) for who in adversaries_of(scenario, spec))
    for adversary, threat in threats.items() if mechanism.needs_honest_neighbour else ():
        exposed = [network.labels[agent] for agent in adversary.without_honest_neighbour(network)]
        threats[adversary] = threat.model_copy(update={"exposed": exposed})
    return threats


def mechanism_class(name: str, folder: Path) -> type[Mechanism]:
    """The class that a mechanism's name refers to."""
    return find_class(name, Mechanism, MECHANISMS, folder)  # type: ignore[type-abstract]


def _mechanism(spec: MechanismSpec, folder: Path) -> Mechanism:
    return build(mechanism_class(spec.name, folder), spec.name, spec.parameters)


def _attacks(scenario: Scenario, folder: Path) -> list[Attack]:
    """The built-in attacks that are named, or all of them if none is, and then the user's."""
    names = scenario.attacks
    fit = Fit(scenario.fit_unknowns or MOST_UNKNOWNS, is_asked_for=Fit.name in names)
    ours = [attack for attack in (*ATTACKS, *WHEN_NAMED) if attack.name in names] or ATTACKS
    chosen = [fit if isinstance(attack, Fit) else attack for attack in ours]
    for name in dict.fromkeys(names):
        if name not in SUMMARIES:
            cls = find_class(name, Attack, SUMMARIES, folder)  # type: ignore[type-abstract]
            try:
                attack = cls()
            except Exception as error:
                raise blame(error, cls.__new__(cls)) from error
            if name_of(attack) in {*SUMMARIES, *map(name_of, chosen)}:
                raise InputError(f"{name}: there is already an attack called {name_of(attack)!r}")
            chosen.append(attack)
    return chosen


def _labels(
    specs: Sequence[MechanismSpec], mechanisms: Sequence[Mechanism]
) -> list[tuple[str, str]]:
    """Each row's label and family: its own, or its name and what sets it apart from its kin."""
    parameters = [parameters_of(mechanism) for mechanism in mechanisms]
    labels, seen = [], Counter[str]()
    for spec, own in zip(specs, parameters, strict=True):
        kin = [p for other, p in zip(specs, parameters, strict=True) if other.name == spec.name]
        apart = [
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in own.items()
            if key in spec.parameters and any(p.get(key) != value for p in kin)
        ]
        name = spec.name.rpartition(":")[2]
        family = spec.label or (f"{name} ({', '.join(apart)})" if apart else name)
        where = spec.group or (spec.epsilon and f"ε = {spec.epsilon:g}")
        label = f"{family}, {where}" if where else family
        seen[label] += 1
        labels.append((label, family) if seen[label] == 1 else (f"{label} [{seen[label]}]",) * 2)
    return labels


def _try_out(mechanism: Mechanism, setting: Setting, scenario: Scenario) -> int:
    """A few iterations of a few trials, so that most faults show at once. Return the width."""
    process = launch(mechanism, setting, *setting.draw(scenario.seed, 5), scenario.seed)
    widths = [setting.network.size * setting.problem.dimension]
    with suppress(DivergedError):
        for _ in range(min(scenario.iterations, 3)):
            widths += [message.values[0].size for message in process.advance().messages]
    if process.log.rates:
        widths.append(widths[0] * setting.record_count)
    return max(widths)


def _check_pairs(scenario: Scenario, setting: Setting) -> None:
    network = setting.network
    for pair in scenario.pairs:
        network.position(pair.agent)
        if pair.changes_data and setting.problem.capabilities & {"rows", "images"}:
            raise InputError(f"a pair that changes a {pair.change.kind} is for sensor fusion only")
        vectors = {
            "direction": pair.direction,
            "gradient": pair.base.gradient,
            "own": pair.replaced.own,
            "hessian": pair.base.hessian,
            "longest gradient": max(pair.base.gradients or [[]], key=len),
        }
        for name, rows in {
            "gradients": pair.base.gradients,
            "curvatures": pair.base.curvatures,
        }.items():
            if rows and len(rows) != network.size:
                raise InputError(f"a pair needs {name} for {network.size} agents, got {len(rows)}")
        for name, vector in ((name, vector or []) for name, vector in vectors.items()):
            if len(vector) > setting.problem.dimension:
                raise InputError(
                    f"a pair's {name} has {len(vector)} entries, but the dimension is "
                    f"{setting.problem.dimension}"
                )
        if pair.base.instance >= INSTANCES:
            raise InputError(
                f"a pair's instance must be below {INSTANCES}, got {pair.base.instance}"
            )
    if not (scenario.search or scenario.pairs):
        raise InputError("with search = false, the scenario must list at least one of [[pairs]]")
    if scenario.epsilon_map and network.size > _MOST_MAPPED:
        raise InputError(
            f"the ε map is for up to {_MOST_MAPPED:,} agents, and this network has "
            f"{network.size:,}. Name a coalition and a target"
        )
    if scenario.coalition_sweep >= network.size:
        raise InputError(
            f"coalition_sweep is {scenario.coalition_sweep}, but only {network.size - 1} agents "
            "are not the target"
        )
