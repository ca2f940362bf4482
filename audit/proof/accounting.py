"""From bounds on the shifts of a run's messages to a bound on its ε, its μ or its ρ.

A shift may depend on all that the observer saw before, and is bounded whatever that was. Each
message is then no more telling than one draw that is moved by the whole norm of its shift, and the
run is no more telling than those draws together.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.special import ndtri_exp

from audit.loss.families import Family, profile_of
from audit.loss.profiles import PrivacyProfile
from audit.loss.tolerances import NEGLIGIBLE, SUMMED
from audit.loss.transform import gaussian_epsilons
from audit.proof.observing import Release
from audit.proof.values.forms import SEVERAL, Atom, common_batch
from audit.proof.values.norms import blocks_of, gains_of, norms_of, through
from audit.proof.values.ranges import length, times, total

_ROOT = 1 + SUMMED / 10
"""More than a root or a special function errs by, and well within what counts as rounding."""
_INTERVALS = (1e-3, 1e-4, 2e-5)
"""Of dp-accounting's grid of losses. Each divides those before, so each gives less than they do."""
_MOST_KINDS, _MOST_POINTS = 24, 4_000_000


class Part(NamedTuple):
    """One draw that is moved by `size`, with the probability `rate`.

    If it is `replaced`, it is moved under both problems, in opposite directions. With `copies`,
    each of that many records moves it so, by a coin of its own. With a `family`, it is no such
    draw, but a step of that family and size.
    """

    gaussian: bool
    size: float
    rate: float = 1.0
    replaced: bool = False
    copies: int = 1
    family: Family | None = None

    def unsampled(self) -> "Part":
        """With every record in the batch."""
        if self.family:
            return self
        return Part(self.gaussian, times(self.size, self.copies * (2 if self.replaced else 1)))

    @property
    def profile(self) -> PrivacyProfile | None:
        """That of a step of a family."""
        return profile_of(self.family, self.size) if self.family else None


def parts_of(releases: Sequence[Release], targets: Sequence[int]) -> dict[int, list[Part]]:
    """With no credit for sampling. Gaussian shifts make one part together."""
    parts: dict[int, list[Part]] = {target: [] for target in targets}
    for gaussian in (True, False):
        own = [release for release in releases if (release.law == "gaussian") == gaussian]
        sizes, whole = defaultdict(list), _over_the_whole_run(own, gaussian)
        for release in own:
            for target, size in release.sizes.items():
                sizes[target].append(size)
        for target, each in sizes.items():
            together, most = (length if gaussian else total)(each), whole.get(target, math.inf)
            merged = gaussian or most * (1 + SUMMED) < together
            parts[target] += [
                Part(gaussian, s) for s in ([min(most, together)] if merged else each)
            ]
    return parts


def _over_the_whole_run(releases: Sequence[Release], gaussian: bool) -> dict[int, float]:
    """An atom that moves several messages cannot be at its worst for each of them."""
    seen: Counter[Atom] = Counter()
    for release in releases:
        seen.update({key[0] for entry in release.entries for key in entry.shift})
    if max(seen.values(), default=0) < 2:
        return {}
    forms = [entry.shift for release in releases for entry in release.entries]
    if not gaussian:
        return {target: norms.l1 for target, norms in norms_of(forms).items()}
    blocks = blocks_of(forms)
    owners, places, entries = list[int](), {}, []
    for number, (atom, block) in enumerate(blocks.items()):
        for (row, column), value in block.items():
            if (atom, column) not in places:
                places[atom, column] = len(owners)
                owners.append(number)
            entries.append((value, row, places[atom, column]))
    values, rows, columns = map(np.array, zip(*entries, strict=True))
    if not np.isfinite(values).all() or (np.bincount(rows) ** 2).sum() > _MOST_POINTS:
        return {}
    varies = any(key[2] for form in forms for key in form)
    shifts = sparse.csr_array((np.abs(values) if varies else values, (rows, columns)))
    return _by_overlaps(blocks, shifts, np.array(owners))


