"""Which draws may still hide something. That is known only when the run has ended."""

from collections.abc import Sequence

from audit.proof.values.scalars import Scalar


class Secrecy:
    """Each attribute has a bit for each draw.

    Attributes:
        told: The observer is taken to know these.
        shown: It has seen a function of each of these alone.
    """

    def __init__(self) -> None:
        self.told = self.shown = self._claimed = self._twice = 0

    def claim(self, draws: int) -> None:
        """A credit rests on these. No draw can support two."""
        self._twice |= self._claimed & draws
        self._claimed |= draws

    def holds(self, draws: int, *, in_part: bool = False) -> bool:
        """Whether a credit stands. One that allows for what was `shown` needs only `in_part`."""
        return not draws & (self.told | self._twice | (0 if in_part else self.shown))

    def sharing_draws(self, values: Sequence[Scalar]) -> list[list[Scalar]]:
        """The values in groups, of which no two have a draw in common that is still secret."""
        groups: list[tuple[int, list[Scalar]]] = []
        used = 0
        for value in values:
            draws, members = value.draws & ~self.told, list[Scalar]()
            for group in [group for group in groups if group[0] & draws] if draws & used else ():
                groups.remove(group)
                draws, members = draws | group[0], members + group[1]
            groups.append((draws, [*members, value]))
            used |= draws
        return [members for _, members in groups]
