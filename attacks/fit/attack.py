"""The fit of every unknown that bears on the target's data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess, Skipped, checkpoints
from attacks.fit.costs import GuessedCosts
from attacks.fit.least_squares import LeastSquares
from attacks.fit.planning import HORIZONS, Plan, Planner, shortest
from attacks.fit.rehearsal import Rehearsal
from attacks.fit.rerun import Rerun
from attacks.neighbourhood import lookalikes
from attacks.view import View
from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream

MOST_UNKNOWNS = 80
_FEW_UNKNOWNS = 48
_EXAMINED = 6
"""Planning looks at up to this many times the limit, since most unknowns are often irrelevant."""
_ROUNDS, _MOST_STARTS = 4, 16
"""The trials that are not yet explained share the work of the first round, in each later one.
A fit with more than a few unknowns has only one later round."""
_PLANNING_TRIALS = 101
"""Draws are told to be for each trial by their first axis, and few other axes are this long."""


@dataclass(frozen=True)
class Fit(Attack):
    """Runs the mechanism on guessed starts, costs and draws, and fits those to what was heard.

    Attributes:
        most_unknowns: It reads as many iterations as it needs, or as stay within this.
        is_asked_for: Run however little it promises. Otherwise a fit with more than a few
            unknowns must promise to halve the error of a blind guess.
    """

    name: ClassVar[str] = "fit"
    most_unknowns: int = MOST_UNKNOWNS
    is_asked_for: bool = False

    def applies(self, view: View) -> bool:
        return bool(view.adversary.link_mask(view.network).any())

    def guess(self, view: View) -> Iterator[Guess | None]:
        p, honest = view.setting.problem.dimension, view.network.size - len(view.adversary.members)
        if (count := honest * p * (p + 5) // 2) > _EXAMINED * self.most_unknowns:
            raise Skipped(self._too_large(count))
        costs = GuessedCosts(view)
        if not (plans := self._plans(view, costs)):
            return
        plan, shortfall = self._choose(plans)
        if plan:
            rerun = Rerun(view, costs, list(islice(view, plan.iterations)))
            yield from _guesses(view, rerun, _fitted(view, rerun, plan))
        if shortfall:
            raise Skipped(shortfall)

    def _choose(self, plans: list[Plan]) -> tuple[Plan | None, str | None]:
        """The plan to run, if any; and why the best is not run, if that halves the bits."""
        wanted = shortest(plans)
        small = [plan for plan in plans if len(plan.unknowns) <= self.most_unknowns]
        if not small or small[-1].bits < wanted.bits / 2:
            plan = shortest(small) if small and self.is_asked_for else None
            return plan, self._too_large(len(wanted.unknowns))
        if (plan := shortest(small)).bits >= 1 or self.is_asked_for:
            return plan, None
        few = [own for own in small if len(own.unknowns) <= _FEW_UNKNOWNS]
        if few and few[-1].bits >= plan.bits / 2:
            return shortest(few), None
        return None, (
            f"its {len(plan.unknowns):,} unknowns promise only {plan.bits:.1f} bits of each "
            "coordinate, and it was not asked for by name"
        )

    def _too_large(self, count: int) -> str:
        return f"it needs {count:,} unknowns, and fit_unknowns is {self.most_unknowns:,}"

    def _plans(self, view: View, costs: GuessedCosts) -> list[Plan]:
        """One for each horizon by which the data has moved a message; none if nothing is heard."""
        trials, (drawn, starts) = np.arange(_PLANNING_TRIALS), costs.drawn
        rehearsal = Rehearsal(view, drawn.take(trials), starts[trials])
        heard = [seen for _, seen in rehearsal.steps(min(view.iterations, HORIZONS[-1]))]
        if not any(message.known.any() for seen in heard for message in seen.messages):
            return []
        rerun = Rerun(rehearsal.view, costs, heard)
        layout = rerun.layout(trials)
        if not layout.equations[-1]:
            raise Skipped("it needs real numbers, and hears only Paillier's integers")
        horizons = {min(horizon, len(rerun.heard)) for horizon in HORIZONS}
        horizons = {k for k in horizons if layout.equations[k - 1]}
        most = _EXAMINED * self.most_unknowns
        if not (examined := sorted(k for k in horizons if layout.unknowns[k - 1] <= most)):
            raise Skipped(self._too_large(layout.unknowns[min(horizons) - 1]))
        rerun = rerun.until(examined[-1])
        planner = Planner(rerun, rerun.layout(trials), view.target, stream(view.seed, "planning"))
        if not (plans := [plan for plan in map(planner.plan, examined) if len(plan.equations)]):
            raise Skipped(
                f"nothing that it hears in {examined[-1]} iterations varies smoothly with the data"
            )
        return plans


def _fitted(view: View, rerun: Rerun, plan: Plan) -> Array:
    """Each trial's best row of unknowns, over several starts."""
    trials, samples = np.arange(len(view.own_start)), rerun.costs.samples
    layout = rerun.layout(trials)
    if (layout.unknowns[-1], layout.equations[-1]) != plan.among:
        raise Skipped("the messages that it hears vary from run to run")

    def placed(unknowns: Array) -> Array:
        rows = np.zeros((len(unknowns), layout.unknowns[-1]), order="F")
        rows[:, plan.unknowns] = unknowns
        return rows

    def residuals(unknowns: Array, trials: Integers) -> Array:
        return rerun.residuals(placed(unknowns), trials, plan.equations) / plan.scales

    variances = layout.variances[:, plan.equations] / plan.scales**2 + (1e3 * layout.roundoff) ** 2
    problem = LeastSquares(residuals, variances, layout.roundoff ** (1 / 3))
    costs, rng = plan.unknowns[plan.unknowns < samples.shape[1]], stream(view.seed, "starts")
    best, lowest = np.zeros((len(trials), len(plan.unknowns))), np.full(len(trials), np.inf)
    for later in range(_ROUNDS if len(plan.unknowns) <= _FEW_UNKNOWNS else 2):
        starts = int(np.clip(len(best) // len(trials), 2, _MOST_STARTS)) if later else 1
        rows = np.repeat(trials, starts)
        centres = np.zeros((len(rows), len(plan.unknowns)))
        # The first start is near the mean. The mean itself can be a saddle between mirror images.
        spread = 1.0 if later else 0.05
        centres[:, : len(costs)] = spread * rng.choice(samples[:, costs], len(rows))
        found = problem.solve(centres, rows)
        objective = problem.objective(found, rows)
        chosen = starts * np.arange(len(trials)) + objective.reshape(-1, starts).argmin(axis=1)
        better = chosen[objective[chosen] < lowest[trials]]
        best[rows[better]], lowest[rows[better]] = found.unknowns[better], objective[better]
        trials = trials[~problem.explains(found.residuals, rows)[chosen]]
        if len(trials) in (0, len(best)):  # if none is explained, the fault is not the start's
            break
    return placed(best)


def _guesses(view: View, rerun: Rerun, unknowns: Array) -> Iterator[Guess]:
    """Where agents look alike to the adversary, the fit may have exchanged their costs."""
    trials, agents = np.arange(len(unknowns)), lookalikes(view)
    yield Guess(len(rerun.heard), rerun.data(unknowns)[:, agents], secret="data", shortlist=True)
    for step, _ in rerun.follow(unknowns, trials):
        if step.iteration in checkpoints(view.iterations):
            for place, taken in enumerate(step.evaluations):
                values = taken.gradient[:, agents]
                yield Guess(step.iteration, values, evaluation=place, shortlist=True)
