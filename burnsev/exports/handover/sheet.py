"""A one-page map sheet, as a georeferenced PDF."""

import io
import math
from dataclasses import dataclass

import numpy as np
import pypdf
import shapely
from affine import Affine
from PIL import Image
from pypdf import generic
from reportlab.lib import colors, pagesizes
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame, KeepInFrame, Table

from burnsev.core import classes, geo
from burnsev.core.grid import Grid
from burnsev.exports.handover import lettering
from burnsev.exports.handover.fire_map import CAVEAT, FireMap
from burnsev.products.class_maps import OUTSIDE, read_layer
from burnsev.products.report.drawings import round_down
from burnsev.products.zonal import PER_HECTARE

_PAPERS = {"a4": pagesizes.A4, "a3": pagesizes.A3, "letter": pagesizes.LETTER, "tabloid": pagesizes.TABLOID}
_MARGIN, _PANEL, _FOOT = 36, 235, 40  # In points.
_METRES_A_POINT = 0.0254 / 72
_PIXELS_A_POINT = 3


@dataclass(frozen=True)
class _Window:
    """The map's place on the page in points, and the ground that it shows, in UTM."""

    left: float
    bottom: float
    width: int
    height: int
    grid: Grid
    scale: int

    @property
    def metres(self) -> float:
        """The map's scale, in metres on the ground for each point on the page."""
        return self.scale * _METRES_A_POINT

    def place(self, x: float, y: float) -> tuple[float, float]:
        """Give a place's position on the page."""
        west, south, _, _ = self.grid.outline.bounds
        return self.left + (x - west) / self.metres, self.bottom + (y - south) / self.metres

    @classmethod
    def around(cls, outline: shapely.Geometry, page: tuple[float, float]) -> "_Window":
        """Fit a fire on a page, at a round scale."""
        crs = geo.utm_crs(outline)
        west, south, east, north = geo.project(outline, crs).bounds
        width, height = int(page[0] - 2 * _MARGIN - _PANEL - 14), int(page[1] - 2 * _MARGIN - _FOOT)
        needed = max(1.1 * max((east - west) / width, (north - south) / height) / _METRES_A_POINT, 1000)
        step = 10 ** math.floor(math.log10(needed)) // 2
        scale = math.ceil(needed / step) * step
        metres = scale * _METRES_A_POINT
        corner = Affine.translation((west + east - width * metres) / 2, (south + north + height * metres) / 2)
        transform = corner @ Affine.scale(metres / _PIXELS_A_POINT, -metres / _PIXELS_A_POINT)
        grid = Grid(crs, transform, height * _PIXELS_A_POINT, width * _PIXELS_A_POINT)
        return cls(_MARGIN, _MARGIN + _FOOT, width, height, grid, scale)


def _paragraph(text: str, size: float = 7.5, before: float = 3) -> Flowable:
    return lettering.paragraph(text, _PANEL, size, before)


def pdf(fire: FireMap) -> None:
    """Write the sheet."""
    page, buffer = pagesizes.landscape(_PAPERS[fire.settings.paper]), io.BytesIO()
    window = _Window.around(fire.product.outline, page)
    canvas = Canvas(
        buffer, page, invariant=True, initialFontName=lettering.main_font().fontName, initialFontSize=6.5
    )
    canvas.drawImage(
        ImageReader(_picture(fire, window.grid)), window.left, window.bottom, window.width, window.height
    )
    _draw_outline(canvas, window, geo.project(fire.product.outline, window.grid.crs))
    _draw_grid(canvas, window)
    _draw_scale(canvas, window)
    _draw_north(canvas, window, geo.north_bearing(*geo.centre(fire.product.outline), window.grid.crs))
    height = page[1] - 2 * _MARGIN
    panel = Frame(page[0] - _MARGIN - _PANEL, _MARGIN, _PANEL, height, 0, 0, 0, 0)
    panel.addFromList([KeepInFrame(_PANEL, height, _panel(fire), mode="shrink")], canvas)
    canvas.save()

    writer = pypdf.PdfWriter(clone_from=buffer)
    writer.pdf_header = "%PDF-1.7"
    writer.pages[0][generic.NameObject("/VP")] = generic.ArrayObject([_viewport(window)])
    writer.add_metadata(
        {"/Title": f"{fire.title}: burn severity", "/Creator": f"burnsev {fire.own.version}", "/Author": ""}
    )
    with fire.path(f"{fire.stem}.pdf").open("wb") as file:
        writer.write(file)


