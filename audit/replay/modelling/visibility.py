"""Whether the observer is shown a draw that is not noise, such as a choice of links."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from audit.replay.batches import Probe, ProblemPairs
from audit.replay.gaps import Comparison
from audit.replay.lockstep import Lockstep
from audit.replay.noise.script import BOUNDED, Realization
from audit.replay.replayer import Replayer, hidden_channel
from audit.scenarios.pair import Pair
from mechanisms.arrays import Mask
from mechanisms.draws.declared import noisy_channel
from mechanisms.randomness import stream

_MOST_ROWS, _MOST_STEPS, _SOON = 8, 64, 2
"""The rows and the steps that are tried, and the iterations in which a draw must show."""
_LADDER = np.linspace(-0.9, 0.9, 10).tolist()
_OFF_CENTRE = 0.499
"""A step is split here, since an extreme of exactly 0 stands for a random draw."""
_Entries = dict[tuple[int, int], Mask]
"""For an iteration and a message's place in it, some of that message's entries."""


def hidden_site(replayer: Replayer) -> str | None:
    """A site whose draws are not noise, and that the observer may not know when they matter.

    It knows them if it hears every link, and other draws there first change the links or entries
    that have no noise. No cost may move those entries, or the draws could be what hides it.
    """
    model, setting = replayer.noise, replayer.setting
    assert model is not None
    sites = model.script.lines(noise=False)
    if not sites or replayer.adversary.taps != "all":
        return next(iter(sites), None)
    shape = 8, setting.network.size, setting.problem.dimension
    sizes = setting.delta * 10.0 ** np.arange(shape[0])[:, None, None]
    gradient, change = sizes * stream(replayer.seed, "visibility").normal(size=(2, *shape))
    probe = Probe(setting, gradient, change)
    secret = _bare_entries(replayer.lockstep(probe).compare(replayer.iterations))[0]
    for site in sites:
        for extreme in (0, -1, 1):  # a rare outcome shows only when it is forced
            chosen = replace(model.script.realization, redrawn=site, extreme=extreme)
            redrawn = _redrawn(replayer, chosen, probe)
            moved, shown_first = _bare_entries(redrawn.compare(replayer.iterations))
            if shown_first is not None:
                break
        if not shown_first or any(
            (moved[key] & secret[key]).any() for key in moved.keys() & secret
        ):
            return site
        if _is_partly_hidden(replayer, site, probe):
            return site
    return None


def _is_partly_hidden(replayer: Replayer, site: str, probe: ProblemPairs) -> bool:
    """Whether two outcomes of a draw move the noisy entries apart, and are shown alike.

    Each row is tried from end to end. Then all together: from each end, and in ever shorter steps.
    """
    model = replayer.noise
    assert model is not None
    own = [draw for draw in model.script.draws if draw.line == site]
    if own[0].sampler not in BOUNDED:
        return False
    base, length = replace(model.script.realization, redrawn=site), own[0].iteration + _SOON
    count = own[0].shape[1] if own[0].shape[1:] else 0
    rows = range(0, count, max(count // _MOST_ROWS, 1))
    steps: list[tuple[float, float, int | None]] = [(-1.0, 1.0, row) for row in [None, *rows]]
    steps += [(end, rung, None) for end in (-1.0, 1.0) for rung in _LADDER]
    for low, high, row in islice(steps, _MOST_STEPS):
        first, second = (replace(base, extreme=end, row=row) for end in (low, high))
        runs = _redrawn(_under(replayer, first), second, probe)
        differing = (
            each
            for each in runs.compare(min(length, replayer.iterations))
            if each.fork or each.gaps
        )
        if (shown := _bare_entries(islice(differing, 1))[1]) is False:
            return True
        if shown and row is None and high not in _LADDER:
            middle = low + (high - low) * _OFF_CENTRE
            steps += [(low, middle, None), (middle, high, None)]
    return False


def _under(replayer: Replayer, chosen: Realization) -> Replayer:
    model = replayer.noise
    assert model is not None
    return replace(replayer, noise=replace(model, script=replace(model.script, realization=chosen)))


def is_idle(replayer: Replayer, pair: Pair) -> bool:
    """Whether the draws that are not noise move no message of this pair, even at their extremes."""
    batch = replayer.batch([pair])
    others = [Realization(replayer.seed + 1, extreme) for extreme in (-1, 0, 1)]
    runs = (
        _redrawn(replayer, chosen, batch, adjacent).compare(replayer.iterations)
        for chosen in others
        for adjacent in (False, True)
    )
    return not any(step.fork or step.gaps for run in runs for step in run)


def _redrawn(
    ours: Replayer, chosen: Realization, probe: ProblemPairs, adjacent: bool = False
) -> Lockstep:
    """P against P with other choices, or P′ against P′ if `adjacent`."""
    theirs, seed = _under(ours, chosen), ours.seed
    channel = ours.observer.channel(noisy_channel(stream(seed, "noise")), hidden_channel(seed))
    return Lockstep(
        ours.process(probe, adjacent, seed, channel),
        lambda held: theirs.process(probe, adjacent, seed, held),
        probe,
        ours.observer,
        hidden=hidden_channel(seed),
    )


def _bare_entries(comparisons: Iterable[Comparison]) -> tuple[_Entries, bool | None]:
    """The observed entries that move and have no noise.

    Also whether the first iteration that differs at all has such an entry, or other links. That is
    None if nothing differs.
    """
    entries: _Entries = {}
    first: bool | None = None
    for comparison in comparisons:
        gaps = [gap for gap in comparison.gaps if gap.observed and gap.distance.any()]
        for gap in gaps:
            if (bare := ((gap.distance > 0) & (gap.scale == 0)).any(axis=0)).any():
                key = comparison.iteration, gap.place
                entries.setdefault(key, np.zeros(gap.sent.mean.shape[1:], dtype=bool))[
                    gap.rows
                ] |= bare
        if first is None and (gaps or comparison.fork):
            first = bool(entries or comparison.fork)
    return entries, first
