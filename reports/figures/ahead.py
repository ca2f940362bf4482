"""Figures that a helper process draws from a report that is not yet finished."""

import io
import pickle
from dataclasses import replace

from reports.figures.canvas import draw
from reports.figures.gallery import gallery
from reports.figures.sketch import Picture, Sketch
from reports.results import Report

_DRAWN: dict[bytes, Picture] = {}


def draw_ahead(partial: Report) -> None:
    """Keep its figures for as long as this process lives."""
    for sketches in gallery(partial).values():
        for sketch in sketches:
            _DRAWN[_content(sketch)] = picture_of(sketch)


def picture_of(sketch: Sketch) -> Picture:
    """One that was drawn ahead serves only if it was drawn from the very same data."""
    known = _DRAWN.get(_content(sketch)) if _DRAWN else None
    return replace(known, caption=sketch.caption) if known else draw(sketch)


def _content(sketch: Sketch) -> bytes:
    pickler = pickle.Pickler(content := io.BytesIO())
    pickler.fast = True  # equal values then give equal bytes, whichever of them are one object
    pickler.dump(sketch._replace(caption=""))
    return content.getvalue()
