"""The outputs in order of time: each layer is a function of the earlier ones, plus fresh noise.

    y[rows] = g(earlier layers, input) + B ξ[columns]

B is the same on every trace, and g may be anything. A program that adds noise once has one layer,
and a loop has one for each round.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from audit.loss.linear import LinearNoise
from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_A_CALL
from audit.loss.whitening import whiten
from audit.programs.scripted import Scripted
from mechanisms.arrays import Array, Integers, Mask
from reports.results import Doubt

Places: TypeAlias = Integers | slice


@dataclass(frozen=True, eq=False)
class Layer(ABC):
    """Consecutive `rows` or `columns` are a slice, which copies nothing."""

    rows: Places
    columns: Places

    @abstractmethod
    def response(self, units: Array) -> Array:
        """B times the unit draws of its columns."""

    @abstractmethod
    def extent(self, units: Array) -> Array:
        """|B| times |units|: the size of the numbers that were added up."""

    @abstractmethod
    def least(self, shift: Array) -> Array:
        """B⁺ times a shift of its rows."""

    @abstractmethod
    def least_error(self, errors: Array) -> Array:
        """About how far `least` can be out, if the shift is out by these amounts."""

    @property
    def shows_its_draws(self) -> bool:
        """Whether its rows determine all its columns."""
        return True


@dataclass(frozen=True, eq=False)
class OwnDraws(Layer):
    """Each row has one draw of its own, so B is the diagonal matrix of `scales`."""

    scales: Array

    def response(self, units: Array) -> Array:
        return self.scales * units

    def extent(self, units: Array) -> Array:
        return np.abs(self.scales * units)

    def least(self, shift: Array) -> Array:
        return shift / self.scales

    def least_error(self, errors: Array) -> Array:
        return errors / np.abs(self.scales)


@dataclass(frozen=True, eq=False)
class SharedDraws(Layer):
    """Its rows are sums of several draws."""

    noise: LinearNoise

    def response(self, units: Array) -> Array:
        return np.asarray(self.noise.matrix @ units)

    def extent(self, units: Array) -> Array:
        return np.asarray(abs(self.noise.matrix) @ np.abs(units))

    def least(self, shift: Array) -> Array:
        return self.noise.least_draws(shift[:, None])[:, 0]

    def least_error(self, errors: Array) -> Array:
        signs = np.random.Generator(np.random.PCG64(0)).choice([-1.0, 1.0], (len(errors), 4))
        return np.asarray(np.abs(self.noise.least_draws(errors[:, None] * signs)).max(axis=1))

    @cached_property
    def amplification(self) -> float:
        """How much smaller than a row's noise its innovation can be."""
        own = self.noise.innovations
        return float(np.max(own.norms[own.scales > 0] / own.scales[own.scales > 0], initial=1))

    @property
    def shows_its_draws(self) -> bool:
        return bool((self.noise.innovations.scales > 0).sum() == self.noise.matrix.shape[1])

    def split_before(self, row: int) -> list[Layer]:
        """The earlier rows with their draws, and the rest with the others; or no layers."""
        noise, rows, columns = self.noise, numbers_of(self.rows), numbers_of(self.columns)
        head = np.arange(len(rows)) < np.argmax(rows == row)
        used = _marked(len(columns), [noise.matrix[head].indices])
        tail = ~head & (abs(noise.matrix) @ ~used > 0)
        parts: list[Layer] = []
        for own, draws in ((head, used), (tail, ~used)) if head.any() and tail.any() else ():
            matrix = noise.matrix[own][:, draws]
            factor = whiten(matrix, noise.roundoff)
            part = LinearNoise(matrix, factor, noise.laws[draws], noise.roundoff)
            parts.append(SharedDraws(places_of(rows[own]), places_of(columns[draws]), part))
        return parts


@dataclass(frozen=True, eq=False)
class Layers:
    """The model of one input's outputs.

    Attributes:
        roundoff: The relative rounding error of each output, or one for all.
        moved: The outputs that some probe changed.
        probes: Unit draws that were tried, two of them far out, with the outputs that they gave.
        gap: Why some outputs are not modelled. The layers then give only a lower bound.
    """

    layers: list[Layer]
    roundoff: Array
    moved: Mask
    draws: int
    probes: list[tuple[Array, Array]] = field(default_factory=list)
    gap: Doubt | None = None

    @cached_property
    def in_layers(self) -> Mask:
        """For each output, whether it is a row of a layer."""
        return _marked(len(self.moved), [layer.rows for layer in self.layers])

    @cached_property
    def used(self) -> Mask:
        """For each unit draw, whether it reaches a layer."""
        return _marked(self.draws, [layer.columns for layer in self.layers])

    @cached_property
    def unused(self) -> Integers:
        """The unit draws that reach none."""
        return np.flatnonzero(~self.used)

    def first_layer_fails(self, program: Scripted, units: Array) -> int | None:
        """A row of the first layer, or one that had no noise, that these draws move otherwise.

        Raises:
            OffScriptError: They change what it draws, or its layout.
        """
        values, centre = program.at(units), program.at(program.base)
        missed, sizes = np.where(self.moved, 0.0, values - centre), np.abs(values) + np.abs(centre)
        for layer in self.layers[:1]:
            moves = (units - program.base)[layer.columns]
            missed[layer.rows] = (values - centre)[layer.rows] - layer.response(moves)
            sizes[layer.rows] += layer.extent(moves)
        allowed = 2 * ROUNDINGS_IN_A_CALL * (self.roundoff * sizes + DOUBLE * program.peak)
        return int(np.argmax(wrong)) if (wrong := np.abs(missed) > allowed).any() else None

    def before(self, layer: int, gap: Doubt) -> "Layers":
        """Only the first layers."""
        return replace(self, layers=self.layers[:layer], gap=gap)

    def without_fault(self, layer: int, row: int | None, gap: Doubt) -> "Layers":
        """A later round can pass for linear in the probes, and is then given a layer of its own."""
        own = self.layers[layer]
        if row is not None and isinstance(own, SharedDraws) and (parts := own.split_before(row)):
            return replace(self, layers=[*self.layers[:layer], *parts, *self.layers[layer + 1 :]])
        return self.before(layer, gap)


def _marked(size: int, places: list[Places]) -> Mask:
    marks = np.zeros(size, dtype=bool)
    for each in places:
        marks[each] = True
    return marks


def places_of(numbers: Integers) -> Places:
    """The same places, as a slice if they are consecutive."""
    first, count = int(numbers[0]), len(numbers)
    if numbers[-1] == first + count - 1 and (numbers[1:] > numbers[:-1]).all():
        return slice(first, first + count)
    return numbers


def numbers_of(places: Places) -> Integers:
    """The reverse."""
    return np.arange(places.start, places.stop) if isinstance(places, slice) else places


def at(values: Array, places: Places) -> Array:
    """Some entries of an array, which may be one number for all of them."""
    return values[places] if values.ndim else values
