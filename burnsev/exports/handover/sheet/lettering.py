"""Text for a PDF, in whichever of the system's fonts have its letters."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import reportlab
from arabic_reshaper import reshape
from bidi import get_display
from reportlab import rl_config
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.utils import simpleSplit
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Paragraph

from burnsev.core.names import unaccented

# The scripts of South and Southeast Asia whose letters change their order and shape, which we cannot set.
_REORDERED = re.compile("[\u0900-\u0dff\u0f00-\u109f\u1780-\u17ff]")


@cache
def main_font() -> TTFont:
    """Register DejaVu Sans if it is installed, since it has most alphabets, and else ReportLab's own."""
    folders = [Path("/usr/share/fonts/truetype/dejavu"), Path("/usr/share/fonts/dejavu-sans-fonts")]
    if (spec := find_spec("matplotlib")) and spec.origin:
        folders.append(Path(spec.origin).parent / "mpl-data/fonts/ttf")
    paths = (folder / "DejaVuSans.ttf" for folder in folders)
    font = TTFont(
        "sheet", next(filter(Path.is_file, paths), Path(reportlab.__file__).parent / "fonts/Vera.ttf")
    )
    pdfmetrics.registerFont(font)
    return font


@cache
def _load(path: Path) -> TTFont | None:
    with suppress(Exception):  # ReportLab embeds only TrueType outlines, and not every licence allows that.
        pdfmetrics.registerFont(font := TTFont(path.stem, path))
        return font
    return None


@cache
def _font_for(letter: str) -> str | None:
    """Name a font that has a letter. The largest is tried first, since it has the most."""
    if letter.isspace() or ord(letter) in main_font().face.charToGlyph:
        return main_font().fontName
    folders = (Path(folder).expanduser() for folder in rl_config.TTFSearchPath)
    files = {file for folder in folders for file in folder.rglob("*.[tT][tT][fcFC]") if file.is_file()}
    fonts = map(_load, sorted(files, key=lambda file: (-file.stat().st_size, file)))
    return next((font.fontName for font in fonts if font and font.face.charToGlyph.get(ord(letter))), None)


def can_print(text: str) -> bool:
    """Tell whether text can be printed as it is written."""
    return not _REORDERED.search(text) and all(map(_font_for, reshape(unicodedata.normalize("NFC", text))))


def paragraph(text: str, width: float, size: float, before: float = 0, colour: str = "000000") -> Paragraph:
    """Set text in a column `width` points wide. A letter that no font has becomes a plain one, or "?"."""
    text = reshape(unicodedata.normalize("NFC", text).replace("\N{MINUS SIGN}", "-"))
    text = "".join(letter if can_print(letter) else unaccented(letter) or "?" for letter in text)
    # What runs from right to left is turned round line by line, so that the first words stay at the top.
    runs_left = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in text)
    lines = map(get_display, simpleSplit(text, main_font().fontName, size, width)) if runs_left else [text]
    marked = "<br/>".join(
        "".join(
            f'<font name="{font}">{escape("".join(run))}</font>' for font, run in groupby(line, _font_for)
        )
        for line in lines
    )
    style = ParagraphStyle(
        "",
        fontName=main_font().fontName,
        fontSize=size,
        leading=1.25 * size,
        spaceBefore=before,
        textColor=f"#{colour}",
    )
    return Paragraph(marked, style)


def width_of(text: str, size: float) -> float:
    """Measure one line of text, in points."""
    return sum(pdfmetrics.stringWidth(c, _font_for(c) or main_font().fontName, size) for c in text)


def draw(canvas: Canvas, text: str, left: float, bottom: float, size: float, colour: str = "000000") -> None:
    """Write one line of text."""
    line = paragraph(text, width := 2 * width_of(text, size) + size, size, colour=colour)
    line.wrapOn(canvas, width, 2 * size)
    line.drawOn(canvas, left, bottom)
