import threading

import loky
import pytest

import audit
from audit.runtime.workers import process_pool, stop_pool


def test_a_stopped_pool_leaves_no_thread_to_race_the_exit():
    before, pool = set(threading.enumerate()), process_pool(1)
    assert pool.submit(abs, -1).result() == 1
    started = set(threading.enumerate()) - before
    assert pool._call_queue._thread in started  # stop_pool relies on these names of loky's
    stop_pool(pool)
    assert not any(thread.is_alive() for thread in started)


@pytest.mark.slow
def test_workers_that_take_every_core_draw_the_figures_too(monkeypatch, tmp_path):
    pools, start = [], loky.ProcessPoolExecutor
    monkeypatch.setattr(
        loky, "ProcessPoolExecutor", lambda *a, **k: pools.append(start(*a, **k)) or pools[-1]
    )
    settings = {"trials": 50, "iterations": 4, "attacks": ["paper"], "checks": ["leakage"]}
    for jobs in (1, 2):
        audit.compare("dgd", "algorithm1", jobs=jobs, out=tmp_path / str(jobs), **settings)
    alone, shared = (
        {path.name: path.read_bytes() for path in (tmp_path / jobs).rglob("*.svg")} for jobs in "12"
    )
    assert alone
    assert (shared, len(pools)) == (alone, 1)
    with pytest.raises(RuntimeError, match="shutdown"):
        pools[0].submit(abs, 1)
