"""Leakage to adversaries who hold no key, from a smaller sample of real ciphertexts."""

from collections.abc import Sequence

import numpy as np

from audit.checks.leakage.running import run_attacks
from audit.checks.leakage.scoring import ThreatModel
from audit.planning.experiment import Experiment
from audit.sources.source import Source
from mechanisms.encryption.sealed import Encryption
from reports.results import Leakage

CIPHERTEXT_TRIALS = 500
CIPHERTEXT_KEY_BITS = 256
_CIPHERTEXTS = 60_000
"""Real encryption is slow, so its sample has as many iterations as fit in this many entries."""


def readable_models(source: Source, models: Sequence[ThreatModel]) -> list[ThreatModel]:
    """The threat models whose adversary can read something without the real ciphertexts."""
    keyless = keyless_models(source, models)
    return [model for model in models if model not in keyless or source.traffic.any_open]


def keyless_models(source: Source, models: Sequence[ThreatModel]) -> list[ThreatModel]:
    """Where a mechanism encrypts, those whose adversary holds no key."""
    return (
        [model for model in models if not model.adversary.members]
        if any(source.traffic.ciphertexts)
        else []
    )


def samples_of(source: Source, models: Sequence[ThreatModel]) -> int:
    """How many scorers a row's figures come from, which false detections are controlled over."""
    return len(readable_models(source, models)) + len(keyless_models(source, models))


def attack_ciphertexts(experiment: Experiment, models: Sequence[ThreatModel]) -> list[Leakage]:
    """Every attack's figure for the adversaries who hold no key."""
    source, confidence = experiment.source, experiment.scenario.confidence
    trials, sealed = min(source.trials, CIPHERTEXT_TRIALS), np.cumsum(source.traffic.ciphertexts)
    fitting = max(int((trials * sealed <= _CIPHERTEXTS).sum()), int(np.argmax(sealed > 0)) + 2)
    small = experiment.rerun(
        trials=trials,
        iterations=min(source.iterations, fitting),
        encryption=Encryption(source.seed, CIPHERTEXT_KEY_BITS, quick=True),
    )
    return [
        entry.model_copy(update={"key_bits": CIPHERTEXT_KEY_BITS})
        for scorer in run_attacks(small, keyless_models(source, models))
        for entry in scorer.entries(
            trials, small.source.iterations, confidence, samples_of(source, models)
        )
    ]


def both_samples(
    models: Sequence[ThreatModel], bulk: Sequence[Leakage], sealed: Sequence[Leakage]
) -> list[Leakage]:
    """The figures from the full sample and from the ciphertexts, adversary by adversary."""
    found = []
    for model in models:
        own = [[entry for entry in part if entry.threat == model.label] for part in (bulk, sealed)]
        found += _merged(*own) if all(own) else own[0] + own[1]
    return found


def _merged(bulk: list[Leakage], sealed: list[Leakage]) -> list[Leakage]:
    """Both samples' entries, with one strongest for each secret: the furthest above its floor."""
    named = [e.model_copy(update={"attack": f"{e.attack} on ciphertexts"}) for e in sealed]
    leaders = sorted(
        (entry for entry in bulk + named if entry.strongest),
        key=lambda e: -np.inf if e.bits is None else e.bits if e.detected else -1.0,
    )
    winners = {entry.secret: entry for entry in leaders}
    return [e.model_copy(update={"strongest": e is winners[e.secret]}) for e in bulk + named]
