"""The target's secrets, lined up with the trials and iterations of a log."""

from dataclasses import dataclass

import numpy as np

from audit.io.tables.spellings import natural
from audit.scenarios.scenario import FEWEST_TRIALS
from audit.sources.logs.reading import Log
from mechanisms.arrays import Array
from mechanisms.errors import InputError
from mechanisms.randomness import stream
from reports.results import SecretKind


@dataclass(frozen=True)
class Truth:
    """The target's secret in each trial of `log`: by iteration from 1, or under None if fixed."""

    log: Log
    secrets: dict[int | None, Array]
    notes: list[str]

    @property
    def kind(self) -> SecretKind:
        """A secret that stays the same is called data, and one that changes a gradient."""
        return "data" if None in self.secrets else "gradient"


def read_truth(log: Log, secrets: Log, agent: str, seed: int) -> Truth:
    """A trial that has a secret and no message counts as one in which nothing was sent."""
    notes = []
    if absent := sorted(set(log.trials) - set(secrets.trials), key=natural):
        raise InputError(
            f"{secrets.name}, column 'trial': trial {absent[0]} of {log.name} has no secret"
        )
    if silent := sorted(set(secrets.trials) - set(log.trials), key=natural):
        log = log.over(secrets.trials)
        notes.append(
            f"{len(silent):,} of the trials, such as trial {silent[0]}, have a secret and no "
            "message, and count as trials in which nothing was sent. If the log was cut short, "
            "remove their secrets, or the figures will be too low."
        )
    elif len(log.cells) < log.slots * len(log.trials):
        notes.append("The trials differ in which messages they have, and that counts as evidence.")
    if len(log.trials) < FEWEST_TRIALS:
        raise InputError(
            f"leakage needs at least {FEWEST_TRIALS} trials, and {log.name} has {len(log.trials)}"
        )
    holders = secrets.keys["agent"]
    if agent not in holders.labels:
        raise InputError(
            f"{secrets.name}, column 'agent': the target, agent {agent}, has no secret"
        )
    slots = np.flatnonzero(holders.codes == holders.labels.index(agent))
    values = secrets.values(slots[0], slots[-1] + 1)
    if "iteration" not in secrets.keys:
        return Truth(log, {None: values[0]}, notes)
    numbers = np.array(secrets.iterations())[secrets.keys["iteration"].codes[slots]]
    held = dict(zip(numbers.tolist(), values, strict=True))
    found = {k: held[n] for k, n in enumerate(log.iterations(), 1) if n in held}
    if not found:
        raise InputError(
            f"{secrets.name}, column 'iteration': none of its iterations is in the log"
        )
    if any(np.isnan(secret).any() for secret in found.values()):
        notes.append(
            "Some trials have no secret in some iterations. They count there as trials that give "
            "nothing away, so the figures for those iterations are too low."
        )
    return Truth(log, {k: _completed(secret, seed) for k, secret in found.items()}, notes)


def _completed(secret: Array, seed: int) -> Array:
    """A trial that had stopped gets the secret of another, of which its messages tell nothing."""
    absent, filled = np.isnan(secret[:, 0]), secret.copy()
    filled[absent] = stream(seed, "absent").choice(secret[~absent], absent.sum())
    return filled
