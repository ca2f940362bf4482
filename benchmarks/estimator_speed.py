"""Our estimator against NPEET on one core, as ratios taken side by side."""

import time
from collections.abc import Callable
from functools import partial

import npeet_plus
import numpy as np
from threadpoolctl import threadpool_limits

from audit import mutual_information

ROWS = 5000


def fastest(call: Callable[[], object], repeats: int) -> float:
    """The least time of some calls, after one that may compile."""
    call()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(ROWS, 1)), rng.normal(size=(ROWS, 3))
    cases = {
        "scalar pair, weak dependence": (x + 10 * noise[:, :1], None),
        "scalar pair, moderate dependence": (x + noise[:, :1], None),
        "scalar pair, strong dependence": (x + 0.01 * noise[:, :1], None),
        "1 against 3 dimensions": (x + noise, None),
        "conditional": (x + noise[:, :1], x + noise[:, 1:2]),
    }
    for name, (y, given) in cases.items():
        ours = partial(mutual_information, x, y, given=given, standardize=False)
        theirs = partial(npeet_plus.mi, x, y, z=given, base=np.e)
        ratio = fastest(theirs, 10) / fastest(ours, 30)
        print(
            f"{name:34} {ratio:5.1f} times faster, values {abs(ours().nats - theirs()):.0e} apart"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
