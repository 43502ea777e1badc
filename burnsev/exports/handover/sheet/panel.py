"""The text and the tables beside a map."""

from collections.abc import Sequence

from reportlab.graphics.shapes import Circle, Drawing, Line
from reportlab.lib import colors
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame, KeepInFrame, Table

from burnsev.core import classes
from burnsev.exports.handover.fire_map import FireMap
from burnsev.exports.handover.sheet import lettering
from burnsev.exports.handover.sheet.face import Key
from burnsev.products.zonal import PER_HECTARE

WIDTH = 235


def text(words: str, size: float = 7, before: float = 2.5, width: float = WIDTH) -> Flowable:
    """Set a paragraph."""
    return lettering.paragraph(words, width, size, before)


def fill(
    canvas: Canvas, parts: list[Flowable], left: float, bottom: float, width: float, height: float
) -> None:
    """Set the parts in a box, smaller if they would not fit."""
    frame = Frame(left, bottom, width, height, 0, 0, 0, 0)
    frame.addFromList([KeepInFrame(width, height, parts, mode="shrink")], canvas)


def table(rows: Sequence[Sequence[object]], widths: Sequence[float], *style: tuple) -> Flowable:
    """Make a table with tight rows."""
    whole = (0, 0), (-1, -1)
    sides = {"LEFT": 3, "RIGHT": 0, "TOP": 1.5, "BOTTOM": 1.5}
    plain = [("FONT", *whole, lettering.main_font().fontName, 7), ("VALIGN", *whole, "MIDDLE")]
    padding = [(f"{side}PADDING", *whole, points) for side, points in sides.items()]
    return Table(rows, widths, style=[*plain, *padding, *style], spaceBefore=6, hAlign="LEFT")


def heading(fire: FireMap, subject: str, width: float = WIDTH) -> list[Flowable]:
    """Give the title, and a line on what the map is of."""
    own, title = fire.own, fire.settings.title or fire.title[:200]
    if not lettering.can_print(title):
        fire.warnings.append(
            "No TrueType font on this computer can print its name, so the sheet goes without it. For "
            "Chinese, Japanese or Korean, install one such as Droid Sans Fallback."
        )
    names = [
        name for name in dict.fromkeys((title, fire.title[:200], own.fire_id)) if lettering.can_print(name)
    ]
    days = " to ".join(dict.fromkeys(str(day) for day in (own.start, own.end) if day))
    return [
        text(next(iter(names), "Burn severity"), 16, 0, width),
        text(", ".join(filter(None, (subject, days, *names[1:]))), 8.5, width=width),
    ]


def areas(fire: FireMap, units: Sequence[str] = tuple(PER_HECTARE)) -> Flowable:
    """Tabulate each class's colour, range and area."""
    total = fire.own.total_ha
    rows = [["", "Class", classes.INDEX_TITLES[fire.scheme.index], *units]]
    lines = [(each.title, limits, hectares) for each, limits, hectares in fire.legend]
    for title, limits, hectares in (*lines, ("Total", "", total)):
        sizes = (f"{hectares * PER_HECTARE[unit]:,.{int(total < 1000)}f}" for unit in units)
        rows.append(["", title, limits.replace("\N{MINUS SIGN}", "-"), *sizes])
    swatches = [
        ("BACKGROUND", (0, n), (0, n), colors.HexColor(f"#{each.colour}"))
        for n, (each, _, _) in enumerate(fire.legend, 1)
    ]
    rules = ("ALIGN", (3, 0), (-1, -1), "RIGHT"), ("LINEBELOW", (0, 0), (-1, -2), 0.25, colors.grey)
    return table(rows, (14, 79, 62, *[40] * len(units)), *rules, *swatches)


def legend(keys: Sequence[Key], across: int = 2) -> Flowable:
    """Tabulate the lines and the dots."""
    cells: list[object] = []
    for key in keys:
        sign, colour = Drawing(12, 6), colors.HexColor(f"#{key.colour}")
        dot = Circle(6, 3, 2.2, fillColor=colour, strokeWidth=0.4)
        sign.add(dot if key.is_dot else Line(0, 3, 12, 3, strokeColor=colour))
        cells += [sign, text(key.title[:60], 6.5, 0, 95)]
    cells += [""] * (-len(cells) % (step := 2 * across))
    return table([cells[n : n + step] for n in range(0, len(cells), step)], (17, 100) * across)
