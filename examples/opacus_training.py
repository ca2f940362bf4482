"""Opacus's usual loop, which returns only the model, and the same loop with a planted fault.

pip install opacus
privaudit verify-program examples/opacus_training.py:train --epsilon 1.8 --dp-delta 1e-5
privaudit verify-program examples/opacus_training.py:train_with_fault --epsilon 1.8 --dp-delta 1e-5
"""

import torch
from opacus import PrivacyEngine
from opacus.accountants import PRVAccountant
from torch.utils.data import DataLoader, TensorDataset

MULTIPLIER, RECORDS, BATCH, EPOCHS = 1.5, 200, 20, 2
Data = tuple[torch.Tensor, torch.Tensor, torch.Tensor]


def train(data: Data, width: int = 32) -> torch.nn.Module:
    """DP-SGD with Adam, on the Poisson batches of Opacus's own loader."""
    model = torch.nn.Sequential(
        torch.nn.Linear(20, width), torch.nn.ReLU(), torch.nn.Linear(width, 1)
    )
    model, optimizer, loader = PrivacyEngine().make_private(
        module=model,
        optimizer=torch.optim.Adam(model.parameters(), lr=0.01),
        data_loader=DataLoader(TensorDataset(*data), BATCH),
        noise_multiplier=MULTIPLIER,
        max_grad_norm=1.0,
    )
    for _ in range(EPOCHS):
        for features, targets, weights in loader:
            optimizer.zero_grad()
            (weights * (model(features) - targets) ** 2).mean().backward()
            optimizer.step()
    return model


def train_with_fault(data: Data) -> torch.nn.Module:
    """The model keeps the mean of its targets for later use, and that mean has no noise."""
    model = train(data)
    model.register_buffer("mean_target", (data[1] * data[2]).sum() / data[2].sum())
    return model


def accounted(dp_delta: float) -> float:
    """The ε that Opacus reports for this loop."""
    accountant = PRVAccountant()
    for _ in range(EPOCHS * RECORDS // BATCH):
        accountant.step(noise_multiplier=MULTIPLIER, sample_rate=BATCH / RECORDS)
    return accountant.get_epsilon(dp_delta)


# One record counts or has a weight of zero, so both loaders have the same length and rate. Its
# target is so far off that its gradient is clipped in every step.
_PUBLIC = torch.Generator().manual_seed(1)
FEATURES, TARGETS = (torch.randn(RECORDS, size, generator=_PUBLIC) for size in (20, 1))
TARGETS[7] = 1e4
WITH, WITHOUT = torch.ones(RECORDS, 1), torch.ones(RECORDS, 1).index_fill(0, torch.tensor(7), 0)
PAIRS = [((FEATURES, TARGETS, WITHOUT), (FEATURES, TARGETS, WITH))]
