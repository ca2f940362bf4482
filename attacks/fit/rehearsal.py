"""The adversary's own simulation, in which it knows the truth."""

from collections.abc import Iterator
from dataclasses import replace

from attacks.view import Listener, Observation, View, own_data
from mechanisms.arrays import Array
from mechanisms.problems.problem import Costs
from mechanisms.randomness import derive_seed
from mechanisms.simulation import launch
from mechanisms.trace import Step


class Rehearsal:
    """A run on costs that it drew itself. Every block of trials has the same one.

    Attributes:
        view: What it would know at the start of that run.
    """

    def __init__(self, view: View, costs: Costs, start: Array) -> None:
        own_costs, own_start = own_data(view.adversary, view.network, costs, start)
        self.view = replace(view, own_costs=own_costs, own_start=own_start, observations=iter(()))
        seed = derive_seed(view.seed, "rehearsal")
        self._process = launch(view.mechanism, view.setting, costs, start, seed)

    def steps(self, count: int) -> Iterator[tuple[Step, Observation]]:
        """The next iterations, each as it was and as it would be heard."""
        listener = Listener(self.view.adversary, self.view.network)
        for _ in range(count):
            yield (step := self._process.advance()), listener.observe(step)
