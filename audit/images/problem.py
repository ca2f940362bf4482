"""From a scenario's [images] to a problem."""

import warnings
from collections.abc import Callable
from functools import partial
from http.client import HTTPException
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from audit.images.idx import read_folder
from audit.scenarios.loading import find_maker, split_reference
from audit.scenarios.scenario import ImageSpec
from mechanisms.errors import InputError, blame
from mechanisms.problems.neural.learning import Images, Learning
from mechanisms.randomness import derive_seed, stream

_MNIST_ON_OPENML, _MNIST_TRAINING = 554, 60_000


def make_learning(spec: ImageSpec, seed: int, folder: Path) -> tuple[Learning, list[str]]:
    """The problem, and notes on what was done to the data."""
    if find_spec("torch") is None:
        raise InputError(
            "a neural network needs PyTorch. Install privaudit with its extra: pip install "
            "'.[torch]' in its folder, or pip install torch"
        )
    downloaded = spec.source == "mnist" and not (folder / spec.source).is_dir()
    train, test = _download() if downloaded else read_folder(folder / spec.source)
    notes = []
    if test is None:
        order = stream(seed, "held out").permutation(len(train.labels))
        held = max(len(order) // 5, 1)
        train, test = train.take(order[held:]), train.take(order[:held])
        notes.append(f"There were no test images, so {held:,} were held out at random.")
    if len(np.unique(train.labels)) < 2:
        raise InputError(f"the training images in {spec.source} have fewer than two classes")
    classes = int(max(train.labels.max(), test.labels.max())) + 1

    from mechanisms.problems.neural.cnn import CNN
    from mechanisms.problems.neural.model import Model

    make: Callable[[], Any] = partial(CNN, spec.channels, train.pixels.shape[1:], classes)
    if spec.model != "cnn":
        make = partial(_own_module, spec.model, folder)
    model = Model(make, derive_seed(seed, "weights"))
    shape = model.predict(model.initial, train.pixels[:2]).shape
    if shape != (2, classes):
        raise InputError(
            f"{spec.model} returned shape {shape} for 2 images, but needs (images, classes) = "
            f"(2, {classes})"
        )
    return Learning(model, train, test, classes, spec.batch, spec.split), notes


def _own_module(name: str, folder: Path) -> Any:
    import torch

    with torch.random.fork_rng(devices=[]):  # the weights must not depend on whether it was loaded
        make = find_maker(name, folder)
    try:
        module = make()
    except Exception as error:
        file, _ = split_reference(name) or (name, "")
        raise blame(error, str(folder / file)) from error
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"{name} must give a torch.nn.Module, and not {type(module).__name__}")
    return module


def _download() -> tuple[Images, Images]:
    """scikit-learn keeps it in its own cache, and checks its digest."""
    from sklearn.datasets import fetch_openml

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A network error|Invalid cache")
            pixels, labels = fetch_openml(
                data_id=_MNIST_ON_OPENML, return_X_y=True, as_frame=False, parser="pandas"
            )
    except (OSError, ValueError, HTTPException) as error:
        raise InputError(
            f"cannot download MNIST from OpenML ({error}). If this machine is offline, fetch its "
            "four IDX files elsewhere and name their folder with --data"
        ) from None
    every = Images(pixels.astype(np.uint8).reshape(-1, 28, 28), labels.astype(np.int64))
    rows = np.arange(len(every.labels))
    return every.take(rows[:_MNIST_TRAINING]), every.take(rows[_MNIST_TRAINING:])
