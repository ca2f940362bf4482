"""A run whose values are forms in all that is secret or random."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from audit.checks.reconstruction.forms import PRIME, Form, NotRationalError, residue
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.draws.declared import DECLARED, noisy_channel
from mechanisms.draws.handlers import scripting
from mechanisms.draws.site import Site, Units
from mechanisms.errors import InputError
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.randomness import stream
from mechanisms.simulation import Interruption, Process, Setting
from mechanisms.values import Values

Forms: TypeAlias = NDArray[Any]


class TooManyUnknowns(Interruption):
    """The test has reached its size."""


class ExactRun(Values):
    """One trial. Agent i's gradient is H_i x + b_i, in which the data b_i is unknown.

    Attributes:
        data: The numbers of the unknowns in each agent's b.
        drawn: Unknowns that an agent knows, with that agent. They are its start, data and draws.
        used_curvature: Whether a gradient was taken anywhere but at a point that everyone knows.
        is_rounded: Whether it sent fixed-point integers, which are taken here as exact.
    """

    def __init__(self, mechanism: Mechanism, setting: Setting, dimension: int, most: int) -> None:
        self._most, self.unknowns = most, 0
        self._values = stream(0, "point").integers(1, PRIME, most).tolist()
        self.drawn: list[tuple[int, Form]] = []
        self.used_curvature = self.is_rounded = False
        self._agents = agents = np.arange(setting.network.size)
        self._intercept = self._fresh(agents, (1, len(agents), dimension))
        self._other_records: Forms | None = None
        self.data = np.arange(len(agents) * dimension).reshape(-1, dimension)
        # Any curvature that is not special gives the same ranks.
        self._curvature = stream(0, "curvature").uniform(1, 3, self.data.shape).round(4)
        self.process = Process(
            mechanism,
            replace(setting, network=cast(Network, _ExactNetwork(setting.network))),
            start=self._fresh(agents, self._intercept.shape),
            gradient=self._gradient,
            batches=self._record_gradients,
            channel=noisy_channel(rng := stream(0, "scripted")),
            rng=rng,
            handlers=[scripting(self._unknowns_for)],
            values=self,
        )

    def _fresh(self, owners: Integers | None, shape: tuple[int, ...]) -> Forms:
        forms = np.empty(shape, dtype=object)
        if self.unknowns + forms.size > self._most:
            raise TooManyUnknowns
        for place in np.ndindex(shape):
            forms[place] = form = Form.unknown(self.unknowns, self._values[self.unknowns])
            self.unknowns += 1
            if owners is not None:
                self.drawn.append((int(owners[place[1]]), form))
        return forms

    def _unknowns_for(self, site: Site) -> Units:
        """A draw from a continuous distribution is one more unknown."""
        if site.law is None and site.sampler != DECLARED:
            raise NotRationalError
        return partial(self._fresh, site.owners) if np.any(site.parameters.scale) else np.zeros

    def _gradient(self, x: Forms) -> Forms:
        self.used_curvature |= any(isinstance(entry, Form) for entry in x.flat)
        return np.asarray(self._intercept + self._curvature * x)

    def _record_gradients(self, x: Forms, rate: float, slots: int) -> Forms:
        """All but the first are unknowns, and that one makes up the agent's gradient."""
        if rate < 1:
            raise InputError("a batch that is sampled in secret gives no equation")
        if self._other_records is None:
            self._other_records = self._fresh(self._agents, (*x.shape[:2], slots - 1, x.shape[2]))
        first = self._gradient(x) - self._other_records.sum(axis=2)
        return np.concatenate([first[:, :, None], self._other_records], axis=2)

    def start(self, values: Forms) -> Forms:
        return values

    def checked(self, what: str, values: Any, *_: object) -> Forms:
        return np.array(values, dtype=object)

    def cast(self, values: Forms, dtype: type) -> Forms:
        self.is_rounded = True
        return values

    def minimize(self, gradient: Callable[[Array], Array], linear: Forms, weight: Array) -> Forms:
        self.used_curvature = True
        return np.asarray(-(self._intercept + linear) / (self._curvature + weight))


class _ExactNetwork:
    """The network, with its sums taken on forms. W's rows sum to exactly 1."""

    def __init__(self, network: Network) -> None:
        self._network = network
        own = np.ones(network.size, dtype=np.int64)
        np.subtract.at(own, network.receivers, list(map(residue, network.link_weights.tolist())))
        self._own = (own % PRIME).tolist()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)

    def mix(self, values: Forms) -> Forms:
        heard = self._network.link_weights[:, None] * values[:, self._network.senders]
        return np.asarray(self.self_weighted(values) + self.sum_received(heard))

    def self_weighted(self, values: Forms) -> Forms:
        scaled = np.array(self._network.self_weights[:, None] * values, dtype=object)
        for place, entry in np.ndenumerate(values):
            if isinstance(entry, Form):
                scaled[place] = entry.times(self._own[place[1]])
        return scaled

    def sum_received(self, values: Forms) -> Forms:
        return self._gathered(values, self._network.receivers)

    def sum_sent(self, values: Forms) -> Forms:
        return self._gathered(values, self._network.senders)

    def sum_over(self, links: Mask, values: Forms) -> Forms:
        network = self._network
        return self._gathered(values[:, network.senders[links]], network.receivers[links])

    def _gathered(self, values: Forms, agents: Integers) -> Forms:
        totals = np.zeros((1, self._network.size, values.shape[2]), dtype=object)
        np.add.at(totals[0], agents, np.asarray(values[0], dtype=object))
        return totals
