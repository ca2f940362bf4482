"""The shadow attack on Algorithm 1, with no need of shadow runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

from attacks.attack import Guess, runs
from attacks.neighbourhood import hears_neighbourhood
from attacks.paper.descent import Algorithm1Step
from attacks.shadow.attack import Shadow
from attacks.view import View
from mechanisms import Algorithm1


@dataclass(frozen=True)
class Algorithm1Shadow(Algorithm1Step):
    """What `Shadow` finds when it hears all that the target hears, up to its scale.

    Its z(k+1) would be z̄(k) − α_k y(k), so the gap from that is the paper's own guess.
    """

    name: ClassVar[str] = "shadow"

    def applies(self, view: View) -> bool:
        return runs(view, Algorithm1) and hears_neighbourhood(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        return islice(super().guess(view), Shadow.horizon - 1)
