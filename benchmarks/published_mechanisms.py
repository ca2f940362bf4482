"""The mechanisms on which StatDP and DP-Sniper were tested, each with its claim.

They are written from the papers' descriptions: Ding et al. 2018, Bichsel et al. 2021, and for the
sparse vectors, Lyu, Su and Li 2017. The pairs are StatDP's patterns.
"""

import math
import sys
import time

import numpy as np

import audit

EPSILON, RNG = 0.1, np.random.default_rng()


def one_entry(size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """One query's answer goes up by 1, or down."""
    return [(np.ones(size), np.ones(size) + sign * np.eye(size)[0]) for sign in (1, -1)]


def every_entry(size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each query's answer may change by 1."""
    ones, first, half = np.ones(size), np.arange(size) == 0, np.arange(size) < size // 2
    others = 2.0 * first, 2.0 * ~first, 2.0 * ~half, 2 * ones
    return [*((ones, other) for other in others), (1.0 * half, 1.0 * ~half)]


def laplace(counts, scale=1 / EPSILON):
    return counts + RNG.laplace(0, scale, len(counts))


def exponential(scores):
    return scores + RNG.exponential(2 / EPSILON, len(scores))


def sparse_vector(queries, threshold_scale, query_scale, *, stops=True, values=False, level=1.0):
    """With a cut-off of one answer above the threshold, if it `stops`."""
    threshold, answers = level + RNG.laplace(0, threshold_scale), []
    for noisy in laplace(queries, query_scale) if query_scale else queries:
        above = noisy >= threshold
        answers.append((noisy if above else -1000.0) if values else above)
        if above and stops:
            break
    return answers


def svt1(queries):
    return sparse_vector(queries, 2 / EPSILON, 4 / EPSILON, level=0.5)


def svt2(queries):
    """Its threshold is drawn again after each answer above it, which a cut-off of one ends."""
    return sparse_vector(queries, 2 / EPSILON, 4 / EPSILON)


def svt3(queries):
    return sparse_vector(queries, 2 / EPSILON, 2 / EPSILON, values=True)


def svt4(queries):
    return sparse_vector(queries, 4 / EPSILON, 4 / (3 * EPSILON))


def numerical_svt(queries):
    answers = sparse_vector(queries, 3 / EPSILON, 6 / EPSILON)
    value = queries[len(answers) - 1] + RNG.laplace(0, 3 / EPSILON) if answers[-1] else 0.0
    return len(answers), value


def one_time_rappor(value, forgetting=0.95):
    bits = np.zeros(20, dtype=bool)
    bits[(int(value[0]) * 4 + np.arange(4)) % 20] = True
    return np.where(RNG.random(20) < forgetting, RNG.random(20) < 0.5, bits)


def rappor(value):
    return RNG.random(20) < np.where(one_time_rappor(value, 0.75), 0.55, 0.45)


def truncated_geometric(count):
    first, second = RNG.geometric(-math.expm1(-EPSILON), 2)
    return min(max(count[0] + first - second, 0), 5)


FIVE, TEN = every_entry(5), every_entry(10)
SOUND = {
    "LaplaceMechanism": (laplace, one_entry(1), EPSILON),
    "NoisyHist1": (laplace, one_entry(5), EPSILON),
    "ReportNoisyMax1": (lambda q: laplace(q, 2 / EPSILON).argmax(), FIVE, EPSILON),
    "ReportNoisyMax2": (lambda q: exponential(q).argmax(), FIVE, EPSILON),
    "SVT1": (svt1, TEN, EPSILON),
    "SVT2": (svt2, TEN, EPSILON),
    "NumericalSVT": (numerical_svt, TEN, EPSILON),
    "PrefixSum": (lambda q: np.cumsum(laplace(q)), one_entry(10), EPSILON),
    "LaplaceParallel": (lambda q: laplace(np.repeat(q, 20), 20 / EPSILON), one_entry(1), EPSILON),
    "OneTimeRAPPOR": (one_time_rappor, one_entry(1), 8 * math.log(0.525 / 0.475)),
    "RAPPOR": (rappor, one_entry(1), 8 * math.log(0.5125 / 0.4875)),
    "TruncatedGeometric": (truncated_geometric, one_entry(1), EPSILON),
}
VIOLATORS = {
    "NoisyHist2": (lambda q: laplace(q, EPSILON), one_entry(5), EPSILON),
    "ReportNoisyMax3": (lambda q: laplace(q, 2 / EPSILON).max(), FIVE, EPSILON),
    "ReportNoisyMax4": (lambda q: exponential(q).max(), FIVE, EPSILON),
    "SVT3": (svt3, TEN, EPSILON),
    "SVT4": (svt4, TEN, EPSILON),
    "SVT5": (lambda q: sparse_vector(q, 2 / EPSILON, 0, stops=False), TEN, EPSILON),
    "SVT6": (lambda q: sparse_vector(q, 2 / EPSILON, 2 / EPSILON, stops=False), TEN, EPSILON),
    "SVT34Parallel": (lambda q: (svt3(q), svt4(q)), TEN, 2 * EPSILON),
    "PrefixSum, with every entry changed": (lambda q: np.cumsum(laplace(q)), TEN, EPSILON),
}

if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    for title, mechanisms in (("violating", VIOLATORS), ("sound", SOUND)):
        verdicts = []
        for name, (function, pairs, epsilon) in mechanisms.items():
            began = time.perf_counter()
            found = (
                audit.verify_program(function, pairs, epsilon=epsilon, seed=seed).results[0].epsilon
            )
            verdicts.append(found.verdict)
            shown = max(found.replay_details.certain or 0.0, found.attack or 0.0)
            taken = time.perf_counter() - began
            print(
                f"{name}: {found.verdict}, at least {shown:.3f} of {epsilon:.3f}, {taken:.0f} s",
                flush=True,
            )
        counts = ", ".join(f"{verdicts.count(each)} {each}" for each in sorted(set(verdicts)))
        print(f"Of {len(mechanisms)} {title} mechanisms: {counts}")
