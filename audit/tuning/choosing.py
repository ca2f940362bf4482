"""The job of `privaudit tune`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from audit.checks.accuracy import conditions_at_start
from audit.scenarios.files import read_scenario
from audit.scenarios.overrides import override
from audit.scenarios.parameters import fields_of, parameters_of
from audit.scenarios.plan import Plan, make_plan
from audit.scenarios.scenario import parse_scenario
from audit.scenarios.world import is_network_file
from audit.tuning.strategies import STRATEGIES
from audit.tuning.tuner import Tuner, require_budget
from mechanisms.errors import DivergedError, InputError, unknown
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.randomness import derive_seed
from mechanisms.simulation import read_claim

SPENDS_PRIVACY = "Tuning on private data spends privacy, and no ε here counts that."
_BORROWED = ("network", "problem", "data", "delta", "iterations", "seed")
_FRESH_TRIALS = 500


@dataclass(frozen=True)
class Tuned:
    """The outcome of a search.

    Attributes:
        mechanism: With the chosen parameters.
        residual, residual_before: Its error and that of the given parameters, on fresh trials.
        bound: The mechanism's own bound on its error, if that was the objective.
        toml: A table to paste into a scenario.
    """

    mechanism: Mechanism
    residual: float
    residual_before: float
    bound: float | None
    evaluations: int
    caveats: tuple[str, ...]
    toml: str


def tune(
    mechanism: str = "algorithm1",
    *,
    scenario: str | None = None,
    epsilon: float | None = None,
    strategy: str = "optimizer",
    objective: str = "simulated",
    evaluations: int = 200,
    vary: Ranges | None = None,
    **settings: Any,
) -> Tuned:
    """Choose parameters for accuracy.

    Args:
        scenario: A file or preset whose network, problem or data, δ, iterations and seed are used.
        epsilon: The budget. It sets the parameter of a mechanism that claims one, and otherwise
            the noise of each candidate is scaled until it replays to this.
        vary: The lowest and highest value of each parameter to search, in place of its own list.
        settings: Scenario keys, as for `compare`. `trials` is for each candidate.
    """
    for kind, value, known in (
        ("strategy", strategy, STRATEGIES),
        ("objective", objective, ("simulated", "bound")),
    ):
        if value not in known:
            raise InputError(unknown(kind, value, known))
    if evaluations < 10 or not (epsilon is None or 0 < epsilon < math.inf):
        raise InputError("tuning needs at least 10 evaluations, and an epsilon above 0 if any")
    plan = _plan(mechanism, scenario, settings)
    given, setting, seed = plan.rows[0].mechanism, plan.setting, plan.scenario.seed
    claims = read_claim(given, setting.delta).epsilon is not None
    if epsilon is not None and claims and "epsilon" in fields_of(type(given)):
        parameters = {**settings.get("parameters", {}), "epsilon": epsilon}
        given, epsilon = (
            _plan(mechanism, scenario, {**settings, "parameters": parameters}).rows[0].mechanism,
            None,
        )
    require_budget(given, setting, epsilon)
    conditions = conditions_at_start(setting, seed)
    if objective == "bound" and (epsilon or given.accuracy_bound(conditions) is None):
        raise InputError(f"{mechanism} has no accuracy bound; tune on simulated error")

    ranges = _ranges(given, vary)
    iterations, trials = plan.scenario.iterations, plan.scenario.trials
    if settings.get("trials") is None:  # about as much work for a candidate on any network
        trials = max(3000 // (setting.network.size * setting.problem.dimension), 16)
    tuner = Tuner(given, setting, ranges, iterations, trials, seed, epsilon, objective)
    try:
        chosen, tried = tuner.best(strategy, evaluations)
    except DivergedError as error:
        raise InputError(f"{error}. Give other ranges to vary") from None
    fresh = derive_seed(seed, "fresh")
    bound = chosen.accuracy_bound(conditions) if objective == "bound" else None
    row: dict[str, Any] = {"name": mechanism} | ({} if epsilon is None else {"epsilon": epsilon})
    values = {key: value for key, value in parameters_of(chosen).items() if value is not None}
    inline = ", ".join(tomli_w.dumps(values).splitlines())
    return Tuned(
        mechanism=chosen,
        residual=tuner.error(chosen, fresh, _FRESH_TRIALS),
        residual_before=tuner.error(given, fresh, _FRESH_TRIALS),
        bound=bound and bound.value,
        evaluations=tried,
        caveats=tuple(chosen.caveats(setting.network, iterations)),
        toml=f"[[mechanisms]]\n{tomli_w.dumps(row)}parameters = {{ {inline} }}\n",
    )


def _plan(mechanism: str, scenario: str | None, settings: Mapping[str, Any]) -> Plan:
    data: dict[str, Any] = {"checks": [], "mechanisms": [{"name": mechanism}]}
    if scenario is not None:
        keys, folder, _ = read_scenario(scenario)
        data |= parse_scenario(keys, scenario).model_dump(include={*_BORROWED, "images"})
        if data["data"] and (folder / data["data"]["file"]).exists():
            data["data"]["file"] = str(folder / data["data"]["file"])
        if is_network_file(data["network"]):
            data["network"] = str(folder / data["network"])
    asked = override(parse_scenario(data), settings, Path())
    if asked.images:
        raise InputError("tuning needs a problem with a known optimum, and images have none")
    return make_plan(asked)


def _ranges(mechanism: Mechanism, vary: Ranges | None) -> Ranges:
    ranges, fields = vary or mechanism.tunable, parameters_of(mechanism)
    if not ranges:
        raise InputError(f"{type(mechanism).__name__} lists nothing as tunable; say what to vary")
    for name, (low, high) in ranges.items():
        if name not in fields:
            raise InputError(unknown("parameter", name, fields))
        if not (0 < low < high < math.inf and type(fields[name]) in (int, float)):
            raise InputError(f"{name} must be a number, with a range in which 0 < low < high")
    return ranges
