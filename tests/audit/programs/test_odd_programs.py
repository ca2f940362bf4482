"""No program, however odd, ends in a traceback of ours, or passes a claim that is plainly false."""

import asyncio
import collections
import datetime
import decimal
import fractions
import functools
import random
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse, stats

import audit
from mechanisms import InputError

fresh, POOL = np.random.default_rng, ThreadPoolExecutor(1)


class UnprintableError(Exception):
    def __str__(self):
        raise TypeError

    def __bool__(self):
        return False


class Unreadable:
    def __array__(self, *args, **kwargs):
        raise RuntimeError("no")


class OwnRandom(random.Random):
    def random(self):
        return np.random.default_rng().random()


def noisy(x, size=None):
    """Its loss is 100, and every claim below is 1."""
    return x + fresh().laplace(0, 0.01, size)


def raising(error):
    raise error


def written_into(x):
    values = noisy(x, 4)
    values[::2] = 0
    values.shape = 2, 2
    values.sort()
    return values


def into_itself(x):
    (own := [noisy(x)]).append(own)
    return own


def endless(x):
    return endless(x)


def shuffled_table(x):
    fresh().shuffle(table := np.arange(6.0).reshape(2, 3), axis=1)
    return noisy(x) + table


async def later(x):
    await asyncio.sleep(0)
    return noisy(x)


ODD = {
    "an error without text": lambda x: raising(UnprintableError()) if noisy(x) > 0.5 else 0,
    "an exit": lambda x: sys.exit(3) if noisy(x) > 0.5 else 0,
    "a stopped iteration": lambda x: next(iter([] if noisy(x) > 0.5 else [1])),
    "an unreadable array": lambda x: Unreadable(),
    "sometimes unreadable": lambda x: object() if fresh().random() < 0.01 else noisy(x),
    "endless recursion": endless,
    "a list inside itself": into_itself,
    "no noise at all": lambda x: x + fresh().normal(0, 0),
    "no values": lambda x: (
        x,
        fresh().normal(size=0),
        fresh().random(0) < 1,
        fresh().permutation(0),
    ),
    "infinite noise": lambda x: (x, fresh().normal(0, np.inf), np.nan + fresh().normal()),
    "a negative scale": lambda x: fresh().normal(0, 0.5 - x),
    "huge values": lambda x: 1e300 * noisy(x) * 1e7,
    "tiny values": lambda x: 1e-310 * noisy(x),
    "complex values": lambda x: noisy(x) * (1 + 2j),
    "a fraction": lambda x: fractions.Fraction(noisy(x)),
    "a decimal": lambda x: decimal.Decimal(f"{noisy(x):.1f}"),
    "a date": lambda x: datetime.date(2020, 1, 1) + datetime.timedelta(round(noisy(x))),
    "a key": lambda x: {round(noisy(x)): None},
    "a set": lambda x: {round(noisy(x))},
    "a counter": lambda x: collections.Counter(np.round(noisy(x, 3)).tolist()),
    "bytes": lambda x: np.round(noisy(x, 2)).__abs__().tobytes(),
    "a huge integer": lambda x: 10**400 * round(noisy(x)),
    "a ragged list": lambda x: [[noisy(x)] * n for n in range(fresh().integers(1, 4))],
    "a masked array": lambda x: np.ma.masked_less(noisy(x, 3), 0.5),
    "a record array": lambda x: np.rec.fromarrays([noisy(x, 2), [1, 2]]),
    "a sparse matrix": lambda x: sparse.csr_array(noisy(x, (2, 2))),
    "a matrix of objects": lambda x: np.array([noisy(x), "a"], dtype=object),
    "writing into noise": written_into,
    "a shuffle along an axis": shuffled_table,
    "a deque of noise": lambda x: np.mean(collections.deque([noisy(x), noisy(x)])),
    "the statistics module": lambda x: statistics.fmean(noisy(x, 3)),
    "a reduction": lambda x: functools.reduce(np.add, np.split(noisy(x, 4), 2)),
    "a transform": lambda x: np.fft.rfft(noisy(x, 4)),
    "a solver": lambda x: np.linalg.solve(np.eye(2), noisy(x, 2)),
    "noise as a scale": lambda x: x + fresh().normal(0, abs(fresh().normal(0, 0.01))),
    "noise as a location": lambda x: fresh().normal(noisy(x), 0.01),
    "many laws": lambda x: (noisy(x), stats.gamma.rvs(2), stats.wishart.rvs(2, 1), fresh().zipf(2)),
    "a weighted choice": lambda x: fresh().choice(2, p=[1 - x, x]),
    "a generator of its own": lambda x: x + OwnRandom().gauss(0, 0.01) + OwnRandom().randrange(1),
    "another bit generator": lambda x: x + np.random.RandomState(np.random.SFC64()).normal(0, 0.01),
    "a coroutine": lambda x: asyncio.run(later(x)),
    "a pool that was there before": lambda x: POOL.submit(noisy, x).result(),
    "the clock": lambda x: x + datetime.datetime.now().microsecond / 1e9,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("claim", [{"epsilon": 1}, {"mu": 1}], ids=["epsilon", "mu"])
def test_it_gets_a_verdict_or_a_clear_error(name, claim):
    try:
        report = audit.verify_program(ODD[name], [(0.0, 1.0)], calls=6000, **claim)
    except InputError:
        assert name in (
            "an unreadable array",
            "sometimes unreadable",
            "endless recursion",
            "a list inside itself",
        )
    else:
        assert report.results[0].epsilon.verdict in ("refuted", "undecided")
