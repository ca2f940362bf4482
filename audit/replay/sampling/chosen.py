"""Problems whose batches are chosen, trial by trial and gradient by gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from audit.replay.batches import Oracle, ProblemPairs, RecordOracle, filled
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import gradients_of
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Integers


class ChosenBatches(ProblemPairs):
    """A linear pair in each trial. No agent but its own has a gradient.

    `counts` takes the number of a gradient. It gives three rows, which say for each trial how many
    copies the batch holds: of P's record, of P′'s, and of the agent's others. Those are the batches
    of the side that is called adjacent. The other side's are empty.
    """

    def __init__(
        self, replayer: Replayer, pairs: Sequence[Pair], counts: Callable[[int], Integers]
    ) -> None:
        self.setting, self._counts = replayer.setting, counts
        network = replayer.setting.network
        agents = np.array([network.position(pair.agent) for pair in pairs])
        own = (np.arange(network.size) == agents[:, None])[..., None]
        known = {id(pair): gradients_of(replayer, pair) for pair in pairs}
        self._gradients = own * np.stack([known[id(pair)] for pair in pairs], axis=1)[:, :, None]
        self._slots = np.array([pair.replaced.slot or 0 for pair in pairs])
        self.start = np.zeros(self._gradients.shape[1:])
        self.perturbations = self.base_size = None

    def oracle(self, adjacent: bool) -> Oracle:
        """The sum over the batch."""
        return lambda x, taken: np.einsum(
            "kt,ktap->tap", self._counts(taken) * adjacent, self._gradients
        )

    def record_oracle(self, adjacent: bool) -> RecordOracle:
        """The batch."""
        return lambda x, taken, slots: filled(
            slots,
            self._slots,
            list(zip(self._gradients, self._counts(taken) * adjacent, strict=True)),
        )


@dataclass(frozen=True)
class Calls:
    """The gradients that a run takes.

    Attributes:
        rates, copies: For each, the sampling rate, and how many of its records differ.
        done: For each iteration, how many have been taken by its end.
    """

    rates: Array
    copies: Integers
    done: Integers


def calls_of(replayer: Replayer, pair: Pair, adjacent: bool = False) -> Calls:
    """From one run with no noise. A gradient of the whole cost has a rate of 1."""
    problems, done = replayer.batch([pair]), []
    process = replayer.process(problems, adjacent, replayer.seed, lambda sent: sent.mean)
    for _ in range(replayer.iterations):
        process.advance()
        done.append(process.log.gradients)
    rates, setting = process.log.rates, replayer.setting
    copies = setting.differing_records[setting.network.position(pair.agent)]
    return Calls(
        np.array([rates.get(call, 1.0) for call in range(done[-1])]),
        np.array([copies if call in rates else 1 for call in range(done[-1])]),
        np.array(done),
    )
