"""An audit leaves the other threads of its process alone."""

# ruff: noqa: NPY002

import logging
import random
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import audit

PAIRS, SHARED = [(0.0, 1.0)], np.random.default_rng(5)


@pytest.mark.slow
def test_the_other_thread(faults):
    done = subprocess.run(
        [sys.executable, faults / "other_thread.py"], capture_output=True, check=True
    )
    words, during, after = done.stdout.splitlines()
    assert (words, during == after) == (b"the other thread ran", False)


def meanwhile(action, release):
    """What `action` gives in another thread, at each of many moments of an audit."""
    found, calls = [], iter(range(10**6))
    with ThreadPoolExecutor(1) as pool:
        asked, done = threading.Semaphore(0), threading.Semaphore(0)

        def serve():
            while asked.acquire() and calls:
                found.append(action())
                done.release()

        def audited(x):
            if next(calls) % 50 == 0:
                asked.release()
                done.acquire()
            return release(x)

        pool.submit(serve)
        try:
            audit.verify_program(audited, PAIRS, epsilon=1, trials=200)
        finally:
            calls = None
            asked.release()
    return found


@pytest.mark.parametrize(
    ("seed", "draw"),
    [
        (np.random.seed, lambda: np.random.laplace()),
        (np.random.seed, lambda: np.random.randn()),
        (random.seed, lambda: random.gauss(0, 1)),
        (random.seed, lambda: random.randrange(10**9)),
    ],
)
def test_it_gets_the_numbers_that_it_would_have_got(seed, draw):
    seed(3)
    found = meanwhile(draw, lambda x: x + np.random.laplace() + 0 * random.random())
    found.append(draw())
    seed(3)
    assert len(found) > 5
    assert found == [draw() for _ in found]


def test_it_gets_no_number_twice_from_a_generator_that_it_shares():
    found = meanwhile(lambda: SHARED.normal(), lambda x: x + SHARED.laplace())
    found += [SHARED.normal() for _ in range(1000)]
    assert len(set(found)) == len(found)


def test_its_words_warnings_and_log_are_kept_and_the_audited_ones_are_not(capsys, caplog):
    def speak(words):
        print(words)
        logging.getLogger("mine").warning(words)
        warnings.warn(words, stacklevel=1)
        return 0

    with pytest.warns(UserWarning, match="kept") as caught:
        found = meanwhile(lambda: speak("kept"), lambda x: x + speak("lost") + SHARED.laplace())
    assert capsys.readouterr().out == "kept\n" * len(found)
    assert caplog.messages == [str(each.message) for each in caught] == ["kept"] * len(found)


def seeded(x):
    random.seed(0)
    return x + random.gauss(0, 10)


def test_audits_in_several_threads_give_what_each_gives_alone():
    audits = [
        lambda: audit.verify_program(lambda x: x + np.random.laplace(), PAIRS, epsilon=1),
        lambda: audit.verify_program(seeded, PAIRS, epsilon=1, dp_delta=1e-5),
        lambda: audit.verify("algorithm1", iterations=5, jobs=1),
        lambda: audit.verify("dgd", iterations=5, jobs=1),
    ]
    before = sys.stdout, np.random.laplace
    with ThreadPoolExecutor(4) as pool:
        together = [each.result().results[0].epsilon for each in [*map(pool.submit, audits)]]
    assert together == [each().results[0].epsilon for each in audits]
    assert (sys.stdout, np.random.laplace) == before
