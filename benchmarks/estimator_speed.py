"""Our estimator against four others on one core, as ratios taken side by side."""

from collections.abc import Callable

import ennemi
import infomeasure
import npeet_plus
import numpy as np
from measuring import fastest
from sklearn.feature_selection import mutual_info_regression
from threadpoolctl import threadpool_limits

from audit import mutual_information
from mechanisms.arrays import Array


def compare(case: str, calls: dict[str, Callable[[], float]], rounds: int) -> None:
    """Print how ours does against the fastest of the others."""
    values = {name: float(call()) for name, call in calls.items()}
    times = fastest(calls, rounds)
    rival = min(times.keys() - {"ours"}, key=times.__getitem__)
    print(
        f"{case:32} {1e3 * times['ours']:5.2f} ms, {times[rival] / times['ours']:4.1f} times "
        f"faster than {rival}, {abs(values['ours'] - values['NPEET']):.0e} from NPEET's value"
    )


def scalar_calls(x: Array, y: Array) -> dict[str, Callable[[], float]]:
    """The same estimator, with k = 3, in each library."""
    return {
        "ours": lambda: mutual_information(x, y, standardize=False).nats,
        "NPEET": lambda: npeet_plus.mi(x[:, None], y[:, None], base=np.e),
        "scikit-learn": lambda: mutual_info_regression(x[:, None], y, random_state=0)[0],
        "ennemi": lambda: ennemi.estimate_mi(y, x, preprocess=False, max_threads=1).item(),
        "infomeasure": lambda: infomeasure.mutual_information(
            x, y, approach="ksg", k=3, noise_level=0
        ),
    }


def npeet_calls(x: Array, y: Array, given: Array | None) -> dict[str, Callable[[], float]]:
    """Ours and NPEET."""
    return {
        "ours": lambda: mutual_information(x, y, given=given, standardize=False).nats,
        "NPEET": lambda: npeet_plus.mi(x, y, z=given, base=np.e),
    }


def main() -> None:
    rng = np.random.default_rng(0)
    for rows, rounds in ((5000, 10), (50_000, 3)):
        x, noise = rng.normal(size=(2, rows))
        for rho in (0.1, 0.7, 0.9999):
            y = rho * x + np.sqrt(1 - rho**2) * noise
            compare(f"scalars, N = {rows:,}, ρ = {rho}", scalar_calls(x, y), rounds)
    x, noise = rng.normal(size=(5000, 1)), rng.normal(size=(5000, 3))
    compare("1 against 3 dimensions", npeet_calls(x, x + noise, None), 10)
    compare("conditional", npeet_calls(x, x + noise[:, :1], x + noise[:, 1:2]), 10)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
