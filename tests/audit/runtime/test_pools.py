import threading

from audit.runtime.workers import process_pool, stop_pool


def test_a_stopped_pool_leaves_no_thread_to_race_the_exit():
    before, pool = set(threading.enumerate()), process_pool(1)
    assert pool.submit(abs, -1).result() == 1
    started = set(threading.enumerate()) - before
    assert pool._call_queue._thread in started  # stop_pool relies on these names of loky's
    stop_pool(pool)
    assert not any(thread.is_alive() for thread in started)
