"""A row's accuracy, block by block, and its caveats and cost."""

from functools import partial

from audit.checks.accuracy import Residuals, judge_accuracy, measure_residuals
from audit.checks.cost import check_cost
from audit.execution.store import Shelf
from audit.jobs.job import Part, Stages, Unit, numbered
from audit.replay.conduct import examine
from audit.scenarios.plan import Plan, Row
from audit.scenarios.sizes import blocks_of
from mechanisms.randomness import block_seed
from reports.results import Cost


def accuracy(plan: Plan, row: Row, shelf: Shelf, part: Part) -> Stages:
    """The job."""
    sizes = blocks_of(plan.scenario.trials, row.width)
    if len(sizes) == 1 and "leakage" in plan.scenario.checks:
        sizes = []  # that job's run gives the residuals too
    blocks = [
        Unit(numbered("accuracy", block, len(sizes)), partial(_block, block=block, trials=size))
        for block, size in enumerate(sizes)
    ]
    costed = [Unit("cost", _cost)] if "cost" in plan.scenario.checks else []
    yield [*blocks, *costed, Unit("conduct", caveats_of)]
    part.fields["caveats"] = shelf.read("conduct", list[str])
    if blocks:
        measured = (shelf.read(unit.name, Residuals) for unit in blocks)
        part.fields["accuracy"] = judge_accuracy(
            row.mechanism, row.setting, measured, plan.scenario.stop_below
        )
    if costed:
        part.fields["cost"] = shelf.read("cost", Cost)


def _block(plan: Plan, row: Row, block: int, trials: int) -> Residuals:
    scenario, seed = plan.scenario, block_seed(plan.scenario.seed, block)
    return measure_residuals(
        row.mechanism, row.setting, trials, scenario.iterations, seed, scenario.stop_below
    )


def caveats_of(plan: Plan, row: Row) -> list[str]:
    """What undermines its audit, and the conditions of its theory that it does not meet."""
    iterations, seed = plan.scenario.iterations, plan.scenario.seed
    caveats = examine(row.mechanism, row.setting, min(iterations, 50), seed).caveats()
    return caveats + list(row.mechanism.caveats(row.setting.network, iterations))


def _cost(plan: Plan, row: Row) -> Cost:
    return check_cost(row.mechanism, row.setting, plan.scenario.iterations, plan.scenario.seed)
