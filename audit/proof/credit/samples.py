"""Credit for secret sampling: by a coin for each, by a sample of a fixed size, or by epochs.

Each needs a record, or an agent, whose removal makes its part exactly zero.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cache, partial

from audit.loss.profiles import SLACK
from audit.proof.cases.conditions import Among, UnfollowedError, chance_of, constant_of
from audit.proof.cases.expansion import Case, Table, joined
from audit.proof.credit.frontier import ToFrontier
from audit.proof.credit.secrecy import Secrecy
from audit.proof.rules.permuting import unordered
from audit.proof.values.forms import UNSAMPLED, Atom, Norms, Radii, atoms_in, gravest, targets_of
from audit.proof.values.norms import norms_of
from audit.proof.values.origins import Permutation, Place
from audit.proof.values.scalars import CLOCK, Cell, Scalar, common_vanishing, scalars_among
from audit.proof.values.steps import ONE


@dataclass
class Batch:
    """What one draw, or one permutation, decides.

    Attributes:
        coins: The cases of each number by which it multiplies a target's part.
        owners: The target of each draw, or of each entry of the permutation.
        is_fixed: Whether one target's being in it leaves another out.
        is_relabelled: Whether its targets stand for the positions of a permutation.
        is_spoilt: Whether it was used in a way that earns no credit for its secrecy.
    """

    number: int
    draws: int
    is_fixed: bool
    coins: list[list[Case]] = field(default_factory=list)
    owners: dict[Hashable, int] = field(default_factory=dict)
    is_relabelled: bool = False
    is_spoilt: bool = False


class Samples:
    """`rates` is the run's own table of batches, in which each new one gets a number."""

    def __init__(self, rates: dict[int, float], secrecy: Secrecy) -> None:
        self._rates, self._secrecy = rates, secrecy
        self.batches: dict[Hashable, Batch] = {}
        self._shown: dict[Hashable, list[list[Case]]] = defaultdict(list)
        self._sampled: dict[tuple[Atom, int], Atom] = {}

    def _of_one_draw(self, number: Scalar) -> tuple[Hashable, list[Case]] | None:
        """The one draw that decides a number, and its value in each case."""
        expansion = ToFrontier(self._secrecy.told)
        try:
            joint = expansion.spelt_out(expansion.joint([number]))
        except UnfollowedError:
            return None
        draws = {key for given, _ in joint for key in given}
        if len(draws) != 1 or any(constant_of(value) is None for _, (value,) in joint):
            return None
        return draws.pop(), [Case(given, value) for given, (value,) in joint]

    def show(self, number: Scalar) -> bool:
        """The observer sees this number. True if that only narrows down one draw."""
        if (found := self._of_one_draw(number)) is None or _order_of(found[0]):
            return False
        self._shown[found[0]].append(found[1])
        self._secrecy.shown |= number.draws
        return True

    def _batch(self, key: Hashable, draws: int) -> Batch:
        if key not in self.batches:
            self.batches[key] = Batch(len(self._rates), draws, isinstance(key, Permutation))
            self._rates[len(self._rates)] = 1.0
            self._secrecy.claim(draws)
        return self.batches[key]

    def gate(self, product: Scalar, coin: Scalar, part: Scalar) -> bool:
        """Make `product`, which is a coin times one target's part, that of a sampled batch."""
        atoms = atoms_in([part.shift])
        if part.noise or part.undefined or targets_of(atoms) != {part.vanishes}:
            return False
        if coin.differs or (found := self._of_one_draw(coin)) is None:
            return False
        (draw, cases), target = found, min(targets_of(atoms))
        known = self.batches.get(key := _order_of(draw) or draw)
        if any(atom.batch not in (UNSAMPLED, known and known.number) for atom in atoms):
            return False
        batch = self._batch(key, coin.draws)
        batch.coins.append(cases)
        batch.is_spoilt |= batch.is_relabelled or batch.owners.setdefault(draw, target) != target
        for atom in atoms:
            own = replace(atom, bound=partial(getattr, atom, "radii"), batch=batch.number)
            self._sampled.setdefault((atom, batch.number), atom if atom.batch else own)
        terms = product.shift.items()
        product.shift = {(self._sampled[a, batch.number], n, u): c for (a, n, u), c in terms}
        product.draws, product.link = part.draws, None
        return True

    def relabelled(self, order: Permutation, rows: list[list[Cell]]) -> list[list[Cell]] | None:
        """Where each row is one target's, a target now stands for the record at its position."""
        numbers = [scalars_among(row) for row in rows]
        forms = [[c.refresh().shift if isinstance(c, Scalar) else {} for c in row] for row in rows]
        atoms = [atoms_in(own) for own in forms]
        targets = [min(own) for own in map(targets_of, atoms) if len(own) == 1]
        if len(set(targets)) != len(rows) or any(n.noise for own in numbers for n in own):
            return None
        known = self.batches.get(order)
        if any(atom.batch != UNSAMPLED for own in atoms for atom in own) or (
            known and (known.coins or list(known.owners.values()) != targets)
        ):
            return None
        batch = self._batch(order, order.draws)
        batch.owners, batch.is_relabelled = dict(enumerate(targets)), True
        vanish = all(common_vanishing(row) == t for row, t in zip(rows, targets, strict=True))
        batch.is_spoilt |= not vanish

        @cache
        def largest() -> Norms:
            each = [norms_of(own)[target] for own, target in zip(forms, targets, strict=True)]
            return Norms(*map(max, zip(*each, strict=True)))

        def radii(target: int) -> Radii:
            return {target: largest()}

        blame, results = gravest(atom.blame for own in atoms for atom in own), unordered(rows)
        for target, row in zip(targets, results, strict=True):
            own = frozenset([target])
            atom = Atom(partial(radii, target), own, CLOCK.iteration, batch.number, blame)
            for column, result in enumerate(row):
                result.shift, result.vanishes = (
                    {(atom, column, ()): ONE},
                    target if vanish else None,
                )
        return [list(row) for row in results]

    def rate_of(self, batch: Batch) -> float:
        """The most that the chance of being in it can be, given what the observer was shown."""
        if batch.is_spoilt or not self._secrecy.holds(batch.draws, in_part=not batch.is_fixed):
            return 1.0
        if batch.is_fixed:
            return _fixed_rate(batch)
        (draw,) = batch.owners
        try:
            joint = joined([*batch.coins, *self._shown[draw]])
        except UnfollowedError:
            return 1.0
        cells: dict[tuple[object, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for given, values in joint:
            shown = tuple(map(constant_of, values[len(batch.coins) :]))
            cells[shown][any(values[: len(batch.coins)])] += chance_of(given)
        rates = (inside / (outside + inside) for outside, inside in cells.values() if inside)
        return min(SLACK * max(rates, default=1.0), 1.0)


def _order_of(draw: Hashable) -> Permutation | None:
    return draw.name.order if isinstance(draw, Table) and isinstance(draw.name, Place) else None


def _fixed_rate(batch: Batch) -> float:
    """Every target must have its own entry of the permutation, and be in for the same values."""
    inside: dict[Hashable, set[int]] = defaultdict(set)
    for cases in batch.coins:
        for given, value in cases:
            ((draw, among),) = given.items()
            inside[draw] |= among.outcomes if value and isinstance(among, Among) else set()
    alike = len({frozenset(own) for own in inside.values()}) == 1
    if not alike or len(set(batch.owners.values())) < len(batch.owners):
        return 1.0
    draw, outcomes = inside.popitem()
    order = _order_of(draw)
    return SLACK * len(outcomes) / order.size if order else 1.0
