"""Writes a simulation as a log."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from audit.sources.simulation import Simulation
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError
from mechanisms.problems.problem import Costs
from mechanisms.randomness import block_seed
from mechanisms.simulation import launch
from mechanisms.trace import Step


def export_log(simulation: Simulation, out: Path, suffix: str) -> list[Path]:
    """The open messages, every agent's data and gradients, and the network's edges.

    The run is the one that an audit with the same settings attacks.
    """
    setting, labels = simulation.setting, np.array(simulation.network.labels)
    if not setting.is_cheap:
        raise InputError("a run on images cannot be exported: each weight would be a column")
    sizes, dimension = simulation.blocks(), setting.problem.dimension

    def blocks() -> Iterator[tuple[int, int, Costs, Array]]:
        """The number of trials before each block, its seed, its costs and its start."""
        for block, size in enumerate(sizes):
            seed = block_seed(simulation.seed, block)
            yield sum(sizes[:block]), seed, *setting.draw(seed, size)

    def steps() -> Iterator[tuple[int, Costs, Step]]:
        for before, seed, costs, start in blocks():
            process = launch(simulation.mechanism, setting, costs, start, seed)
            try:
                yield from (
                    (before, costs, process.advance()) for _ in range(simulation.iterations)
                )
            except DivergedError as error:
                raise InputError(f"the run diverged, and was not exported: {error}") from None

    widths = [
        m.values.shape[2] for *_, step in steps() for m in step.messages if m.readers == "anyone"
    ]
    if not widths:
        raise InputError("it sends no open message, and a log cannot hold secure or encrypted ones")

    def messages() -> Iterator[Any]:
        network = setting.network
        for before, _, step in steps():
            repeats = Counter[str]()
            for message in (m for m in step.messages if m.readers == "anyone"):
                repeats[message.name] += 1
                count = repeats[message.name]
                name = f"{message.name}#{count}" if count > 1 else message.name
                values, ends = (
                    message.values,
                    {"sender": labels, "receiver": np.full(len(labels), "")},
                )
                if message.per_link or message.links is not None:
                    up = slice(None) if message.links is None else message.links
                    values = values[:, up] if message.per_link else values[:, network.senders[up]]
                    ends = {
                        "sender": labels[network.senders[up]],
                        "receiver": labels[network.receivers[up]],
                    }
                yield _long(
                    {"iteration": step.iteration, **ends, "message": name},
                    values,
                    max(widths),
                    before,
                )

    def gradients() -> Iterator[Any]:
        for before, costs, step in steps():
            last = step.evaluations[-1].gradient if step.evaluations else costs.gradient(step.state)
            yield _long({"agent": labels, "iteration": step.iteration}, last, dimension, before)

    data = (
        _long({"agent": labels}, costs.gradient(np.zeros_like(start)), dimension, before)
        for before, _, costs, start in blocks()
    )
    forward = setting.network.senders < setting.network.receivers
    edges = {
        "source": labels[setting.network.senders[forward]],
        "target": labels[setting.network.receivers[forward]],
    }
    files = {
        f"messages.{suffix}": messages(),
        f"secrets.{suffix}": data,
        f"gradients.{suffix}": gradients(),
        "network.csv": iter([pa.table(edges)]),
    }
    out.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".staging-", dir=out))
    try:
        for name, tables in files.items():
            first = next(tables)
            kind = csv.CSVWriter if name.endswith("csv") else parquet.ParquetWriter
            with kind(str(staging / name), first.schema) as writer:
                for table in chain([first], tables):
                    writer.write_table(table)
        return [(staging / name).replace(out / name) for name in files]
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _long(keys: dict[str, Any], values: Array, width: int, before: int) -> Any:
    """One row for each trial and row of `values`. Narrower values leave their last cells empty."""
    trials, rows, own = values.shape
    columns: dict[str, Any] = {"trial": np.repeat(before + np.arange(1, trials + 1), rows)}
    columns |= {name: np.tile(np.broadcast_to(key, rows), trials) for name, key in keys.items()}
    for n in range(width):
        columns[f"v{n}"] = (
            values[..., n].ravel() if n < own else pa.nulls(trials * rows, pa.float64())
        )
    return pa.table(columns)
