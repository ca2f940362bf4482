"""A PDF has every character of its labels, whichever font it is cut from."""

import matplotlib
import pytest
from matplotlib.font_manager import findfont, get_font

from reports.figures import fonts
from reports.figures.canvas import draw
from reports.figures.sketch import Sketch


def pdf_titled(title):
    return draw(Sketch("", title, "", lambda axes: None)).pdf


def test_the_small_font_has_every_character_that_it_is_chosen_for():
    text = "".join(fonts._CHARACTERS)
    font = get_font(findfont(fonts.font_for(text), fallback_to_default=False))
    assert font.family_name != fonts.WHOLE
    assert set(map(ord, text)) <= set(font.get_charmap())


@pytest.mark.parametrize(
    ("title", "font"), [("Δ(k) ≤ δα", b"privauditSans"), ("Łódź, Київ", b"DejaVuSans")]
)
def test_other_scripts_get_the_whole_font(title, font):
    assert font in pdf_titled(title)


@pytest.mark.parametrize("fault", ["damaged", "unwritable"])
def test_figures_are_drawn_without_the_cache(monkeypatch, tmp_path, fault):
    folder = tmp_path / "missing" if fault == "unwritable" else tmp_path
    monkeypatch.setattr(matplotlib, "get_cachedir", lambda: str(folder))
    monkeypatch.setattr(fonts, "_is_ready", fonts._is_ready.__wrapped__)
    monkeypatch.setattr(fonts, "_write", lambda path: path.write_bytes(b"no font"))
    assert b"DejaVuSans" in pdf_titled("ε")