def _picture(fire: FireMap, grid: Grid) -> Image.Image:
    """Draw the classes, over a pale picture of the land if the product has one."""
    colours = np.full((256, 3), 255, np.uint8)
    for each, _, _ in fire.legend:
        colours[each.value] = each.rgb
    pixels = np.empty((*grid.shape, 3), np.uint8)
    for block in grid.tiles(1024).values():
        codes = fire.classes.codes(grid[block])
        pixels[block.slices] = colours[codes]
        if "image_pre" in fire.product.item["assets"]:
            green = read_layer(fire.product, "image_pre", grid[block], 2)
            is_land = (codes == OUTSIDE) & (green > 0)
            pixels[block.slices][is_land] = (170 + green[is_land] // 3)[:, None]
    return Image.fromarray(pixels)


def _draw_outline(canvas: Canvas, window: _Window, outline: shapely.Geometry) -> None:
    path = canvas.beginPath()
    for ring in shapely.get_rings(geo.polygons(shapely.simplify(outline, window.metres / 4))):
        first, *others = (window.place(x, y) for x, y in ring.coords)
        path.moveTo(*first)
        for point in others:
            path.lineTo(*point)
    canvas.setLineWidth(0.7)
    canvas.setLineJoin(1)
    canvas.drawPath(path)
    canvas.rect(window.left, window.bottom, window.width, window.height)


def _draw_grid(canvas: Canvas, window: _Window) -> None:
    west, south, east, north = window.grid.outline.bounds
    step = round_down((east - west) / 4)
    canvas.saveState()
    canvas.setLineWidth(0.25)
    canvas.setStrokeColor(colors.HexColor("#2b4c7e"))
    for x in np.arange(math.ceil(west / step) * step, east, step).tolist():
        canvas.line(*window.place(x, south), *window.place(x, north))
        canvas.drawCentredString(window.place(x, south)[0], window.bottom - 9, f"{x:.0f} E")
    levels = np.arange(math.ceil(south / step) * step, north, step).tolist()
    for y in levels:
        canvas.line(*window.place(west, y), *window.place(east, y))
    canvas.rotate(90)
    for y in levels:
        canvas.drawCentredString(window.place(west, y)[1], 4 - window.left, f"{y:.0f} N")
    canvas.restoreState()


def _draw_scale(canvas: Canvas, window: _Window) -> None:
    level = _MARGIN + 8
    for unit, metres, side in (("km", 1000, 1), ("mi", 1609.344, -1)):
        length = round_down(window.width * window.metres / 3 / metres)
        end = window.left + length * metres / window.metres
        canvas.line(window.left, level, end, level)
        canvas.line(end, level, end, level + 4 * side)
        canvas.drawCentredString(end, level - 2 + 8.5 * side, f"{length:g} {unit}")
    canvas.line(window.left, level - 4, window.left, level + 4)
    right = window.left + window.width
    canvas.drawRightString(right, level + 3, f"1:{window.scale:,} when printed at full size")
    canvas.drawRightString(right, level - 6, f"Grid in metres: {geo.parse_crs(window.grid.crs).name}")


def _draw_north(canvas: Canvas, window: _Window, bearing: float) -> None:
    canvas.saveState()
    canvas.translate(window.left + window.width - 20, window.bottom + window.height - 28)
    canvas.rotate(-bearing)
    arrow = canvas.beginPath()
    arrow.moveTo(0, 10)
    for point in ((6, -12), (0, -7), (-6, -12)):
        arrow.lineTo(*point)
    canvas.drawPath(arrow, stroke=0, fill=1)
    canvas.setFontSize(10)
    canvas.drawCentredString(0, 13, "N")
    canvas.restoreState()


def _panel(fire: FireMap) -> list[Flowable]:
    own = fire.own
    days = " to ".join(dict.fromkeys(str(day) for day in (own.start, own.end) if day))
    rows = [["", "Class", classes.INDEX_TITLES[fire.scheme.index], "ha", "acres"]]
    lines = [(each.title, limits, hectares) for each, limits, hectares in fire.legend]
    for title, limits, hectares in (*lines, ("Total", "", own.total_ha)):
        areas = (f"{hectares * factor:,.{int(own.total_ha < 1000)}f}" for factor in PER_HECTARE.values())
        rows.append(["", title, limits.replace("\N{MINUS SIGN}", "-"), *areas])
    swatches = [
        ("BACKGROUND", (0, n), (0, n), colors.HexColor(f"#{row[0].colour}"))
        for n, row in enumerate(fire.legend, 1)
    ]
    style = [
        ("FONT", (0, 0), (-1, -1), lettering.main_font().fontName, 7),
        ("ALIGN", (3, 0), (-1, -1), "RIGHT"),
        ("LEFTPADDING", (0, 0), (-1, -1), 3),
        ("RIGHTPADDING", (0, 0), (-1, -1), 0),
        ("LINEBELOW", (0, 0), (-1, -2), 0.25, colors.grey),
    ]
    names = [name for name in dict.fromkeys((fire.title[:200], own.fire_id)) if lettering.can_print(name)]
    if not lettering.can_print(fire.title[:200]):
        fire.warnings.append(
            "No TrueType font on this computer can print its name, so the sheet goes without it. For "
            "Chinese, Japanese or Korean, install one such as Droid Sans Fallback."
        )
    return [
        _paragraph(next(iter(names), "Burn severity"), 16, 0),
        _paragraph(", ".join(filter(None, ("Burn severity by satellite", days, *names[1:]))), 8.5),
        Table(rows, (14, 79, 62, 38, 42), style=style + swatches, spaceBefore=8, hAlign="LEFT"),
        _paragraph(CAVEAT, before=8),
        _paragraph("Quality", 10, 10),
        *map(_paragraph, fire.quality),
        _paragraph("Sources", 10, 10),
        *map(_paragraph, fire.sources),
    ]


def _viewport(window: _Window) -> generic.PdfObject:
    """Describe where the map's corners lie, as ISO 32000 does."""
    west, south, east, north = window.grid.outline.bounds
    crs = geo.parse_crs(window.grid.crs)
    longitudes, latitudes = geo.transformer(window.grid.crs, geo.WGS84).transform(
        [west, west, east, east], [south, north, north, south]
    )
    corners = [0, 0, 0, 1, 1, 1, 1, 0]
    measure = {
        "Type": "/Measure",
        "Subtype": "/GEO",
        "Bounds": corners,
        "LPTS": corners,
        "GPTS": [degrees for pair in zip(latitudes, longitudes, strict=True) for degrees in pair],
        "GCS": {"Type": "/PROJCS", "EPSG": crs.to_epsg(), "WKT": crs.to_wkt("WKT1_ESRI")},
    }
    box = [window.left, window.bottom, window.left + window.width, window.bottom + window.height]
    return _pdf_object({"Type": "/Viewport", "Name": "Map", "BBox": box, "Measure": measure})


def _pdf_object(value: object) -> generic.PdfObject:
    if isinstance(value, dict):
        return generic.DictionaryObject(
            {generic.NameObject(f"/{key}"): _pdf_object(v) for key, v in value.items()}
        )
    if isinstance(value, list):
        return generic.ArrayObject(map(_pdf_object, value))
    if isinstance(value, str):
        return generic.NameObject(value) if value.startswith("/") else generic.TextStringObject(value)
    return generic.NumberObject(value) if isinstance(value, int) else generic.FloatObject(value)
