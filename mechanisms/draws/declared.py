"""The noise that is declared on a message, as a site."""

from collections.abc import Callable

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws.laws import law_of
from mechanisms.draws.site import Site, sample
from mechanisms.noise import Parameters
from mechanisms.trace import Outgoing

DECLARED = "declared"


class _DeclaredSite(Site):
    """Its arguments are the message and its noise."""

    def draw(self) -> Array:
        message, noise = self.args
        trials, rows, width = message.mean.shape
        draws: Array = noise.draw_unit(self.stream, (rows, width, trials)).transpose(2, 0, 1)
        draws *= noise.scale
        draws += message.mean
        return draws

    @property
    def parameters(self) -> Parameters:
        message, noise = self.args
        return Parameters(message.mean, noise.scale, message.mean.shape)

    @property
    def line(self) -> str:
        message, noise = self.args
        return f"message {message.name!r}" if self.law else type(noise).__name__


def noisy_channel(rng: np.random.Generator) -> Callable[[Outgoing], Array]:
    """The real channel: it adds the declared noise."""

    def deliver(message: Outgoing) -> Array:
        if (noise := message.noise) is None:
            return message.mean
        arrived: Array = sample(_DeclaredSite(DECLARED, law_of(noise), rng, (message, noise), {}))
        return arrived

    return deliver
