"""A traced run's bounds, as the judge, the reader and the search each need them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from audit.loss.families import FixedSample, Shuffled, ShuffledBit
from audit.loss.tolerances import SUMMED
from audit.loss.verdict import Budget, Ceiling
from audit.proof.credit.crediting import CreditedRun
from audit.proof.observing import Leak, Release
from audit.proof.proving import Bounds, TargetBound
from audit.proof.values.forms import Blame, gravest
from audit.proof.values.norms import blocks_of, dense
from audit.replay.ledger import still_growing
from audit.replay.search.leads import Leads
from reports.results import Doubt, Proof, ProofRow
from reports.wording import number

_MOST_THRESHOLDS, _RELEASES_FOR_A_DIRECTION = 8, 50
_SHORT_RUN, _REST = 200, 1e-3
_LEAKS = {
    "no noise": "depends on it, and has no noise left that a proof can use",
    "scale": "is divided by, or has a noise scale with, a public value that can be zero",
    "factor": "holds it times a public value that can be of any size",
    "unclipped": "holds a gradient that no clipping bounds",
    "no message": "holds what its sender has from another agent by no message",
}


def ceiling_of(bounds: Bounds, budget: Budget) -> Ceiling:
    """For the target who costs most."""
    if (worst := bounds.worst) is None:
        return Ceiling(obstacle=bounds.obstacle)
    doubts = [_doubt(each) for each in _above(bounds, budget)]
    doubt = next(filter(None, doubts), None)
    if worst.figure == math.inf:
        return Ceiling(obstacle=_in_words(worst), doubt=doubt)
    return Ceiling(worst.epsilon, worst.figure, None, doubt, _proof(worst, budget))


def _above(bounds: Bounds, budget: Budget) -> Iterator[TargetBound]:
    """The targets for which the claim is not proved."""
    claimed = (budget.currency.claimed if budget.currency else budget.epsilon) or 0.0
    return (each for each in bounds.by_target.values() if each.figure > claimed * (1 + SUMMED))


def _moved(bound: TargetBound) -> list[Release]:
    return [release for release in bound.run.releases if bound.target in release.sizes]


def _first_blame(bound: TargetBound) -> tuple[Blame | None, int]:
    """The step that explains a bound best, and the iteration in which it first shows."""
    if leak := bound.leak:
        return leak.blame, leak.iteration
    for release in _moved(bound):
        blame = gravest(atom.blame for atom in release.atoms(bound.target))
        if blame and blame.kind == "jump":
            return blame, release.iteration
    return None, 0


def _doubt(bound: TargetBound) -> Doubt | None:
    blame, _ = _first_blame(bound)
    if blame and blame.kind == "jump":
        return Doubt(
            cause="jump", detail=f"{blame.operation} at {blame.line}", figure=bound.epsilon
        )
    if bound.leak and not blame:
        return Doubt(cause="no-bound", detail=_leak_in_words(bound.leak), figure=math.inf)
    return None


def _leak_in_words(leak: Leak) -> str:
    return f"{leak.name} of iteration {leak.iteration}, at {leak.line}, {_LEAKS[leak.cause]}"


def _in_words(bound: TargetBound) -> str:
    if (leak := bound.leak) is None:
        return "its bound is too large to compute"
    if leak.blame:
        return f"there is no bound on what {leak.blame.operation} at {leak.blame.line} gives"
    return f"nothing bounds the secret, because {_leak_in_words(leak)}"


def _proof(bound: TargetBound, budget: Budget) -> Proof:
    run, rows = bound.run, []
    spent = np.zeros(run.replayer.iterations)
    for release in _moved(bound):
        own = [e for e in release.entries if any(bound.target in key[0].targets for key in e.shift)]
        noise, cost = min(entry.scale for entry in own), release.sizes[bound.target]
        spent[release.iteration - 1] += cost * cost if release.law == "gaussian" else cost
        rows.append(
            ProofRow(
                iteration=release.iteration,
                message=release.name,
                law=release.law,
                sensitivity=cost * noise,
                noise=noise,
                relative=any(entry.varies for entry in own),
                cost=cost,
            )
        )
    composition = _composition(bound, budget, rows)
    for seen, part in bound.others:
        spent[seen.iteration - 1] += part.size
        rows.append(
            ProofRow(
                iteration=seen.iteration,
                message=seen.name,
                law="other",
                sensitivity=part.size,
                noise=1.0,
                cost=part.size,
                measure=part.family.measure if part.family else "scales of nearly Gaussian noise",
            )
        )
    return Proof(
        agent=run.replayer.setting.network.labels[bound.agent],
        rows=rows,
        composition=composition,
        any_curvature=not run.costs.uses_curvature,
        still_growing=still_growing(spent),
    )


def _composition(bound: TargetBound, budget: Budget, rows: list[ProofRow]) -> str:
    if not (rows or bound.others):
        return "The secret moves nothing that the observer sees."
    sentences = []
    for gaussian in (True, False):
        costs = [row.cost for row in rows if (row.law == "gaussian") == gaussian]
        sizes = [p.size for p in bound.parts if p.gaussian == gaussian and not p.family]
        if not costs:
            continue
        each, whole = (math.hypot(*own) if gaussian else sum(own) for own in (costs, sizes))
        how = (
            "The root of the sum of the squared Gaussian costs"
            if gaussian
            else "The sum of the costs"
        )
        sentences.append(f"{how} is {number(each, 6)}.")
        if whole < each * (1 - 1e-6) and not isinstance(bound.run, CreditedRun):
            sentences.append(
                f"No change of a gradient is the worst for all those messages at once, which "
                f"lowers that to {number(whole, 6)}."
            )
    if any(part.replaced for part in bound.parts):
        sentences.append("Each is for a record against none, and both problems have such a record.")
    if bound.records > 1:
        sentences.append(
            f"That is for one of the person's {bound.records:,} records, whose shifts add up."
        )
    if rates := sorted({part.rate for part in bound.parts if part.rate < 1}):
        shown = " or ".join(map(number, rates[:3]))
        sentences.append(f"A cost arises only if the secret is in the batch, at a rate of {shown}.")
    if fixed := [p.family.rate for p in bound.parts if isinstance(p.family, FixedSample)]:
        sentences.append(
            f"A secret sample holds a share of {number(max(fixed))}. One member can take another's "
            "place in it, which doubles each cost."
        )
    if any(isinstance(part.family, Shuffled | ShuffledBit) for part in bound.parts):
        sentences.append("In each shuffle, the report hides among those that are drawn like it.")
    if bound.others:
        sentences.append(
            "Steps with other randomness are composed by their privacy loss distributions, each "
            "rounded up."
        )
    at = f" at dp_delta = {number(budget.dp_delta)}" if budget.dp_delta else ""
    own = (
        f"{'μ' if budget.currency.name == 'mu' else 'ρ'} ≤ {number(bound.figure, 6)}, and "
        if budget.currency
        else ""
    )
    return " ".join([*sentences, f"That gives {own}ε ≤ {number(bound.epsilon, 6)}{at}."])


def leads_from(bounds: Bounds, budget: Budget) -> Leads:
    """Where a pair may be found that comes near the bound."""
    if (worst := bounds.worst) is None:
        return Leads()
    strength = max(_strength(each, budget.dp_delta > 0) for each in bounds.by_target.values())
    if budget.epsilon is not None and next(_above(bounds, budget), None) is None:
        proved = Leads(strength, True, worst.agent, _directions(worst), bends=worst.run.bends)
        return replace(proved, ceiling=worst.epsilon, horizon=horizon_of(bounds))
    run, (blame, iteration) = worst.run, _first_blame(worst)
    atoms = [atom for release in _moved(worst) for atom in release.atoms(worst.target)]
    sizes = sorted({abs(place) for place in run.thresholds if 0 < abs(place) < 1e30})
    jumps = bool(blame and blame.kind == "jump")
    return Leads(
        strength,
        agent=worst.agent,
        directions=_directions(worst),
        thresholds=sizes[:: len(sizes) // _MOST_THRESHOLDS + 1] if jumps else (),
        jump=iteration if jumps else 0,
        leak=worst.leak.iteration if worst.leak else 0,
        bends=run.bends,
        joins=run.bends and any(len(atom.targets) > run.costs.slots for atom in atoms),
        curvature=run.costs.uses_curvature,
        reshapes=run.told and run.costs.uses_curvature,
        ceiling=worst.epsilon,
        horizon=horizon_of(bounds),
    )


def horizon_of(bounds: Bounds) -> int | None:
    """After these iterations, no target's shifts add more than a thousandth to their sum."""
    ends = [0]
    for bound in bounds.by_target.values():
        iterations, moved = bound.run.replayer.iterations, _moved(bound)
        if iterations <= _SHORT_RUN or bound.figure == math.inf or bound.others:
            return None
        sums = np.cumsum([release.sizes[bound.target] for release in moved])
        ends += [moved[np.searchsorted(sums, (1 - _REST) * sums[-1])].iteration] if moved else []
    return max(*ends, _SHORT_RUN) if bounds.by_target and max(ends) < iterations else None


