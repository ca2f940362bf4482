"""Audits software that we did not write: tvopt's distributed gradient descent.

Its NoisyNetwork adds one draw to all of a packet's coordinates, so their difference travels in the
clear. tvopt is under the GPL, and only this example and its test use it.

    pip install tvopt
    python examples/tvopt_audit.py
    privaudit trace tvopt-log/messages.csv --secrets tvopt-log/secrets.csv
"""

from pathlib import Path

import numpy as np
from tvopt import costs, distributed_solvers, networks

from audit import Recorder

AGENTS = 3


class RecordedNetwork(networks.NoisyNetwork):
    """Records what `send` leaves in the buffer, which is what the receiver gets."""

    def __init__(self, recorder: Recorder, trial: int) -> None:
        super().__init__(1 - np.eye(AGENTS), noise_var=1.0)
        self.recorder, self.trial, self.iteration = recorder, trial, 0

    def consensus(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        self.iteration += 1
        return super().consensus(x, weights)

    def send(self, sender: int, receiver: int, packet: np.ndarray) -> None:
        super().send(sender, receiver, packet)
        if sender != receiver:
            arrived = self.buffer[receiver, sender]  # it may be a view; the recorder copies it
            self.recorder.message(self.trial, self.iteration, sender, receiver, "x", arrived)


def record(
    folder: Path, network: type[RecordedNetwork] = RecordedNetwork, trials: int = 300
) -> None:
    """Each agent's secret is the b of its cost ½‖x‖² + bᵀx."""
    rng = np.random.default_rng(0)
    with Recorder(folder) as recorder:
        for trial in range(trials):
            secrets = rng.normal(size=(AGENTS, 2, 1))
            for agent, b in enumerate(secrets):
                recorder.secret(trial, agent, b)
            cost = costs.SeparableCost([costs.Quadratic(np.eye(2), b) for b in secrets])
            distributed_solvers.dpgm(
                {"f": cost, "network": network(recorder, trial)}, 0.1, num_iter=5
            )


if __name__ == "__main__":
    record(Path("tvopt-log"))
