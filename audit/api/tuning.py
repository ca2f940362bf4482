"""The search for a mechanism's most accurate parameters."""

from collections.abc import Mapping
from typing import Any, Unpack

from audit.api.executing import scenario_keys
from audit.api.keywords import Table, TuneKeys
from audit.runtime.exits import without_exit
from audit.tuning.choosing import Tuned, choose_parameters
from mechanisms.mechanism import Ranges

_OF_THE_SEARCH = (
    "mechanism",
    "scenario",
    "epsilon",
    "strategy",
    "objective",
    "evaluations",
    "vary",
)


@without_exit()
def tune(
    mechanism: str = "algorithm1",
    *,
    scenario: str | None = None,
    epsilon: float | None = None,
    strategy: str = "optimizer",
    objective: str = "simulated",
    evaluations: int = 200,
    vary: Ranges | None = None,
    network: str | None = None,
    data: Table | None = None,
    dimension: int | None = None,
    delta: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    trials: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    **settings: Unpack[TuneKeys],
) -> Tuned:
    """Choose parameters for accuracy. On private data, that spends privacy which no ε counts.

    Args:
        mechanism: A built-in name, or "file.py:Class".
        scenario: A file or preset whose network, problem or data, δ, iterations and seed are used.
        epsilon: The budget. It sets the parameter of a mechanism that claims one, and otherwise
            the noise of each candidate is scaled until it replays to this.
        strategy: "optimizer" for differential evolution and Nelder–Mead, or "coordinate" descent.
        objective: The "simulated" error, or the mechanism's own "bound" on it.
        evaluations: How many candidates to try.
        vary: The lowest and highest value of each parameter to search, in place of its own list.
        network, data, dimension, delta, iterations, seed: The setting to tune for, as in `compare`.
        parameters: The values to start from.
        trials: Independent runs of each candidate.
        **settings: Any other key of a scenario.

    Returns:
        The tuned `mechanism`, its `residual` and the `residual_before` on fresh trials, and `toml`
        to paste into a scenario.

    Raises:
        InputError: An argument is at fault, the search would only remove noise, or no candidate
            could be run.

    Examples:
        >>> import audit
        >>> found = audit.tune("algorithm1", epsilon=0.3, evaluations=40, iterations=40)
        >>> found.residual < found.residual_before
        True
    """
    keys = scenario_keys(locals(), *_OF_THE_SEARCH)
    return choose_parameters(
        mechanism, scenario, epsilon, strategy, objective, evaluations, vary, keys
    )