def _by_overlaps(
    blocks: Mapping[Atom, dict[tuple[int, int], float]],
    shifts: sparse.csr_array,
    owners: np.ndarray,
) -> dict[int, float]:
    """μ² ≤ Σ r_i ‖U_iᵀU_j‖ r_j. Each norm is bounded by the largest row and column sums."""
    gram = abs(shifts.T @ shifts) + (_ROOT - 1) * (abs(shifts).T @ abs(shifts))
    by_atom = (
        gram @ sparse.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))
    ).tocoo()
    pairs, place = np.unique(owners[by_atom.row] * len(blocks) + by_atom.col, return_inverse=True)
    np.maximum.at(sums := np.zeros(len(pairs)), place, by_atom.data)
    first, second = np.divmod(pairs, len(blocks))
    apart = sparse.csr_array((sums * (first != second), (first, second)), (len(blocks),) * 2)
    overlaps = apart.multiply(apart.T).sqrt()
    radii: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(blocks)))
    own = defaultdict(list)
    for number, (atom, block) in enumerate(blocks.items()):
        gains = gains_of(block)
        for target, radius in atom.radii.items():
            radii[target][number] = radius.l2
            own[target].append(through(gains, radius).l2)
    finite = {target: r for target, r in radii.items() if np.isfinite(r).all()}
    return {t: _ROOT * length([*own[t], math.sqrt(r @ overlaps @ r)]) for t, r in finite.items()}


def parts_by_batch(
    releases: Sequence[Release], target: int, rates: Mapping[int, float], replaced: bool
) -> dict[int, Part] | None:
    """One for each batch. None unless each message that the target moves comes from one batch.

    The shifts are those of a record against none. With `replaced`, each problem has its own record.
    """
    batches: dict[int, list[Release]] = defaultdict(list)
    for release in releases:
        if target in release.sizes:
            batches[common_batch(atom.batch for atom in release.atoms(target))].append(release)
    parts = {}
    for batch, own in batches.items():
        gaussian = own[0].law == "gaussian"
        if batch == SEVERAL or any((each.law == "gaussian") != gaussian for each in own):
            return None
        size = (length if gaussian else total)(each.sizes[target] for each in own)
        parts[batch] = Part(gaussian, size, rates[batch], replaced)
    return parts


def pure_cost(part: Part) -> float:
    """The ε of one part."""
    if profile := part.profile:
        return profile.pure
    if part.gaussian or part.rate == 1:
        return math.inf if part.gaussian else part.unsampled().size
    kept, rate = math.log1p(-part.rate), math.log(part.rate)
    if part.size < 1:
        added, removed = (math.log1p(part.rate * math.expm1(s * part.size)) for s in (1, -1))
    else:
        added, removed = (float(np.logaddexp(kept, rate + s * part.size)) for s in (1, -1))
    return _ROOT * part.copies * (added - removed if part.replaced else added)


def in_currency(parts: Sequence[Part], currency: Literal["mu", "rho"]) -> float:
    """Sampling lowers neither. A Laplace shift is nearest to a Gaussian one in total variation."""
    whole = [part.unsampled() for part in parts if not part.family]
    others = [profile for part in parts if (profile := part.profile)]
    if currency == "rho":
        each = [s * s / 2 if g or s < 1e-4 else s + math.expm1(-s) for g, s, *_ in whole]
        return times(_ROOT, total(each + [own.pure * math.tanh(own.pure / 2) for own in others]))
    each = [s if g else _mu_of_laplace(s) for g, s, *_ in whole]
    return times(_ROOT, length(each + [own.mu for own in others]))


def _mu_of_laplace(size: float) -> float:
    if size < 1e-4:  # where the quantile would lose its digits, this slope at 0 is just above it
        return math.sqrt(math.pi / 2) * size
    return -2 * float(ndtri_exp(-size / 2 - math.log(2)))


def epsilon_of(parts: Sequence[Part], dp_delta: float, goal: float | None = None) -> float:
    """A grid is made finer only while that may bring the figure down to the `goal`."""
    pure = total(map(pure_cost, parts))
    if not dp_delta or not parts:
        return pure
    best = min(pure, _gaussian_epsilon(in_currency(parts, "mu"), dp_delta))
    if all(part.gaussian and part.rate == 1 for part in parts) or dp_delta < 100 * NEGLIGIBLE:
        return best
    kinds = _few_kinds(
        [p if p.gaussian or (not p.replaced and p.copies == 1) else p.unsampled() for p in parts]
    )
    widest = max(_width(part) for part, _ in kinds)
    for interval in _INTERVALS:
        if (needed := max(widest * len(kinds), min(best, _reach(kinds))) / _MOST_POINTS) > interval:
            if best == math.inf > needed:  # a wide bound is better than none
                best = _composed(kinds, dp_delta, 10 * needed)
            break
        best, before = min(best, _composed(kinds, dp_delta, interval)), best
        settled = best > 0.99 * before and (goal is None or best > 1.01 * goal)
        if settled or (goal is not None and best <= goal * (1 + SUMMED)):
            break
    return best


