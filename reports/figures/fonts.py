"""A small copy of the figures' font, since cutting a PDF's glyphs from the whole is slow."""

import tempfile
import zlib
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager

WHOLE, _SMALL = "DejaVu Sans", "privaudit Sans"
_CHARACTERS = frozenset(
    [
        *map(chr, [*range(0x20, 0x7F), *range(0xA0, 0x100), *range(0x3B1, 0x3CA)]),
        *"Δ‖–’…′−√∞≈≤≥⁰⁴⁵⁶⁷⁸⁹⁻₀₁₂",
    ]
)


def font_for(text: str) -> str:
    """The name of a font that has all these characters, if DejaVu Sans does."""
    return _SMALL if _CHARACTERS.issuperset(text.replace("\n", "")) and _is_ready() else WHOLE


@cache
def _is_ready() -> bool:
    """The copy is kept in matplotlib's cache. Without one, figures only take longer."""
    checksum = zlib.crc32("".join(sorted(_CHARACTERS)).encode())
    name = f"privaudit-sans-{matplotlib.__version__}-{checksum:08x}.ttf"
    path = Path(matplotlib.get_cachedir(), name)
    try:
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                _write(draft := Path(folder, name))
                draft.replace(path)
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError):
        return False
    return True


def _write(path: Path) -> None:
    """The font's licence asks that a changed copy has another name."""
    from fontTools import subset  # it is slow to load

    options = subset.Options(legacy_kern=True, layout_features=[], name_IDs=["*"])
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    whole = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    with subset.load_font(whole, options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text="".join(_CHARACTERS))
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in (1, 3, 4, 6, 16):  # those that hold the family's name
                record.string = _SMALL.replace(" ", "") if record.nameID == 6 else _SMALL
        font.save(path)
