"""Measures B, the response of the view to each unit draw, with the view itself held fixed.

Each trial gets an impulse in many draws at once, which are far enough apart in agent, coordinate
and time that their responses do not overlap. A first run shows how far that is, and the result must
predict that run's response to draws that are all random.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from audit.replay.modelling.scripted_run import ScriptedRun, trial_draws
from audit.replay.noise.model import Block, UnmodelledError
from audit.replay.noise.script import Chosen, Draw, Script
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.simulation import Setting

_BATCH_ENTRIES = 2_000_000
_MOST_WORK, _MOST_ENTRIES = 400_000_000, 20_000_000
"""Of the trials × values that are computed, and of the entries of B."""


class TooLargeError(Exception):
    """Only about this `share` of the iterations can be measured."""

    def __init__(self, share: float) -> None:
        self.share = share


class Reach(NamedTuple):
    """Whether a draw moves only its agent's messages, and only its coordinate; and for how long."""

    own_agent: bool
    own_coordinate: bool
    iterations: int


@dataclass(frozen=True)
class Moves:
    """How the view moved in some trials, with a row for each trial.

    Attributes:
        sizes: For each entry, its value with no noise, and its largest move.
        errors: How far rounding can move it, in units of the roundoff.
    """

    blocks: list[Block]
    moves: Array
    sizes: Array
    errors: Array
    roundoff: float

    def agree(self, ours: Array, theirs: Array, roundoff: float) -> bool:
        """Whether two moves are equal up to rounding."""
        allowed = 64 * roundoff * self.errors + 1e-9 * np.abs(self.moves).max(axis=0, initial=0)
        return bool((np.abs(ours - theirs) <= allowed).all())

    def is_affine(self, roundoff: float, first: int = 0) -> bool:
        """For trials from `first` on that had the draws a, b, −b and (a + b)/2."""
        a, b, opposite, middle = self.moves[first : first + 4]
        return self.agree(b, -opposite, roundoff) and self.agree(2 * middle, a + b, roundoff)


