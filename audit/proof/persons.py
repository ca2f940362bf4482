"""From the bounds on single records, or on whole agents, to the bound on a person.

Change the person's records one at a time. Each change has its bound whatever the other records are,
so the shifts add up. Where the records are sampled, only those in the batch count, and a step is no
more telling than a mixture of Gaussians (Ganesh, "Tight Group-Level DP Guarantees for DP-SGD with
Sampling via Mixture of Gaussians Mechanisms", 2024).
"""

from collections.abc import Mapping, Sequence

from audit.proof.accounting import Part
from audit.proof.observing import Release
from audit.proof.values.ranges import length, total


def of_several_records(
    whole: Sequence[Sequence[Part]], sampled: Sequence[Sequence[Part]], copies: int
) -> list[Part]:
    """For any `copies` of one agent's records, given each one's parts without and with sampling."""
    first = sampled[0]
    alike = all(own == first for own in sampled) and any(part.rate < 1 for part in first)
    if alike and (copies == 1 or not any(part.replaced for part in first)):
        return [
            part._replace(copies=copies)
            if part.rate < 1
            else part._replace(size=total([part.size] * copies))
            for part in first
        ]
    parts = []
    for gaussian in (True, False):
        largest = sorted((_size(own, gaussian) for own in whole), reverse=True)[:copies]
        if largest[0]:
            parts.append(Part(gaussian, total(largest)))
    return parts


def of_several_agents(
    parts: Mapping[int, Sequence[Part]], releases: Sequence[Release], slots: int
) -> list[Part]:
    """Shifts of different values compose. If two agents can move one value, their shifts add."""
    movers = (
        {target // slots for atom, _, _ in entry.shift for target in atom.targets} & parts.keys()
        for release in releases
        for entry in release.entries
    )
    if len(parts) == 1 or all(len(own) < 2 for own in movers):
        return [part for own in parts.values() for part in own]
    sizes = {law: total(_size(own, law) for own in parts.values()) for law in (True, False)}
    return [Part(gaussian, size) for gaussian, size in sizes.items() if size]


def _size(parts: Sequence[Part], gaussian: bool) -> float:
    """That of the whole shift under one kind of noise, with every record in every batch."""
    sizes = [part.unsampled().size for part in parts if part.gaussian == gaussian]
    return length(sizes) if gaussian else total(sizes)
