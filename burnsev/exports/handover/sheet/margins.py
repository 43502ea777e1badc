"""What frames a map: its grid, latitude and longitude, scale, north arrow and locator."""

import math

import numpy as np
import shapely
from reportlab.lib import colors
from reportlab.pdfgen.canvas import Canvas

from burnsev.core import geo
from burnsev.exports.handover.sheet import lettering
from burnsev.exports.handover.sheet.drawing import draw_shapes
from burnsev.exports.handover.sheet.window import Window
from burnsev.places import gazetteer
from burnsev.places.countries import land_in
from burnsev.products.report.drawings import round_down

_SECONDS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 18_000, 36_000
_LOCATOR_DEGREES = 3  # From its middle to its top.


def draw_frame(canvas: Canvas, window: Window) -> None:
    """Draw the grid, the degrees, the north arrow and, under the map, the scale."""
    canvas.setLineWidth(0.7)
    canvas.rect(window.left, window.bottom, window.width, window.height)
    _draw_grid(canvas, window)
    _draw_degrees(canvas, window)
    _draw_scale(canvas, window)
    _draw_north(canvas, window, geo.north_bearing(*geo.centre(window.grid.footprint), window.grid.crs))


def _draw_degrees(canvas: Canvas, window: Window) -> None:
    """Tick longitudes along the top, and latitudes along the right."""
    west, south, east, north = window.grid.outline.bounds
    x, y = np.linspace(west, east, 50), np.linspace(south, north, 50)
    to_degrees = geo.transformer(window.grid.crs, geo.WGS84).transform
    longitudes = np.unwrap(to_degrees(x, np.full(50, north))[0], period=360)
    for places, degrees, letters in ((x, longitudes, "EW"), (y, to_degrees(np.full(50, east), y)[1], "NS")):
        seconds = degrees * 3600
        step = next((n for n in _SECONDS if np.ptp(seconds) / n < 5), _SECONDS[-1])
        for tick in range(math.ceil(seconds[2] / step) * step, math.floor(seconds[-3]), step):
            at, signed = float(np.interp(tick, seconds, places)), (tick + 648_000) % 1_296_000 - 648_000
            minutes, rest = divmod(abs(signed), 60)
            text = f"{minutes // 60}°{minutes % 60:02}'" + f'{rest:02}"' * (step < 60) + letters[signed < 0]
            canvas.saveState()
            canvas.translate(*(window.place(at, north) if letters == "EW" else window.place(east, at)))
            canvas.rotate(0 if letters == "EW" else -90)
            canvas.line(0, -5, 0, 2)
            canvas.drawCentredString(0, 4, text)
            canvas.restoreState()


def draw_locator(
    canvas: Canvas, centre: tuple[float, float], left: float, bottom: float, side: float
) -> None:
    """Draw the fire's place among the coasts, the borders and the largest town, in a square."""
    (x, y), tall = centre, _LOCATOR_DEGREES
    wide = min(tall / max(math.cos(math.radians(y)), 0.1), 30)
    bounds = x - wide, max(y - tall, -90), x + wide, min(y + tall, 90)

    def on_page(shape: shapely.Geometry) -> shapely.Geometry:
        turn = 360 * round((x - shape.centroid.x) / 360)  # For land beyond 180°.
        corner, size = np.array([x - wide - turn, y - tall]), np.array([2 * wide, 2 * tall])
        return shapely.transform(shape, lambda points: (points - corner) / size * side + (left, bottom))

    square = shapely.box(left, bottom, left + side, bottom + side)
    land = [shapely.clip_by_rect(on_page(part), *square.bounds) for part in land_in(bounds)]
    draw_shapes(canvas, [square], "000000", 0.5, "d6e6f2")
    draw_shapes(canvas, land, "888888", 0.3, "f4f1ea")
    for town in gazetteer.towns_in(bounds)[:1]:
        draw_shapes(
            canvas,
            [point := on_page(shapely.Point(town.longitude, town.latitude))],
            "000000",
            0.1,
            "000000",
            1,
        )
        width = lettering.width_of(town.name, 5.5)
        start, level = (
            min(max(point.x - width / 2, left + 1), left + side - width - 1),
            point.y + (2 if point.y > square.centroid.y else -10),
        )
        lettering.draw(canvas, town.name, start, min(max(level, bottom), bottom + side - 8), 5.5)
    draw_shapes(canvas, [square.centroid], "ffffff", 0.5, "d7191c", 2.5)


def _draw_grid(canvas: Canvas, window: Window) -> None:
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


def _draw_scale(canvas: Canvas, window: Window) -> None:
    level = window.bottom - 28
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


def _draw_north(canvas: Canvas, window: Window, bearing: float) -> None:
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
