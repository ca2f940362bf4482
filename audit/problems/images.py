"""From a scenario's [images] to a problem."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from http.client import HTTPException
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from audit.io.idx import read_folder
from audit.io.user_code import find_maker, split_reference
from audit.problems.loaded import Length, LoadedProblem
from audit.runtime.fingerprint import versions
from audit.scenarios.scenario import ImageSpec, MechanismSpec, Scenario
from mechanisms.errors import InputError, blame
from mechanisms.networks.generated import generate
from mechanisms.networks.network import Network
from mechanisms.problems.neural.learning import Images, Learning
from mechanisms.problems.neural.softmax import Softmax
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import Setting
from reports.results import Conditions, ImageSummary, Report

_MNIST_ON_OPENML, _MNIST_TRAINING = 554, 60_000


@dataclass(frozen=True, kw_only=True)
class ImageProblem(LoadedProblem):
    """A row of the scenario can have its own network, δ and clipping."""

    learning: Learning
    spec: ImageSpec
    seed: int

    def setting_for(self, spec: MechanismSpec) -> tuple[Setting, Conditions]:
        network = generate(spec.network, self.seed) if spec.network else self.setting.network
        delta = spec.delta or self.setting.delta
        clip = self.spec.clip if spec.clip is None else spec.clip
        batch = max(self.spec.batch, self.spec.inversion.batch)
        if (images := len(self.learning.train.labels)) < batch * network.size:
            raise InputError(
                f"{images:,} training images are too few for {network.size:,} agents with a batch "
                f"of {batch}"
            )
        setting = Setting(network, replace(self.learning, clip=delta / 2 if clip else None), delta)
        return setting, Conditions(
            network=spec.network or self.network_name, delta=delta, clipped=clip
        )

    def describe(self, report: Report, length: Length) -> Report:
        learning, model, (first, second) = self.learning, self.spec.model, self.spec.channels
        names = {"cnn": f"a CNN of {first} and {second} channels", "softmax": "softmax regression"}
        summary = ImageSummary(
            model=names.get(model, model),
            weights=learning.dimension,
            train=len(learning.train.labels),
            test=len(learning.test.labels),
            classes=learning.classes,
            batch=learning.batch,
        )
        used = versions(*["torch"] if model != "softmax" else [])
        return report.model_copy(update={"source": "images", "images": summary, "versions": used})


def load_images(
    scenario: Scenario, spec: ImageSpec, folder: Path, network: Network, network_name: str
) -> ImageProblem:
    """Read the images and build the model."""
    learning, notes = _learning(spec, scenario.seed, folder)
    setting = Setting(network, learning, scenario.delta)
    return ImageProblem(
        setting,
        network_name,
        notes,
        spec.show_values,
        learning=learning,
        spec=spec,
        seed=scenario.seed,
    )


def _learning(spec: ImageSpec, seed: int, folder: Path) -> tuple[Learning, list[str]]:
    """The problem, and notes on what was done to the data."""
    if spec.model != "softmax" and find_spec("torch") is None:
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
    if spec.model == "softmax":
        linear = Softmax(train.pixels[0].size, classes)
        return Learning(linear, train, test, classes, spec.batch, spec.split), notes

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
    """scikit-learn keeps it in its own cache, and checks its digest.

    Its other parser fails on this data set with pandas 3.
    """
    from sklearn.datasets import fetch_openml

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A network error|Invalid cache")
            pixels, labels = fetch_openml(
                data_id=_MNIST_ON_OPENML, return_X_y=True, as_frame=False, parser="liac-arff"
            )
    except (OSError, ValueError, HTTPException) as error:
        raise InputError(
            f"cannot download MNIST from OpenML ({error}). If this machine is offline, fetch its "
            "four IDX files elsewhere and name their folder with --data"
        ) from None
    every = Images(pixels.astype(np.uint8).reshape(-1, 28, 28), labels.astype(np.int64))
    rows = np.arange(len(every.labels))
    return every.take(rows[:_MNIST_TRAINING]), every.take(rows[_MNIST_TRAINING:])
