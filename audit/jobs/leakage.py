"""A row's leakage: one unit if its trials fit in one block, and three stages if they do not."""

import math
from dataclasses import dataclass, replace
from functools import partial

from attacks.catalog import name_of
from audit.execution.packing import Pieces, unpack
from audit.execution.store import Shelf
from audit.jobs.job import Part, Stages, Unit, numbered
from audit.leakage.gathering import Marks, Notebook, Notes, enter_marks, marks_of, score_notes
from audit.leakage.running import Study, fill_cards
from audit.leakage.scoring import Card, Cell, Scorecard
from audit.leakage.surveys import map_leaks, sweep_coalitions
from audit.leakage.table import OPTIMUM, bulk_cells, entries_of, guess_from_optimum
from audit.scenarios.plan import Plan, Row
from audit.scenarios.sizes import blocks_of
from reports.results import Leakage, LeakMap, WorstCoalition

_GUESSES_IN_A_SHARE = 500_000


@dataclass(frozen=True)
class Leaks:
    """The figures of every attack, and what the optimum alone tells each coalition."""

    entries: list[Leakage]
    from_optimum: list[Leakage]


def blocks(plan: Plan, row: Row) -> list[int]:
    """The sizes of its blocks of trials."""
    scenario = plan.scenario
    return blocks_of(
        scenario.trials, row.width, scenario.iterations * row.setting.problem.dimension
    )


def leakage(plan: Plan, row: Row, shelf: Shelf, part: Part) -> Stages:
    """The job."""
    if len(blocks(plan, row)) == 1 or shelf.has("leakage"):
        yield [Unit("leakage", _at_once)]
    else:
        yield from _in_blocks(plan, row, shelf)
    found = shelf.read("leakage", Leaks)
    part.fields["leakage"] = found.entries
    for adversary, threat in row.threats.items():
        own = [entry for entry in found.from_optimum if entry.threat == threat.label]
        part.by_threat[adversary] = {"from_optimum": own}


def _in_blocks(plan: Plan, row: Row, shelf: Shelf) -> Stages:
    scenario, sizes = plan.scenario, blocks(plan, row)
    guesses = scenario.trials * scenario.iterations * row.setting.problem.dimension
    # An odd number, so that the costly guesses, at powers of two, fall into different shares.
    shares = min(max(math.ceil(guesses / _GUESSES_IN_A_SHARE), 3), scenario.iterations) | 1
    attacking = [
        Unit(numbered("attacks, block", n, len(sizes)), partial(_attack, block=n, shares=shares))
        for n in range(len(sizes))
    ]
    yield attacking

    def notes(share: int) -> list[bytes]:
        return [shelf.raw(unit.name, share) for unit in attacking]

    scoring = [
        Unit(numbered("scores, share", n, shares), _score, partial(notes, n)) for n in range(shares)
    ]
    yield scoring
    cards = _scorecards(plan, row)
    enter_marks(cards, (shelf.read(unit.name, Marks) for unit in scoring))
    yield [Unit("leakage", partial(_conclude, marks=marks_of(cards)))]
    for unit in attacking + scoring:
        shelf.drop(unit.name)


def _cells(plan: Plan, row: Row) -> list[Cell]:
    return [Cell(who, plan.target, threat.label) for who, threat in row.threats.items()]


def _scorecards(plan: Plan, row: Row) -> list[Scorecard]:
    """One card for the attacks on each cell, and then one for each cell's optimum."""
    study = _study(plan, row)
    meter = study.meter()
    return [Scorecard(cell, meter, study.secrets) for cell in _cells(plan, row) * 2]


def _fill(study: Study, cards: list[Card]) -> None:
    attacked, others = cards[: len(cards) // 2], cards[len(cards) // 2 :]
    bulk = bulk_cells(study, [card.cell for card in attacked])
    if bulk:
        fill_cards(study, [card for card in attacked if card.cell in bulk])
    for card in others:
        if card.cell.adversary.members:
            guess_from_optimum(study, card)


def _at_once(plan: Plan, row: Row) -> Leaks:
    cards = _scorecards(plan, row)
    _fill(_study(plan, row), [*cards])
    return _leaks(plan, row, cards)


def _attack(plan: Plan, row: Row, block: int, shares: int) -> Pieces:
    study = replace(_study(plan, row), trials=blocks(plan, row)[block], block=block)
    notes = [Notes() for _ in range(shares)]
    cells = enumerate(_cells(plan, row) * 2)
    _fill(study, [Notebook(cell, study.secrets, place, notes) for place, cell in cells])
    return Pieces(notes)


def _score(plan: Plan, row: Row, *packed: bytes) -> Marks:
    return score_notes(_scorecards(plan, row), [unpack(notes, Notes) for notes in packed])


def _conclude(plan: Plan, row: Row, marks: Marks) -> Leaks:
    cards = _scorecards(plan, row)
    enter_marks(cards, [marks])
    return _leaks(plan, row, cards)


def _leaks(plan: Plan, row: Row, cards: list[Scorecard]) -> Leaks:
    study, cells, confidence = _study(plan, row), _cells(plan, row), plan.scenario.confidence
    for card in cards:
        card.arrange([*map(name_of, study.attacks), OPTIMUM])
    bulk = bulk_cells(study, cells)
    attacked = [card for card in cards[: len(cells)] if card.cell in bulk]
    return Leaks(
        entries_of(study, cells, attacked, confidence),
        [
            entry.without_values()
            for card in cards[len(cells) :]
            if card.cell.adversary.members
            for entry in card.entries(study.trials, study.iterations, confidence)
        ],
    )


def leak_map(plan: Plan, row: Row, shelf: Shelf, part: Part) -> Stages:
    """The job that attacks every agent, with a unit for each adversary."""
    units = [
        Unit(numbered("leak map", place, len(row.threats)), partial(_map, place=place))
        for place in range(len(row.threats))
    ]
    yield units
    for adversary, unit in zip(row.threats, units, strict=True):
        part.by_threat[adversary] = {"leak_map": shelf.read(unit.name, LeakMap)}


def _map(plan: Plan, row: Row, place: int) -> LeakMap:
    return map_leaks(_study(plan, row), list(row.threats)[place], plan.scenario.confidence)


def coalition_sweep(plan: Plan, row: Row, shelf: Shelf, part: Part) -> Stages:
    """The job that searches for the worst coalitions."""
    yield [Unit("coalition sweep", _sweep)]
    part.fields["worst_coalitions"] = shelf.read("coalition sweep", list[WorstCoalition])


def _sweep(plan: Plan, row: Row) -> list[WorstCoalition]:
    largest, confidence = plan.scenario.coalition_sweep, plan.scenario.confidence
    return sweep_coalitions(_study(plan, row), plan.target, largest, confidence)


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
