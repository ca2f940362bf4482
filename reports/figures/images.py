"""The figures of an audit on images."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from reports.figures.canvas import COLOURS, legend, log_scale
from reports.figures.sketch import Sketch
from reports.results import Inversion, Result
from reports.wording import accuracy, noise_level, number, printable

_MOST_SHOWN = 6
_MOST_CURVES = 8


def learning_figures(results: list[Result]) -> Iterator[Sketch]:
    """Accuracy over the run, and over whatever the rows sweep."""
    if axes_names := _grid_of(results):
        caption = "Test accuracy after the last iteration."
        paint = partial(_grid, results=results, names=axes_names)
        yield Sketch("accuracy-grid", "Accuracy for each pair of parameters", caption, paint)
    trained = [result for result in results if result.classification]
    families: dict[str, list[tuple[float, float]]] = {}
    for result in trained:
        if result.claimed_epsilon and result.classification:
            point = result.claimed_epsilon, result.classification.test
            families.setdefault(result.family or result.label, []).append(point)
    if any(len(points) > 1 for points in families.values()):
        caption = "ε is as claimed. Without clipping, it does not hold for real images."
        yield Sketch(
            "accuracy-epsilon", "Accuracy against ε", caption, partial(_swept, lines=families)
        )
    if 0 < len(trained) <= _MOST_CURVES:
        for part, words in (("train", "Training"), ("test", "Test")):
            caption = "On a sample of the agents and of their images."
            paint = partial(_curves, results=trained, part=part)
            yield Sketch(f"accuracy-{part}", f"{words} accuracy", caption, paint)


def _curves(axes: Axes, results: list[Result], part: str) -> None:
    shown: list[tuple[Artist, str]] = []
    for place, result in enumerate(results):
        if found := result.classification:
            curve = found.train_curve if part == "train" else found.test_curve
            style = ("-", "--", "-.", ":")[place % 4]  # curves often lie on one another
            axes.plot(found.iterations, curve, color=COLOURS[place], ls=style)
            shown.append((axes.lines[-1], result.label))
    axes.set(xlabel="iteration", ylabel="accuracy", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, shown, 2)


def _swept(axes: Axes, lines: dict[str, list[tuple[float, float]]]) -> None:
    shown: list[tuple[Artist, str]] = []
    for place, (name, points) in enumerate(lines.items()):
        x, y = zip(*sorted(points), strict=True)
        colour, marker = COLOURS[place % len(COLOURS)], "osD^"[place % 4]
        shown.append((axes.plot(x, y, color=colour, marker=marker, markersize=4.5)[0], name))
    log_scale(axes, "x")
    axes.set(xlabel="nominal ε", ylabel="test accuracy")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, shown, 2)


def _grid_of(results: list[Result]) -> list[str]:
    """The two numeric parameters that alone tell the rows apart, if there are such."""
    first = results[0]
    if any((r.mechanism, r.conditions) != (first.mechanism, first.conditions) for r in results):
        return []
    varied = [
        k for k, v in first.parameters.items() if any(r.parameters.get(k) != v for r in results)
    ]
    cells = [tuple(result.parameters.get(name) for name in varied) for result in results]
    numeric = all(isinstance(value, int | float) for cell in cells for value in cell)
    return varied if len(varied) == 2 and numeric and len(set(cells)) == len(cells) >= 4 else []


def _grid(axes: Axes, results: list[Result], names: list[str]) -> None:
    cells = [[float(str(result.parameters[name])) for name in names] for result in results]
    rows, columns = (sorted(set(values)) for values in zip(*cells, strict=True))
    shares = np.zeros((len(rows), len(columns)))
    texts = np.full(shares.shape, "", dtype=object)
    for (row, column), result in zip(cells, results, strict=True):
        place, found = (rows.index(row), columns.index(column)), result.classification
        shares[place], texts[place] = (
            (found.test, accuracy(found.test)) if found else (0, "diverged")
        )
    import seaborn  # it is slow to load

    seaborn.heatmap(
        shares, ax=axes, annot=texts, fmt="", vmin=0, vmax=1, cmap="Blues", cbar=False, linewidths=1
    )
    axes.set_xticklabels([number(value, 4) for value in columns])
    axes.set_yticklabels([number(value, 4) for value in rows], rotation=0)
    axes.set(ylabel=printable(names[0]), xlabel=printable(names[1]))


def inversion_figure(n: int, result: Result) -> Iterator[Sketch]:
    """Originals above their reconstructions, if the report holds them."""
    levels = [found for found in result.inversions or () if found.images]
    if levels and all(i.original and i.recovered for found in levels for i in found.images):
        caption = (
            "Training images, and what an eavesdropper reconstructs from the messages alone, with "
            "its PSNR in decibels. A star marks one that identifies its original."
        )
        paint = partial(_side_by_side, levels=levels, epsilon=result.claimed_epsilon)
        title = f"{result.label}: reconstructions"
        yield Sketch(f"inversion-{n}", title, caption, paint, height=1.1 + 0.72 * len(levels))


def _side_by_side(axes: Axes, levels: list[Inversion], epsilon: float | None) -> None:
    def show(pixels: list[str] | None, column: int, row: int) -> None:
        image = np.array([list(bytes.fromhex(line)) for line in pixels or ()])
        extent = (column + 0.03, column + 0.97, row + 0.38, row - 0.38)
        axes.imshow(image, cmap="gray", vmin=0, vmax=255, extent=extent, interpolation="none")

    for column, image in enumerate(levels[0].images[:_MOST_SHOWN]):
        show(image.original, column, 0)
    for row, found in enumerate(levels, 1):
        for column, image in enumerate(found.images[:_MOST_SHOWN]):
            show(image.recovered, column, row)
            text = f"{image.psnr:.1f}{' ★' if image.rank == 1 else ''}"
            axes.text(column + 0.5, row + 0.41, text, ha="center", va="top", fontsize=7)
    labels = [noise_level(found.noise_factor, epsilon).replace(", ", "\n") for found in levels]
    axes.set_yticks(range(len(levels) + 1), ["original", *labels], fontsize=8)
    columns = min(len(levels[0].images), _MOST_SHOWN)
    axes.set(xlim=(0, columns), ylim=(len(levels) + 0.62, -0.42), xticks=[], aspect=0.94 / 0.76)
    axes.grid(False)
    axes.set_frame_on(False)