def _width(part: Part) -> float:
    """That of the range of its losses."""
    if profile := part.profile:
        return 2 * profile.reach
    size = part.size * _counts(part)[-1]
    return size * (size + 20) if part.gaussian else 2 * size


def _gaussian_epsilon(mu: float, dp_delta: float) -> float:
    if mu > 1e3:  # this tail bound is then within 0.2%
        return times(_ROOT * mu, mu / 2 + math.sqrt(-2 * math.log(dp_delta)))
    return times(_ROOT, float(gaussian_epsilons(np.array([mu]), dp_delta)[0]) + 1e-13 * mu)


_Kinds = tuple[tuple[Part, int], ...]


def _few_kinds(parts: Sequence[Part]) -> _Kinds:
    """Each size is raised to the largest of its group. The groups are as tight as can be."""
    families = {family: n for n, family in enumerate(dict.fromkeys(p.family for p in parts))}
    ordered = sorted(
        parts, key=lambda p: (families[p.family], p.gaussian, p.rate, p.copies, -p.size)
    )
    ratio = SUMMED / 10
    smallest = 1e-6 * max(part.size for part in parts)
    while True:
        kinds: list[list[Part]] = []
        for part in ordered:
            head = kinds[-1][0] if kinds else None
            near = head and head.size <= max(part.size, smallest) * (1 + ratio)
            if head and near and head._replace(size=0) == part._replace(size=0):
                kinds[-1].append(part)
            else:
                kinds.append([part])
        if len(kinds) <= _MOST_KINDS or ratio > 1e6:
            return tuple((own[0], len(own)) for own in kinds)
        ratio = max(2 * ratio, 1e-3)


def _reach(kinds: _Kinds) -> float:
    """About how large a loss the grid must hold."""
    sizes = ((p.profile.reach if p.profile else p.size * p.copies, p.rate, n) for p, n in kinds)
    moments = (n * r * s * s * (1 if s > 1 else r * math.e) for s, r, n in sizes)
    return (variance := sum(moments)) + 20 * math.sqrt(variance)


def _counts(part: Part) -> list[int]:
    """The likely numbers of its records in a batch, and then all of them."""
    likely = int(scipy.stats.binom.isf(NEGLIGIBLE, part.copies, part.rate))
    return sorted({*range(likely + 1), part.copies})


@lru_cache(maxsize=64)
def _composed(kinds: _Kinds, dp_delta: float, interval: float) -> float:
    """By dp-accounting, whose privacy loss distributions round up."""
    from dp_accounting import NeighboringRelation  # it is slow to load
    from dp_accounting.pld import privacy_loss_distribution as pld

    def distribution(part: Part, copies: int) -> pld.PrivacyLossDistribution:
        keys = {"sampling_prob": part.rate, "value_discretization_interval": interval}
        if part.replaced:
            keys["neighboring_relation"] = NeighboringRelation.REPLACE_ONE
        make = pld.from_gaussian_mechanism if part.gaussian else pld.from_laplace_mechanism
        if profile := part.profile:
            one = profile.distribution(interval)
        elif part.copies == 1:
            one = make(1 / max(part.size, 1e-9), **keys)
        else:  # a number that is left out counts as the next one up
            counts = _counts(part)
            chances = -np.diff(scipy.stats.binom.sf([-1, *counts], part.copies, part.rate))
            one = pld.from_mixture_gaussian_mechanism(
                1 / max(part.size, 1e-9), counts, chances, value_discretization_interval=interval
            )
        return one.self_compose(copies) if copies > 1 else one

    with np.errstate(all="ignore"):
        whole = reduce(pld.PrivacyLossDistribution.compose, (distribution(*kind) for kind in kinds))
        return times(_ROOT, float(whole.get_epsilon_for_delta(dp_delta)))