class Prober:
    """Runs one side of one pair with chosen draws."""

    def __init__(self, replayer: Replayer, script: Script, pair: Pair) -> None:
        self._replayer, self._script, self._pair = replayer, script, pair
        self._times = script.per_column(lambda draw: draw.iteration).astype(np.int64)
        self._agents, self._coordinates, self._calls, self._slots = _layout(
            script, replayer.setting
        )
        ordinary, far, opposite = trial_draws(script, replayer.seed)
        self._random = np.array([ordinary, far, opposite, (ordinary + far) / 2])
        halves = [self._agents % 2 == 0, self._agents % 2 == 1, self._agents == 0]
        halves += [self._coordinates % 2 == 0, self._coordinates % 2 == 1, self._coordinates == 0]
        owned = [self._agents >= 0] * 3 + [self._coordinates >= 0] * 3
        moments = self._times[[0, len(self._times) // 2]] if script.size else [0, 0]
        parts = [a & b for a, b in zip(halves, owned, strict=True)] + [
            self._times == k for k in moments
        ]
        self._moments = moments
        self.first = self.respond(np.vstack([self._random, ordinary * np.array(parts)]))

    def respond(self, draws: Array) -> Moves:
        """The responses to these rows of unit draws."""
        table, blocks, moves, sizes, errors = np.pad(draws, ((1, 0), (0, 0))), [], [], [], []
        run, before = self._run(len(table), lambda draw: table[:, draw.columns]), 0.0
        for k, own in enumerate(self._iterations(run), 1):
            spread = run.spread()
            for block, values in own:
                blocks.append(block)
                moves.append(values[1:] - values[0])
                sizes.append(np.abs(values[0]) + np.abs(moves[-1]).max(axis=0))
                errors.append(k * (sizes[-1] + max(spread, before) + run.state_sizes()[0]))
            before = spread
        moved = np.hstack([np.zeros((len(draws), 0)), *moves]) + np.where(
            run.lost[1:, None], np.nan, 0
        )
        size, error = (np.concatenate([np.zeros(0), *parts]) for parts in (sizes, errors))
        return Moves(blocks, moved, size, error, run.process.log.roundoff)

    def nonlinear_sites(self, roundoff: float) -> list[str]:
        """The sites whose draws alone are not affine; or all, if they fail only together."""
        sites, where = self._script.lines(True), self._script.per_column(lambda draw: draw.line)
        if len(sites) < 2:
            return sites
        alone = self.respond(np.vstack([self._random * (where == site) for site in sites[:12]]))
        return [
            s for n, s in enumerate(sites[:12]) if not alone.is_affine(roundoff, 4 * n)
        ] or sites

    def matrix(self, roundoff: float) -> sparse.csr_array | None:
        """B, or None if no matrix predicts the responses.

        Raises:
            TooLargeError: It would take too long, or too much memory.
        """
        reach, length = self._reach(roundoff), self._replayer.iterations
        wider = [
            reach._replace(iterations=min(4 * reach.iterations, length)),
            reach._replace(iterations=length),
        ]
        for each in dict.fromkeys([reach, *wider, Reach(False, False, length)]):
            found = self._measure(each, roundoff)
            if self.first.agree((found @ self._random[:2].T).T, self.first.moves[:2], roundoff):
                return found
        return None

    def _floor(self, roundoff: float) -> Array:
        """Junk that is kept only overstates the noise by a rounding error, so this errs low."""
        return max(8 * roundoff, 1e-14) * self.first.sizes

    def _reach(self, roundoff: float) -> Reach:
        times, agents, coordinates = self._rows()
        moved: Mask = np.abs(
            self.first.moves[4:]
        ) > 64 * roundoff * self.first.errors + self._floor(roundoff)

        def stays(trials: Mask, place: Integers) -> bool:
            return not (trials & ~np.array([place % 2 == 0, place % 2 == 1, place == 0])).any()

        spans = [
            times[own].max(initial=k) - k for own, k in zip(moved[6:], self._moments, strict=True)
        ]
        length = min(int(max(spans) * 1.25) + 2, self._replayer.iterations)
        return Reach(stays(moved[:3], agents), stays(moved[3:6], coordinates), length)

    def _rows(self) -> tuple[Integers, Integers, Integers]:
        """The iteration, sender and coordinate of each entry of the view."""
        dimension, none = self._replayer.setting.problem.dimension, np.zeros((3, 0), dtype=np.int64)
        parts = [
            np.broadcast_arrays(b.iteration, b.senders[:, None], np.arange(b.width) % dimension)
            for b in self.first.blocks
        ]
        times, agents, coordinates = np.hstack(
            [none, *(np.reshape(part, (3, -1)) for part in parts)]
        )
        return times, agents, coordinates

    def _measure(self, reach: Reach, roundoff: float) -> sparse.csr_array:
        shape = len(self.first.sizes), self._script.size
        if not all(shape):
            return sparse.csr_array(shape)
        agents = np.where(reach.own_agent, self._agents, -1)
        coordinates = np.where(reach.own_coordinate, self._coordinates, -1)
        slots = self._slots[int(reach.own_agent), int(reach.own_coordinate)]
        phases = self._times % reach.iterations
        keys = (phases * (self._calls.max() + 1) + self._calls) * (slots.max() + 1) + slots
        _, examples, colours = np.unique(
            4 * keys + 2 * (agents < 0) + (coordinates < 0), return_index=True, return_inverse=True
        )
        setting, length = self._replayer.setting, self._replayer.iterations
        width = max(setting.network.size * setting.problem.dimension, sum(shape) // length)
        if (work := len(examples) * width * length) > _MOST_WORK:
            raise TooLargeError((_MOST_WORK / work) ** (1 if reach.iterations < length else 0.5))

        # A response is to the latest draw of its trial that has its agent and its coordinate.
        def code(colour: Integers, agent: Integers, coordinate: Integers) -> Integers:
            sizes = setting.network.size + 1, setting.problem.dimension + 1
            place = (colour * sizes[0] + agent + 1) * sizes[1] + coordinate + 1
            return np.asarray(place * (length + 1))

        codes, view = code(colours, agents, coordinates) + self._times, self._rows()
        order = np.argsort(codes, kind="stable")
        furthest = self._script.per_column(lambda draw: draw.furthest)
        codes, parts, batch = codes[order], [], max(_BATCH_ENTRIES // width, 1)
        for rows, trials, values in self._impulses(colours, batch, roundoff):
            times, senders, axes = (part[rows] for part in view)
            example = examples[trials]
            wanted = code(
                trials,
                np.where(agents[example] < 0, -1, senders),
                np.where(coordinates[example] < 0, -1, axes),
            )
            latest = np.searchsorted(codes, wanted + times, "right") - 1
            found = (codes[latest] > wanted) & (codes[latest] <= wanted + times)
            columns = order[latest[found]]
            places = rows[found].astype(np.int32), columns.astype(np.int32)
            parts.append((values[found] / furthest[columns], *places))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (rows, columns)), shape)

    def _impulses(
        self, colours: Integers, batch: int, roundoff: float
    ) -> Iterator[tuple[Integers, Integers, Array]]:
        """The entry, trial and size of each response, by message. Trial c has colour c's draws."""
        floor, count = self._floor(roundoff), 0
        outlines = defaultdict(list)
        for known in self.first.blocks:
            outlines[known.iteration].append(_outline(known))
        for first in range(0, colours.max() + 1, batch):
            own = np.append(-1, np.arange(first, min(first + batch, colours.max() + 1)))

            def units(draw: Draw, own: Integers = own) -> Array:
                return np.asarray(draw.furthest * (colours[draw.columns] == own[:, None]))

            for k, blocks in enumerate(self._iterations(self._run(len(own), units)), 1):
                if [_outline(block) for block, _ in blocks] != outlines[k]:
                    raise UnmodelledError("not-affine", "a draw that decides what is sent")
                for block, values in blocks:
                    moves = values[1:] - values[0]
                    trial, entry = np.nonzero(np.abs(moves) > floor[block.entries])
                    yield block.first + entry, first + trial, moves[trial, entry]
                    if (count := count + len(trial)) > _MOST_ENTRIES:
                        done = min(first + batch, colours.max() + 1) / (colours.max() + 1)
                        raise TooLargeError(done**0.5 * block.iteration / self._replayer.iterations)

    def _run(self, trials: int, units: Chosen) -> ScriptedRun:
        """The first trial must have no noise. All are held at its view."""
        batch = self._replayer.batch([self._pair], trials)
        return ScriptedRun(
            self._replayer, self._script, batch, False, units, lambda _, own: own[:1]
        )

    def _iterations(self, run: ScriptedRun) -> Iterator[list[tuple[Block, Array]]]:
        network, first = self._replayer.setting.network, 0
        for k in range(1, self._replayer.iterations + 1):
            blocks = []
            for place, (message, rows, values) in enumerate(run.advance()):
                senders = network.senders[rows] if message.per_link else rows
                blocks.append((Block(k, place, message.form, rows, senders, first), values))
                first += values.shape[1]
            yield blocks


def _outline(block: Block) -> object:
    return block.form, block.rows.tobytes()


def _layout(script: Script, setting: Setting) -> tuple[Integers, Integers, Integers, Integers]:
    """For each unit draw: its agent, its coordinate, its call's place, and its place in that call.

    The first two may be −1. The last has four forms, without its agent or its coordinate or both.
    """
    dimension = setting.problem.dimension
    parts, calls, iteration = [np.zeros((7, 0), dtype=np.int64)], 0, 0
    known: dict[object, Integers] = {}
    for draw in (draw for draw in script.draws if draw.law):
        calls, iteration = calls + 1 if draw.iteration == iteration else 0, draw.iteration
        if (key := (draw.axis, draw.shape, calls)) not in known:
            place, owners = np.arange(draw.size), draw.owners
            row, inner = np.divmod(place, draw.size // (1 if owners is None else len(owners)))
            agent = np.full(draw.size, -1) if owners is None else owners[row]
            rank = row - (0 if owners is None else np.searchsorted(owners, agent))
            has_coordinates = (
                len(draw.shape) > 1 + (owners is not None) and draw.shape[-1] == dimension
            )
            width = dimension if has_coordinates else 1
            own = rank * (inner.max() + 1) + inner
            coordinate = place % dimension if has_coordinates else np.full(draw.size, -1)
            known[key] = np.array(
                [
                    agent,
                    coordinate,
                    np.full(draw.size, calls),
                    place,
                    place // width,
                    own,
                    own // width,
                ]
            )
        parts.append(known[key])
    table = np.hstack(parts)
    return table[0], table[1], table[2], table[3:].reshape(2, 2, -1)
