"""Whether a small problem gives the shifts of the neural network that it stands for."""

from dataclasses import replace

import numpy as np

from audit.loss.tolerances import NEARLY
from audit.replay.judging.judgement import Judgement
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import widest_pair
from mechanisms.errors import DivergedError, InputError
from reports.results import Doubt

_ITERATIONS = 3


def at_full_size(plain: Replayer, judged: Judgement) -> Judgement:
    """A few pairs are replayed on both, for the first iterations. Own noise is not compared."""
    if plain.full is None or judged.worst.epsilon in (None, float("inf")):
        return judged
    small, full = None, None
    if not judged.search.replayer.noise or not plain.diagnostics.draws:
        agent, squared = (
            plain.setting.network.position(judged.worst.pair.agent),
            judged.search.squared,
        )
        small, full = (
            _strength(each, agent, squared) for each in (plain, replace(plain, setting=plain.full))
        )
    if small and full and abs(full / small - 1) <= NEARLY:
        note = (
            f"The search ran in {plain.setting.problem.dimension} dimensions. In all "
            f"{plain.full.problem.dimension:,}, the first iterations have the same largest shifts."
        )
        return judged.noted(note)
    doubt = Doubt(cause="dimension")
    if not (small and full and full > small):
        judged = replace(judged, worst=judged.worst.without_figure(doubt))
    return judged.doubted(doubt)


def _strength(replayer: Replayer, agent: int, squared: bool) -> float | None:
    dimension = replayer.setting.problem.dimension
    replayer = replace(replayer, adversary=replace(replayer.adversary, taps="all"))
    lines = [np.eye(1, dimension, 0)[0], np.eye(1, dimension, dimension - 1)[0], np.ones(dimension)]
    length = min(replayer.iterations, _ITERATIONS)
    try:
        batches = (replayer.batch([widest_pair(replayer, agent, line)]) for line in lines)
        return max(float(replayer.explore(b, length).strengths(squared)[0]) for b in batches)
    except (InputError, DivergedError):
        return None
