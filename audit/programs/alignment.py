"""Finds, layer by layer, the draws with which the second input gives the first one's outputs.

This is replay for a function that cannot be handed its messages. If the first run draws ξ, the
second must draw ξ + u, and the loss of that trace is the log of the ratio of their densities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_A_CALL
from audit.programs.layers import Layer, Layers, SharedDraws, at, numbers_of
from audit.programs.outputs import HUGE
from audit.programs.scripted import OffScriptError, Scripted
from mechanisms.arrays import Array, Mask
from mechanisms.randomness import stream

Steering: TypeAlias = Callable[[Layer, Array], Array]
"""Gives the first run's draws for a layer, once that layer's u is known."""


class UnalignedError(Exception):
    """From this layer on, the outputs do not follow the model. `row` is one that does not."""

    def __init__(self, layer: int, row: int | None) -> None:
        self.layer, self.row = layer, row


@dataclass(frozen=True, eq=False)
class Alignment:
    """One trace.

    Attributes:
        units, change: ξ and u.
        errors: The last bit of each shifted output, as a change of its draws.
        mismatch: An output that no draws of the second run can match.
        whole: False if its values left the range of a double. Later layers then have no u.
    """

    units: Array
    change: Array
    errors: Array
    mismatch: int | None = None
    whole: bool = True


@dataclass(eq=False)
class Aligner:
    """`model` is that of the `first` input. Both inputs draw by one script."""

    first: Scripted
    second: Scripted
    model: Layers

    @cached_property
    def _floor(self) -> Array:
        """Noise that cancels leaves its rounding behind, and so does a step from a large start."""
        sizes = np.maximum(np.abs(self.first.output.values), np.abs(self.second.output.values))
        return np.asarray(sizes + DOUBLE * self.first.peak / self.model.roundoff)

    @cached_property
    def _derived(self) -> Mask:
        """The outputs that have no noise of their own. A partial model says nothing of them."""
        return ~self.model.in_layers & (self.model.gap is None)

    def agrees(self, units: Array, change: Array, known: Array | None = None) -> bool:
        """Whether this u aligns this ξ too. `known` is the first input's outputs for ξ."""
        ours = self.first.at(units) if known is None else known
        gap = self.second.at(units + change)
        gap -= ours
        allowed = np.abs(ours)
        allowed += self._floor
        allowed *= ROUNDINGS_IN_A_CALL * self.model.roundoff
        wrong = np.abs(gap, out=gap) > allowed
        return not (wrong & self.model.in_layers if self.model.gap else wrong).any()

    def follow(self, steer: Steering | None = None, *, thorough: bool = True) -> Alignment:
        """Align one trace, by default the one whose noise is at its centre.

        Raises:
            UnalignedError: A layer does not respond to its draws as the model says.
        """
        base, layers = self.first.base, self.model.layers
        units, change, errors = base.copy() if steer else base, *np.zeros((2, len(base)))
        ours, theirs = self.first.output.values, self.second.at(self._second_base)
        expected, sizes, mismatch = np.zeros(len(ours)), self._floor.copy(), None
        for place, layer in enumerate(layers):
            rows, columns = layer.rows, layer.columns
            own, other = ours[rows], theirs[rows]
            size = np.maximum(np.abs(own), np.abs(other))
            if size.max() >= HUGE and place:
                return Alignment(units, change, errors, mismatch, whole=False)
            if place:  # a small step can come from large states
                size += np.abs(ours[layers[place - 1].rows]).mean()
            shift, last_bit = own - other, at(self.model.roundoff, rows) * size
            change[columns] = layer.least(shift)
            errors[columns] = layer.least_error(last_bit * (shift != 0))
            if (row := _outside(layer, shift, change[columns], last_bit)) is not None:
                return Alignment(units, change, errors, row)
            if not thorough and place == len(layers) - 1:
                return Alignment(units, change, errors)
            if steer:
                units[columns] = steer(layer, change[columns])
            moves = units[columns] - base[columns]
            expected[rows] = own + layer.response(moves)
            sizes[rows] += size + layer.extent(np.abs(moves) + np.abs(change[columns]))
            try:
                ours, theirs = self.first.at(units), self.second.at(units + change)
            except OffScriptError:
                raise UnalignedError(place, None) from None
            self._require([place], expected, sizes, ours, theirs)
        self._require(list(range(len(layers) - 1)), expected, sizes, ours, theirs)
        return Alignment(
            units, change, errors, self._unmatched(units + change, sizes, ours, theirs)
        )

    @cached_property
    def _second_base(self) -> Array:
        same = np.array_equal(self.first.base, self.second.base)
        return self.second.base if same else self.first.base

    def _require(
        self, places: list[int], expected: Array, sizes: Array, ours: Array, theirs: Array
    ) -> None:
        for place in places:
            layer = self.model.layers[place]
            rows, slack = layer.rows, layer.amplification if isinstance(layer, SharedDraws) else 1
            allowed = 2 * slack * ROUNDINGS_IN_A_CALL * at(self.model.roundoff, rows) * sizes[rows]
            gap = np.maximum(abs(ours[rows] - expected[rows]), abs(theirs[rows] - expected[rows]))
            if (wrong := gap > allowed).any():
                raise UnalignedError(place, int(numbers_of(rows)[np.argmax(wrong)]))

    def _unmatched(self, units: Array, sizes: Array, ours: Array, theirs: Array) -> int | None:
        """A derived output that differs by more than rounding of the layers can make it."""
        allowed = ROUNDINGS_IN_A_CALL * self.model.roundoff * (np.abs(ours) + self._floor)
        excess = (np.abs(ours - theirs) - allowed) * self._derived
        if not (excess > 0).any():
            return None
        errors, rng = np.zeros(len(units)), stream(self.first.seed, "jitter")
        for layer in self.model.layers:
            last_bit = at(self.model.roundoff, layer.rows) * (
                sizes[layer.rows] + layer.extent(np.ones(len(units))[layer.columns])
            )
            errors[layer.columns] = ROUNDINGS_IN_A_CALL * layer.least_error(last_bit)
        moves = np.zeros(len(ours))
        for jitter in rng.uniform(-2, 2, (2, len(units))) * errors:
            for sign in (1, -1):
                moves = np.maximum(moves, np.abs(self.second.at(units + sign * jitter) - theirs))
        excess -= 2 * moves
        return int(np.argmax(excess > 0)) if (excess > 0).any() else None

    def hidden_state(self) -> int | None:
        """A layer whose draws reach later outputs in some way that its own rows do not show."""
        layers = self.model.layers
        wide = [place for place, layer in enumerate(layers) if not layer.shows_its_draws]
        if not wide or (len(layers) == 1 and not (self._derived & self.model.moved).any()):
            return None
        units, other = (self.first.typical("hidden", n) for n in range(2))
        moved = units.copy()
        for layer in (layers[place] for place in wide):
            own = other[layer.columns]
            moved[layer.columns] += own - layer.least(layer.response(own))
        for program in (self.first, self.second):
            before, after = program.at(units), program.at(moved)
            sizes = np.abs(before) + self._floor + np.abs(before - program.output.values).max()
            wrong = np.abs(after - before) > 32 * ROUNDINGS_IN_A_CALL * self.model.roundoff * sizes
            if (wrong & (self.model.in_layers | self._derived)).any():
                return wide[0]
        return None


def _outside(layer: Layer, shift: Array, change: Array, last_bit: Array) -> int | None:
    """A row whose shift no change of the draws can give, as where their noise cancels."""
    if not isinstance(layer, SharedDraws):
        return None
    noise, rest = layer.noise, np.abs(shift - layer.response(change))
    slack = 32 * np.maximum(noise.innovations.left, noise.errors) * np.linalg.norm(change)
    excess = rest - slack - 8 * ROUNDINGS_IN_A_CALL * layer.amplification * last_bit.max()
    return int(numbers_of(layer.rows)[np.argmax(excess)]) if (excess > 0).any() else None
