"""Flower's server-side adaptive clipping, audited as it stands, with Flower's telemetry off.

    pip install flwr
    python examples/flower_adaptive.py

The observer sees the clipping norm and the weights after each round. A multiplier of 2 over 4
rounds is ε = 4.38 by the usual formula. The figure at the noise is higher, because a client that is
replaced moves the count by 1 and not by ½, and because Flower scales a round's noise by the next
round's norm, which may be smaller. The planted fault is a seed that was left in.
"""

import os
from functools import partial

os.environ["FLWR_TELEMETRY_ENABLED"] = "0"

import numpy as np
from flwr.app import ArrayRecord, Message, Metadata, MetricRecord, RecordDict
from flwr.serverapp.strategy import DifferentialPrivacyServerSideAdaptiveClipping, FedAvg

import audit
from reports.results import Epsilon

CLIENTS, ROUNDS, MULTIPLIER, COUNT_NOISE, DP_DELTA = 10, 4, 2.0, 2.0, 1e-5
CLAIM = 8
TARGETS = np.random.default_rng(0).normal(size=(CLIENTS, 5))
# The first client sends next to nothing, or an update that is clipped in every round.
PAIR = tuple(np.vstack([np.full(5, size), TARGETS[1:]]) for size in (1e-9, 1e3))


def federate(updates: np.ndarray, seed: int | None = None) -> list[tuple[float, list[np.ndarray]]]:
    """A few rounds in which each client moves the weights by its row of `updates`."""
    if seed is not None:
        np.random.seed(seed)  # noqa: NPY002
    strategy = DifferentialPrivacyServerSideAdaptiveClipping(
        FedAvg(), MULTIPLIER, CLIENTS, initial_clipping_norm=2.0, clipped_count_stddev=COUNT_NOISE
    )
    arrays, seen = ArrayRecord([np.zeros(5)]), []
    for number in range(1, ROUNDS + 1):
        strategy.current_arrays = arrays  # `configure_train` does this, and needs a running grid
        (weights,) = arrays.to_numpy_ndarrays()
        replies = [reply(client, weights + update) for client, update in enumerate(updates)]
        arrays, _ = strategy.aggregate_train(number, replies)
        seen.append((strategy.clipping_norm, arrays.to_numpy_ndarrays()))
    return seen


def reply(client: int, weights: np.ndarray) -> Message:
    """What a client sends back."""
    metadata = Metadata(
        1, "1", client + 2, 1, "1", "", created_at=4e9, ttl=60, message_type="train"
    )
    records = {
        "arrays": ArrayRecord([weights]),
        "metrics": MetricRecord({"num-examples": 10}),
    }
    return Message(content=RecordDict(records), metadata=metadata)


def measure(seed: int | None = None) -> Epsilon:
    """The verdict on the claim."""
    function = partial(federate, seed=seed)
    report = audit.verify_program(function, [PAIR], epsilon=CLAIM, dp_delta=DP_DELTA)
    return report.results[0].epsilon


if __name__ == "__main__":
    sound, faulty = measure(), measure(seed=0)
    print(f"ε = {CLAIM} is {sound.verdict}, with {sound.at_noise:.3f} at the noise.")
    print(f"With a seed it is {faulty.verdict}: {faulty.replay_details.explanation}.")