def _strength(bound: TargetBound, squared: bool) -> float:
    sizes = [part.unsampled().size for part in bound.parts]
    if bound.leak or any(part.family for part in bound.parts):
        return math.inf
    return math.hypot(*sizes) if squared else sum(sizes)


def _directions(bound: TargetBound) -> list[list[float]]:
    """The top singular vector of the atoms' blocks, and the weights that suit a sum of shifts."""
    dimension, releases = bound.run.replayer.setting.problem.dimension, _moved(bound)
    forms = [
        entry.shift for release in releases[:_RELEASES_FOR_A_DIRECTION] for entry in release.entries
    ]
    blocks = [dense(own) for atom, own in blocks_of(forms).items() if bound.target in atom.targets]
    blocks = [own for own in blocks if own.shape[1] == dimension and np.isfinite(own).all()]
    if not blocks:
        return [np.eye(1, dimension)[0].tolist()]
    shifts = np.vstack(blocks)
    top = np.linalg.svd(shifts / np.abs(shifts).max(), full_matrices=False)[2][0]
    top *= np.sign(top[np.argmax(np.abs(top))])
    summed = shifts.T @ np.sign(shifts @ top)
    axis = np.eye(1, dimension, int(np.argmax(np.abs(shifts).sum(axis=0))))[0]
    return [(way / np.abs(way).max() + 0.0).round(12).tolist() for way in (top, summed, axis)]
