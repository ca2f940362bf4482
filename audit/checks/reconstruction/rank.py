"""Runs a mechanism on unknowns, and sees which of them each adversary's equations determine.

It gives the answer of El Mrini, Cyffers and Bellet, "Privacy Attacks in Decentralized Learning"
(2024), for any protocol that only adds, multiplies and divides.
"""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from attacks.adversary import Adversary
from attacks.view import Listener
from audit.checks.check import Check, Measurements
from audit.checks.reconstruction.exact_run import ExactRun, TooManyUnknowns
from audit.checks.reconstruction.forms import Form, Knowledge, NotRationalError
from audit.planning.experiment import Experiment
from audit.replay.controls import diagnose
from audit.runtime.store import UnitStore
from audit.runtime.units import Stages, Unit
from mechanisms.errors import InputError
from mechanisms.simulation import Setting
from mechanisms.trace import Step
from reports.results import Solvable

MOST_AGENTS = 300
_MOST_UNKNOWNS, _MOST_WORK = 1500, 600_000
"""The test stops at this many unknowns, or when links × coordinates × iterations reach this."""
_NONLINEAR_UNKNOWNS, _NONLINEAR_ITERATIONS = 500, 8
"""A protocol that is not linear has dense equations, so it stops once it is past both of these."""
_FEW_ENTRIES = 200
_TOO_WIDE = (
    f"the protocol is not linear, and has over {_FEW_ENTRIES} entries in a state. One coordinate "
    "cannot stand for the rest, since they may share a secret weight"
)


class _TooWideError(Exception):
    """An equation is not linear, in a test where one coordinate stands for the rest."""


_Answer = tuple[Solvable | None, str | None]
"""What an adversary can solve for, and why the test did not apply or did not finish."""


def _procedure(experiment: Experiment, store: UnitStore, found: Measurements) -> Stages:
    yield [Unit("rank test", solvable_by)]
    answers = store.read("rank test", list[_Answer])
    for adversary, (solvable, unsolved) in zip(experiment.threats, answers, strict=True):
        found.by_threat[adversary] = {"solvable": solvable, "unsolved": unsolved}


def solvable_by(experiment: Experiment) -> list[_Answer]:
    """One answer for each adversary. A test that broke off never shows as nothing found."""
    simulation, adversaries = experiment.simulation, experiment.threats
    setting, network = simulation.setting, simulation.network
    if network.size > MOST_AGENTS:
        return [(None, f"it is limited to {MOST_AGENTS} agents")] * len(adversaries)
    # Most protocols treat all coordinates alike, so on a large problem one stands for the rest.
    dimension = setting.problem.dimension
    dimension = dimension if network.size * dimension <= _FEW_ENTRIES else 1
    run = ExactRun(simulation.mechanism, setting, dimension, _MOST_UNKNOWNS)
    length = min(simulation.iterations, max(_MOST_WORK // (len(network.senders) * dimension), 2))
    solvers = [_Solver(adversary, setting, run) for adversary in adversaries]
    done, stop = _solve(run, solvers, min(length, max(4 * network.size + 8, 100)))
    control = replace(experiment.replayer(), iterations=done, seed=0)
    if any(solver.solved for solver in solvers) and diagnose(control).unseeded:
        why = "it draws outside run.rng and np.random, which the test would take to be known"
        return [(None, why)] * len(adversaries)
    answers: list[_Answer] = []
    for solver in solvers:
        solvable = Solvable(
            agents={network.labels[agent]: k for agent, k in sorted(solver.solved.items())},
            honest=len(solver.honest),
            iterations=done,
            needs_curvature=solver.needs_curvature,
            nonlinear=solver.needs_roots,
            ignores_rounding=run.is_rounded,
        )
        known = solver.solved or not stop
        answers.append((solvable if known else None, None if solver.finished else stop))
    return answers


def _solve(run: ExactRun, solvers: list["_Solver"], length: int) -> tuple[int, str | None]:
    """How many iterations the solvers have had, and why the test broke off, if it did."""
    done = 0
    try:
        while done < length and not all(solver.finished for solver in solvers):
            step = run.process.advance()
            for solver in solvers:
                solver.learn(step)
            done += 1
            run.drawn.clear()
            is_large = run.unknowns > _NONLINEAR_UNKNOWNS and done >= _NONLINEAR_ITERATIONS
            if is_large and not all(solver.is_linear for solver in solvers):
                break
    except TooManyUnknowns:
        return done, None if done else f"one iteration has over {_MOST_UNKNOWNS:,} unknowns"
    except _TooWideError:
        return done, _TOO_WIDE
    except InputError as error:
        return done, _why_stopped(error)
    return done, None


def _why_stopped(error: InputError) -> str:
    """Python and NumPy name the type `Form` when they find that it lacks an operation."""
    where, _, cause = str(error).split("\n")[0].partition(": ")
    if isinstance(error.__cause__, NotRationalError) or re.search(r"TypeError.*\bForm\b", cause):
        return "the protocol is not linear in what is secret or random, nor a ratio of products"
    return f"it stopped at {PurePath(where).name}: {cause}"


class _Solver:
    """One adversary's equations."""

    def __init__(self, adversary: Adversary, setting: Setting, run: ExactRun) -> None:
        self._run, self._listener = run, Listener(adversary, setting.network)
        self._members = adversary.member_mask(setting.network)
        self._knowledge = Knowledge(_MOST_UNKNOWNS)
        self.honest = np.flatnonzero(~self._members).tolist()
        self.solved: dict[int, int] = {}
        self.needs_curvature = self.needs_roots = False
        self.is_linear = True
        self._is_narrowed = run.data.shape[1] < setting.problem.dimension

    @property
    def finished(self) -> bool:
        return len(self.solved) == len(self.honest)

    def learn(self, step: Step) -> None:
        if self.finished:
            return
        run, knowledge = self._run, self._knowledge
        forms: list[object] = [form for owner, form in run.drawn if self._members[owner]]
        for message in step.messages:
            forms += message.values[:, self._listener.readable(message)].ravel().tolist()
        forms += step.state[:, self._members].ravel().tolist()
        self.is_linear &= all(form.is_linear for form in forms if isinstance(form, Form))
        if self._is_narrowed and not self.is_linear:
            raise _TooWideError
        for form in forms:
            knowledge.learn(form)
        for agent in self.honest:
            if agent not in self.solved and all(map(knowledge.determines, run.data[agent])):
                self.solved[agent] = step.iteration
                self.needs_curvature, self.needs_roots = run.used_curvature, not self.is_linear


CHECK = Check(
    _procedure, names={"leakage"}, needs={"mechanism", "many-trials"}, long_units=lambda _: 1
)
