"""A program with marks, as the source of an experiment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from audit.scripts.balls import Ball
from audit.scripts.discovery import Script
from audit.scripts.views import Observer
from audit.sources.program import Program
from mechanisms.errors import InputError
from mechanisms.networks.network import Network


@dataclass(frozen=True, eq=False)
class MarkedProgram(Program):
    """Its claim is judged against each of its `observers`."""

    script: Script
    observers: Sequence[Observer]

    @property
    def network(self) -> Network:
        return self.script.network

    def seen_as(
        self, function: Callable[[Any], object], pairs: Sequence[tuple[Any, Any]], around: Any
    ) -> Program:
        """A plain program with the same settings, which has a ball only if it has a centre."""
        spec = self.spec.model_copy(update={"bound": None} if around is None else {})
        sizes: dict[str, Any] = {"trials": 1, "iterations": 1, "seed": self.seed, "width": 1}
        return Program(function, pairs, around, spec, None, **sizes)

    def ball_for(self, observer: Observer | None, target: str | None = None) -> Ball | None:
        """Its ball, if it has one. In it the target's data moves, or else any but the members'.

        Raises:
            InputError: That needs an input with an entry for each agent.
        """
        spec, entries = self.spec, self.script.entries
        if spec.bound is None:
            return None
        members, target = observer.members if observer else frozenset(), target or spec.target
        if target is None and not members:
            return Ball(self.around, spec.bound, spec.norm)
        agents = [target] if target else [agent for agent in entries if agent not in members]
        if not agents or not entries.keys() >= set(agents):
            raise InputError(
                "a ball for one target, a coalition or the ε map needs an input with an entry for "
                "each agent: a list or an array in the order of their numbers, or a dictionary by "
                "their labels. Or give pairs"
            )
        return Ball(self.around, spec.bound, spec.norm, [entries[agent] for agent in agents])
