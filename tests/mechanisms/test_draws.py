"""Every draw is one site, which passes through the handlers of its own thread."""

import random
import threading
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.random import default_rng, laplace
from scipy import integrate, stats

from mechanisms import Mechanism
from mechanisms.draws import from_numpy, from_standard_library
from mechanisms.draws.declared import noisy_channel
from mechanisms.draws.handlers import at_extreme, recording, scaling, scripting
from mechanisms.draws.laws import LAWS
from mechanisms.draws.patching import Patch
from mechanisms.draws.site import Handling
from mechanisms.simulation import Process

AT_IMPORT = default_rng()


def handled(draw, *handlers):
    with Patch([*from_numpy.SAMPLERS, *from_standard_library.SAMPLERS], ()), Handling(*handlers):
        return draw()


@pytest.mark.parametrize("law", LAWS.values())
def test_a_law_agrees_with_its_own_density(law):
    def mass(weight, start):
        def density(x):
            return weight(x) * np.exp(law.unit_log_density(np.array(x)))

        return integrate.quad(density, start, law.furthest)[0]

    assert 2 * mass(np.square, 0) == pytest.approx(law.unit_variance)
    assert mass(np.ones_like, 0.4) == pytest.approx(np.exp(law.unit_log_tail(np.array(0.4))))
    far = law.unit_log_density(np.array([30.0, 31.0]))
    assert law.bounded or law.pure == np.isclose(far[0] - far[1], 1)

    def cdf(x):
        tail = np.exp(law.unit_log_tail(np.abs(x)))
        return np.where(x > 0, 1 - tail, tail)

    assert stats.kstest(law.draw_unit(default_rng(0), (20_000,)), cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("draw", "law", "at_one"),
    [
        (lambda: AT_IMPORT.normal(2, scale=3), "gaussian", 5),
        (lambda: np.random.randn(), "gaussian", 1),
        (lambda: laplace(loc=[1.0], scale=2)[0], "laplace", 3),
        (lambda: stats.logistic.rvs(1, 4), "logistic", 5),
        (lambda: AT_IMPORT.uniform(-1, 7), "uniform", 7),
        (lambda: random.gauss(sigma=2, mu=1), "gaussian", 3),
    ],
)
def test_a_draw_of_any_spelling_is_one_site_with_its_law_and_its_line(draw, law, at_one):
    seen = []
    note = recording(lambda site, value: seen.append((site.law.name, site.line)))
    assert handled(draw, note, scripting(lambda site: np.ones)) == at_one
    assert seen == [(law, f"line {draw.__code__.co_firstlineno} of test_draws.py")]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_normal(3, np.float32),
        lambda rng: rng.standard_normal(size=(), dtype="float32"),
        lambda rng: rng.standard_normal(out=np.empty((2, 2))),
        lambda rng: rng.normal(np.arange(3), 2, size=(2, 3)),
        lambda rng: rng.laplace(),
    ],
)
def test_a_scripted_draw_has_the_type_and_shape_of_a_real_one(draw):
    real, scripted = draw(AT_IMPORT), handled(lambda: draw(AT_IMPORT), scripting(lambda _: np.ones))
    assert (type(scripted), np.shape(scripted)) == (type(real), np.shape(real))
    assert np.asarray(scripted).dtype == np.asarray(real).dtype


def test_handlers_stack_in_order():
    stack = scaling(10.0), at_extreme(-1, ["integers"]), scripting(lambda s: s.law and np.ones)
    assert handled(lambda: (AT_IMPORT.normal(1, 2), AT_IMPORT.integers(4, 9)), *stack) == (21, 4)


def test_another_thread_draws_as_if_there_were_no_handlers():
    def in_a_thread():
        thread = threading.Thread(target=lambda: drawn.append(default_rng(1).normal()))
        thread.start()
        thread.join()
        return AT_IMPORT.normal()

    drawn = []
    assert handled(in_a_thread, scripting(lambda site: np.ones)) == 1
    assert drawn == [default_rng(1).normal()]


@dataclass(frozen=True)
class DrawsEveryWay(Mechanism):
    def iterate(self, run):
        x, links = run.start, len(run.network.senders)
        while True:
            run.rng.spawn(2)[1].normal(size=x.shape)
            laplace(size=(len(x), links, 1))
            AT_IMPORT.logistic(size=len(x))
            stats.norm.rvs(size=x.shape)
            default_rng(5).normal(size=x.shape)
            yield x


def test_a_mechanisms_draws_come_from_its_run_and_have_owners(setting):
    where, rng, sites = setting("ring:4"), default_rng(0), []
    before = dict(vars(np.random)), dict(vars(np.random.Generator)), laplace
    process = Process(
        DrawsEveryWay(),
        where,
        start=np.zeros((7, 4, 1)),
        gradient=np.negative,
        channel=noisy_channel(rng),
        rng=rng,
        handlers=[recording(lambda site, _: sites.append(site))],
    )
    process.advance()
    owners = [None if site.owners is None else site.owners.tolist() for site in sites]
    assert owners == [[0, 1, 2, 3], where.network.senders.tolist(), None, [0, 1, 2, 3]]
    assert all(site.stream is rng for site in sites)
    assert process.stream.fixed_seed.endswith("of test_draws.py")
    assert (dict(vars(np.random)), dict(vars(np.random.Generator)), laplace) == before
