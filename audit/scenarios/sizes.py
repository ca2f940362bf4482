"""How trials are cut into blocks, and whether a scenario can fit in memory."""

import math
import os

from audit.scenarios.scenario import Scenario
from mechanisms.errors import InputError
from mechanisms.problems.empirical import Empirical
from mechanisms.simulation import Setting

_ENTRIES = 1_000_000
_FEWEST_TRIALS, _MOST_TRIALS = 100, 10_000
_ARRAYS_IN_TRAINING = 20


def blocks_of(trials: int, width: int, iterations: int = 1) -> list[int]:
    """The sizes of the blocks, for a run that holds `width` numbers for each trial.

    Blocks have their own random streams, so this must depend on the scenario alone, and never on
    the machine. Give `iterations` if a block keeps something of each one: then it is smaller.
    """
    most = min(max(_ENTRIES // width, _FEWEST_TRIALS), _MOST_TRIALS)
    if trials <= most:
        return [trials]
    count = math.ceil(trials / min(most, max(_ENTRIES // iterations, _FEWEST_TRIALS)))
    return [trials // count + (block < trials % count) for block in range(count)]


def physical_memory() -> int | None:
    """In bytes. Not every system can say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return None


def require_memory(scenario: Scenario, setting: Setting) -> None:
    """Refuse a scenario if one block, or the guesses that are scored together, cannot fit."""
    problem, agents = setting.problem, setting.network.size
    per_agent = problem.dimension * (3 * problem.dimension + 2 * scenario.problem.measurements + 12)
    rows = sum(map(len, problem.targets)) if isinstance(problem, Empirical) else 0
    block = blocks_of(scenario.trials, agents * problem.dimension)[0]
    scored = 400 * problem.dimension if "leakage" in scenario.checks else 8
    needed = 8 * max(block * (agents * per_agent + 4 * rows), scenario.trials * scored)
    if scenario.images:
        needed = 8 * _ARRAYS_IN_TRAINING * agents * problem.dimension
    if (available := physical_memory()) and needed > available:
        raise InputError(
            f"{scenario.trials:,} trials of {agents:,} agents in dimension {problem.dimension} "
            f"need at least {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:.0f} GB. Ask for fewer"
        )
