"""The persons of a table, as the pairs of problems that a claim about them must cover."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from audit.planning.observers import Against
from audit.replay.adjacency import OfPerson
from mechanisms.arrays import Integers
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Mechanism
from mechanisms.problems.empirical import Empirical
from mechanisms.simulation import Setting, launch
from reports.results import Doubt

_MOST_SPREAD = 16
"""How many persons with rows at several agents get a search of their own."""


def table_of_persons(setting: Setting, who_asks: str) -> Empirical:
    """The problem, if it says whose each row is."""
    problem = setting.problem
    if not isinstance(problem, Empirical) or problem.persons is None:
        raise InputError(
            f"{who_asks} needs to know whose each row is. Give a table with --data, and name "
            "that column with --person-column"
        )
    return problem


def as_read_by(mechanism: Mechanism, setting: Setting) -> Setting:
    """With persons for records, if that is what the mechanism reads."""
    if not mechanism.reads_persons:
        return setting
    problem = table_of_persons(setting, "a mechanism that reads whole persons")
    return replace(setting, problem=replace(problem, by_person=True))


def records_held(setting: Setting) -> Integers:
    """How many records of each person (rows) lie with each agent (columns)."""
    problem = table_of_persons(setting, "an adjacency of persons")
    assert problem.persons is not None
    held = problem.persons.holdings
    return np.minimum(held, 1) if problem.by_person else held


def for_removal(
    mechanism: Mechanism, setting: Setting, iterations: int
) -> tuple[OfPerson, list[Doubt]]:
    """The pairs that removing a person can give.

    Their records become zero. But a whole gradient becomes that of the agent's other persons, which
    can be any other. The search can do one or the other, so a mixture leaves a doubt.
    """
    process = launch(mechanism, setting, *setting.draw(0, 1), 0)
    with suppress(DivergedError):
        for _ in range(iterations):
            process.advance()
    has_others, log = np.count_nonzero(records_held(setting), axis=0) > 1, process.log
    if log.gradients == len(log.rates) or not has_others.any():
        return OfPerson(removes=True), []
    if has_others.all() and not log.rates:
        return OfPerson(removes=False), []
    return OfPerson(removes=True), [Doubt(cause="other-records")]


def hidden_from(who: Against, held: Integers) -> Integers:
    """The holdings of the persons whom a claim covers, less the rows that the observer has."""
    outside = held * ~np.isin(np.arange(held.shape[1]), who.adversary.members)
    return outside[outside.any(axis=1) if who.target is None else outside[:, who.target] > 0]


def of_person(who: Against, held: Integers) -> Against:
    """The same observer, against one person with these holdings."""
    return replace(who, target=int(held.argmax()), person=tuple(held.tolist()))


def with_spread_persons(
    observers: Sequence[Against], setting: Setting
) -> tuple[list[Against], list[Doubt]]:
    """Each observer as it is, which covers the persons who are with one agent, and then the rest.

    One who has at most another's rows with every agent costs no more, and is left out.
    """
    held, found, doubts = records_held(setting), list(observers), []
    for who in observers:
        own = hidden_from(who, held)
        spread = np.unique(own[np.count_nonzero(own, axis=1) > 1], axis=0)
        kept: list[Integers] = []
        for person in spread[np.argsort(-(spread**2).sum(axis=1), kind="stable")]:
            if any((person <= other).all() for other in kept):
                continue
            if len(kept) == _MOST_SPREAD:
                doubts.append(Doubt(cause="some-persons", detail=str(_MOST_SPREAD)))
                break
            kept.append(person)
        found += [of_person(who, person) for person in kept]
    return found, doubts[:1]
