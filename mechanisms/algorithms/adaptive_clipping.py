"""DP-SGD whose clipping norm and noise follow the training."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import require_between, require_within
from mechanisms.run import Run

_FALLS, _RANGE = 3, 1000


@dataclass(frozen=True, kw_only=True)
class AdaptiveClipping(ClippedGaussian):
    """DP-SGD with a second release, after Fu, Chen and Han (reconstructed).

    x⁺ = W (x − γ (Σ_r clip(g_r, C) + N(0, σ²C²)) / (q n))
    C⁺ = `multiple` · (Σ_r min(‖g_r‖, C) + N(0, `norm_noise`² C²)) / (q n)

    C starts at `clip`, and stays within a factor of 1,000 of that. σ starts at `noise`, and is
    multiplied by `shrink` whenever a public loss has fallen three times running, down to half of
    its start. A run has no public data, so the length of the agent's last step is that loss.
    """

    noise: float = 2.0
    rate: float = 1.0
    norm_noise: float = 4.0
    multiple: float = 1.5
    shrink: float = 0.98

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rate", "norm_noise", "multiple", "shrink"):
            require_between(name, getattr(self, name))
        require_within("rate", self.rate, 1)
        require_within("shrink", self.shrink, 1)

    def claim(self, delta: float) -> Claim:
        """No budget is claimed. These are the terms under which one is measured."""
        return Claim(dp_delta=self.dp_delta, adjacency="add-remove-record")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, batch, ones = run.start, self.rate * run.records, np.ones_like(run.start[..., :1])
        bound, sigma, losses = self.clip * ones, self.noise * ones, list[Array]()
        while True:
            g = run.record_gradients(x, self.rate, packed=True)
            norms, limit = np.linalg.norm(g, axis=-1, keepdims=True), bound[:, :, None]
            total = (g * (limit / np.maximum(norms, limit))).sum(axis=2)
            noise = Gaussian(self.step / batch * sigma * bound)
            x, before = run.mix(run.broadcast("x", x - self.step / batch * total, noise)), x
            mean = np.minimum(norms, limit).sum(axis=2) / batch
            mean = run.broadcast("norm", mean, Gaussian(self.norm_noise / batch * bound))
            bound = np.clip(self.multiple * mean, self.clip / _RANGE, self.clip * _RANGE)
            losses = [*losses[-_FALLS:], np.linalg.norm(x - before, axis=-1, keepdims=True)]
            if len(losses) > _FALLS:
                fell = (np.diff(np.stack(losses), axis=0) < 0).all(axis=0)
                sigma = np.maximum(sigma * (1 - (1 - self.shrink) * fell), self.noise / 2)
            yield x
