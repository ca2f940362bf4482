"""Values as affine functions of the unit draws: an offset, plus a few weighted draws each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mechanisms.arrays import Array, Integers

_NARROW = 8
"""Up to this many terms are kept as they come, even if some are of the same draw."""


@dataclass(frozen=True, eq=False)
class Form:
    """`columns` and `weights` have a row for each value, padded with weights of zero."""

    offsets: Array
    columns: Integers
    weights: Array

    @staticmethod
    def constant(values: Array) -> "Form":
        """That of values without noise."""
        return Form(values, np.zeros((len(values), 0), np.int64), np.zeros((len(values), 0)))

    @staticmethod
    def of_draws(offsets: Array, scales: Array, first: int) -> "Form":
        """One draw for each value, from this column on."""
        return Form(offsets, np.arange(first, first + len(scales))[:, None], scales[:, None])

    @staticmethod
    def joined(forms: Sequence["Form"]) -> "Form":
        """Their values, one after another."""
        if len(forms) == 1:
            return forms[0]
        width = max(form.width for form in forms)
        wide = [form._widened(width) for form in forms]
        return Form(
            np.concatenate([form.offsets for form in wide]),
            np.concatenate([form.columns for form in wide]),
            np.concatenate([form.weights for form in wide]),
        )

    @property
    def width(self) -> int:
        """How many terms a row has room for."""
        return int(self.columns.shape[1])

    def _widened(self, width: int) -> "Form":
        if width == self.width:
            return self
        room = (0, 0), (0, width - self.width)
        return Form(self.offsets, np.pad(self.columns, room), np.pad(self.weights, room))

    def take(self, places: Integers) -> "Form":
        """Some of its values, in another order."""
        flat = places.ravel()
        return Form(self.offsets[flat], self.columns[flat], self.weights[flat])

    def put(self, places: Integers, other: "Form") -> "Form":
        """With some of its values replaced."""
        chosen = np.arange(len(self.offsets))
        chosen[places.ravel()] = len(self.offsets) + np.arange(places.size)
        return Form.joined([self, other]).take(chosen)

    def times(self, factors: Array | float) -> "Form":
        """Each value by its own factor, or all by one."""
        column = np.reshape(factors, (-1, 1))
        return Form(self.offsets * column[:, 0], self.columns, self.weights * column)

    def plus(self, other: "Form") -> "Form":
        """Value by value."""
        if not (self.width and other.width):
            noisy = self if self.width else other
            return Form(self.offsets + other.offsets, noisy.columns, noisy.weights)
        columns, weights = (
            np.hstack([self.columns, other.columns]),
            np.hstack([self.weights, other.weights]),
        )
        return Form(self.offsets + other.offsets, columns, weights)._merged()

    def summed(self, count: int) -> "Form":
        """The sum of each run of `count` values."""
        shape = len(self.offsets) // count, count * self.width
        offsets = self.offsets.reshape(-1, count).sum(axis=1)
        return Form(offsets, self.columns.reshape(shape), self.weights.reshape(shape))._merged()

    def at(self, units: Array) -> Array:
        """The values, for these unit draws."""
        return np.asarray(self.offsets + np.einsum("ij,ij->i", self.weights, units[self.columns]))

    @cached_property
    def norms(self) -> Array:
        """The scale of each value's noise, if no draw is in it twice."""
        if self.width == 1:
            return np.abs(self.weights[:, 0])
        return np.asarray(np.hypot.reduce(self.weights, axis=1, initial=0.0))

    def has_noise_of(self, other: "Form") -> bool:
        """Whether the two differ only in their offsets."""
        bits = self.weights.view(np.int64), other.weights.view(np.int64)
        return np.array_equal(self.columns, other.columns) and np.array_equal(*bits)

    def matrix(self, draws: int) -> sparse.csr_array:
        """The weights, with a column for each of so many unit draws."""
        starts = np.arange(len(self.offsets) + 1) * self.width
        parts = self.weights.flatten(), self.columns.flatten(), starts
        matrix = sparse.csr_array(parts, shape=(len(self.offsets), draws))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _merged(self) -> "Form":
        if self.width <= _NARROW:
            return self
        matrix = self.matrix(int(self.columns.max(initial=0)) + 1)
        counts = np.diff(matrix.indptr)
        filled = np.arange(counts.max(initial=0)) < counts[:, None]
        columns, weights = np.zeros(filled.shape, np.int64), np.zeros(filled.shape)
        columns[filled], weights[filled] = matrix.indices, matrix.data
        return Form(self.offsets, columns, weights)
