"""The paper's convolutional network."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from mechanisms.errors import InputError


class CNN(nn.Module):
    """Twice a 5×5 convolution, BatchNorm, 2×2 max pooling and ReLU; then one linear layer.

    The paper names no activation, padding or widths. The convolutions keep the size, and have
    no bias, which BatchNorm would cancel.
    """

    def __init__(self, channels: tuple[int, int], shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        height, width = (side // 4 for side in shape)
        if min(height, width) < 1:
            raise InputError(f"the CNN needs images of at least 4×4, got {shape[0]}×{shape[1]}")
        self.conv1 = nn.Conv2d(1, channels[0], 5, padding=2, bias=False)
        self.norm1 = nn.BatchNorm2d(channels[0])
        self.conv2 = nn.Conv2d(*channels, 5, padding=2, bias=False)
        self.norm2 = nn.BatchNorm2d(channels[1])
        self.linear = nn.Linear(channels[1] * height * width, classes)

    def forward(self, images: Tensor) -> Tensor:
        h = functional.max_pool2d(self.norm1(self.conv1(images)), 2).relu()
        h = functional.max_pool2d(self.norm2(self.conv2(h)), 2).relu()
        scores: Tensor = self.linear(h.flatten(1))
        return scores


def grouped_forward(weights: Mapping[str, Tensor], images: Tensor) -> Tensor:
    """`CNN.forward` for many agents, each a group of channels. Axis 0 is the agent.

    vmap computes the same, but loses the channels-last layout, which is twice as fast on a CPU.
    """
    agents, batch = images.shape[:2]
    h = images.transpose(0, 1).flatten(1, 2).contiguous(memory_format=torch.channels_last)
    for layer in "12":
        h = functional.conv2d(
            h, weights[f"conv{layer}.weight"].flatten(0, 1), padding=2, groups=agents
        )
        scale, shift = (weights[f"norm{layer}.{part}"].flatten() for part in ("weight", "bias"))
        h = functional.batch_norm(h, None, None, scale, shift, training=True)
        h = functional.max_pool2d(h, 2).relu()
    features = h.reshape(batch, agents, -1).transpose(0, 1)
    return features @ weights["linear.weight"].transpose(1, 2) + weights["linear.bias"][:, None]
