"""Gradients of single records, and the Poisson sampling that puts them in a batch."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from mechanisms.arrays import Array, Integers, Mask
from mechanisms.problems.problem import Costs

Records: TypeAlias = Callable[[Array, float, int], Array]
"""From a point, a sampling rate and a number of slots to (trials, agents, slots, dimension)."""


def capacity(records: int, rate: float) -> int:
    """A size that a Poisson batch passes with a probability under 10⁻¹³, by Bernstein's bound."""
    return min(records, math.ceil(records * rate + 8 * math.sqrt(records * rate) + 20))


def empty_batch(shape: tuple[int, ...], slots: int) -> Array:
    """Zeros for states of this shape. A short last axis is quick to sum if it is outermost."""
    trials, agents, dimension = shape
    return np.zeros((dimension, agents, slots, trials)).transpose(3, 1, 2, 0)


def packed(inside: Mask, slots: int) -> Integers:
    """The records that are in each batch, and −1 in the other slots."""
    if slots >= inside.shape[2]:
        return np.where(inside, np.arange(inside.shape[2]), -1)
    chosen, (trials, agents, records) = np.full((*inside.shape[:2], slots), -1), np.nonzero(inside)
    sizes = inside.sum(axis=2).ravel()
    places = np.arange(len(records)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    fits = places < slots
    chosen[trials[fits], agents[fits], places[fits]] = records[fits]
    return chosen


def sampled_records(costs: Costs, records: int, rng: np.random.Generator) -> Records:
    """Real batches. With fewer slots than records, those in the batch come first."""

    def gradients(x: Array, rate: float, slots: int) -> Array:
        inside = rng.random((*x.shape[:2], records)) < rate
        return costs.record_gradients(x, packed(inside, slots))

    return gradients


def supposed_records(gradient: Callable[[Array], Array], copies: Sequence[int] = (1,)) -> Records:
    """For a cost that is known only by its gradient: each agent's first `copies` records have that.

    They are always in the batch.
    """

    def gradients(x: Array, rate: float, slots: int) -> Array:
        found, most = empty_batch(x.shape, slots), min(max(copies), slots)
        is_copy = np.arange(most) < np.array(copies)[:, None]
        found[:, :, :most] = gradient(x)[:, :, None] * is_copy[..., None]
        return found

    return gradients
