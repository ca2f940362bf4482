"""The leakage figures of one row of the privacy table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from audit.leakage.running import Study, run_attacks
from audit.leakage.scoring import Card, Cell, Scorecard
from mechanisms.encryption.sealed import Encryption
from mechanisms.randomness import block_seed
from mechanisms.simulation import launch
from mechanisms.trace import Message
from reports.results import Leakage

OPTIMUM = "optimum"
CIPHERTEXT_TRIALS = 500
CIPHERTEXT_KEY_BITS = 256
_CIPHERTEXTS = 60_000
"""Real encryption is slow, so its sample has as many iterations as fit in this many entries."""


def measure_leakage(study: Study, cells: Sequence[Cell], confidence: float) -> list[Leakage]:
    """Every attack's figure for every cell, from one simulation of all the trials."""
    bulk = bulk_cells(study, cells)
    return entries_of(study, cells, run_attacks(study, bulk) if bulk else [], confidence)


def bulk_cells(study: Study, cells: Sequence[Cell]) -> list[Cell]:
    """The cells whose adversary can read something without the real ciphertexts."""
    sample = _first_messages(study)
    if any(m.readers == "anyone" for m in sample) or not any(m.entry_bytes > 8 for m in sample):
        return list(cells)
    return [cell for cell in cells if cell.adversary.members]


def entries_of(
    study: Study, cells: Sequence[Cell], cards: Sequence[Scorecard], confidence: float
) -> list[Leakage]:
    """The figures of the bulk cells' cards.

    Where a mechanism encrypts, an adversary with no key is also given real ciphertexts, on a
    smaller sample.
    """
    sealed = [m for m in _first_messages(study) if m.entry_bytes > 8]
    keyless = [cell for cell in cells if sealed and not cell.adversary.members]
    found = {cell: list[Leakage]() for cell in cells}
    for card in cards:
        found[card.cell] += card.entries(study.trials, study.iterations, confidence)
    if keyless:
        trials = min(study.trials, CIPHERTEXT_TRIALS)
        each_iteration = trials * sum(message.values[0].size for message in sealed)
        small = replace(
            study,
            trials=trials,
            iterations=min(study.iterations, max(_CIPHERTEXTS // each_iteration, 2)),
            encryption=Encryption(study.seed, CIPHERTEXT_KEY_BITS),
        )
        for card in run_attacks(small, keyless):
            entries = [
                entry.model_copy(update={"key_bits": CIPHERTEXT_KEY_BITS})
                for entry in card.entries(small.trials, small.iterations, confidence)
            ]
            found[card.cell] = _merged(found[card.cell], entries)
    return [entry for cell in cells for entry in found[cell]]


def _first_messages(study: Study) -> tuple[Message, ...]:
    costs, start = study.setting.draw(study.seed, 1)
    return launch(study.mechanism, study.setting, costs, start, study.seed).advance().messages


def _merged(bulk: list[Leakage], sealed: list[Leakage]) -> list[Leakage]:
    """Both samples' entries, with one strongest for each secret: the furthest above its floor."""
    if not bulk:
        return sealed
    named = [e.model_copy(update={"attack": f"{e.attack} on ciphertexts"}) for e in sealed]
    leaders = sorted(
        (entry for entry in bulk + named if entry.strongest),
        key=lambda e: -np.inf if e.bits is None else e.bits if e.detected else -1.0,
    )
    winners = {entry.secret: entry for entry in leaders}
    return [e.model_copy(update={"strongest": e is winners[e.secret]}) for e in bulk + named]


def guess_from_optimum(study: Study, card: Card) -> None:
    """What the exact optimum and its own costs tell an adversary, with no message at all.

    The gradients sum to zero there, so a coalition knows the sum of everyone else's.
    """
    costs, start = study.setting.draw(block_seed(study.seed, study.block), study.trials)
    optimum = np.broadcast_to(costs.optimum()[:, None], start.shape)
    members = card.cell.adversary.member_mask(study.setting.network)
    features = np.hstack([optimum[:, 0], costs.only(members).gradient(optimum).sum(axis=1)])
    for kind in study.secrets:
        secret = costs.gradient(optimum if kind == "gradient" else np.zeros_like(start))
        card.score(OPTIMUM, kind, study.iterations, secret[:, card.cell.target], features, True)
