"""The face of a map: the classes on their terrain, with places and the user's own layers."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import shapely
from PIL import Image
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from burnsev.analysis.features import Features
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.exports.handover.fire_map import FireMap
from burnsev.exports.handover.sheet.drawing import Labels, draw_shapes
from burnsev.exports.handover.sheet.relief import INDEX_EVERY, Relief
from burnsev.exports.handover.sheet.window import Window
from burnsev.places import gazetteer
from burnsev.products.class_maps import OUTSIDE, read_layer

_CONTOUR, _STREAM = "7a5c3e", "1f78d1"
_OVERLAYS = "222222", "7b2fbe", "00796b", "d81b9a", "33691e"
_MOST_NAMES = 60  # Of one layer.


class Key(NamedTuple):
    """An entry of the legend: a line, or else a dot."""

    title: str
    colour: str
    is_dot: bool = False


def draw_ground(canvas: Canvas, window: Window, fire: FireMap, relief: Relief | None) -> list[Key]:
    """Draw the classes, the terrain and the outline, and give the legend's entries for their lines."""
    picture = ImageReader(_picture(fire, window.grid, relief))
    canvas.drawImage(picture, window.left, window.bottom, window.width, window.height)
    keys = [Key("Perimeter", "000000")]
    if relief:
        for n, lines in relief.contours(interval := relief.interval()).items():
            draw_shapes(canvas, map(window.on_page, lines), _CONTOUR, 0.15 if n % INDEX_EVERY else 0.4)
        draw_shapes(canvas, map(window.on_page, relief.streams()), _STREAM, 0.6)
        keys += [Key(f"Contours, every {interval:g} m", _CONTOUR), Key("Streams, from the DEM", _STREAM)]
    draw_shapes(canvas, [window.on_page(geo.project(fire.product.outline, window.grid.crs))], "000000", 0.8)
    return keys


def _picture(fire: FireMap, grid: Grid, relief: Relief | None) -> Image.Image:
    """Draw the classes on shaded relief, or failing that beside a pale picture of the land."""
    colours = np.full((256, 3), 255, np.uint8)
    for each, _, _ in fire.legend:
        colours[each.value] = each.rgb
    pixels, light = np.empty((*grid.shape, 3), np.uint8), relief.shade() if relief else None
    for block in grid.tiles(1024).values():
        codes = fire.classes.codes(grid[block])
        pixels[block.slices] = colours[codes]
        if light is not None:
            # The classes take less of the shade, so that they can still be matched with the legend.
            depth = np.where(codes == OUTSIDE, 0.7, 0.35)
            pixels[block.slices] = colours[codes] * (1 - depth * (1 - light[block.slices]))[..., None]
        elif "image_pre" in fire.product.item["assets"]:
            green = read_layer(fire.product, "image_pre", grid[block], 2)
            is_land = (codes == OUTSIDE) & (green > 0)
            pixels[block.slices][is_land] = (170 + green[is_land] // 3)[:, None]
    return Image.fromarray(pixels)


def draw_overlays(canvas: Canvas, window: Window, layers: Sequence[Features], notes: list[str]) -> list[Key]:
    """Draw each of the user's layers in a colour of its own."""
    keys = []
    for layer, colour in zip(layers, cycle(_OVERLAYS)):
        if not len(shapes := window.on_page(layer.near(window.grid.outline, window.grid.crs)[1])):
            notes.append(f"Nothing of {layer.title} lies on the sheet. Check its CRS.")
            continue
        is_dot = shapely.get_dimensions(shapes) == 0
        draw_shapes(canvas, shapes[~is_dot], "ffffff", 1.7)
        draw_shapes(canvas, shapes[~is_dot], colour, 0.9)
        draw_shapes(canvas, shapes[is_dot], "ffffff", 0.5, colour, 2.2 if len(shapes) < 300 else 1.2)
        keys.append(Key(layer.title, colour, bool(is_dot.all())))
    return keys


def draw_names(
    canvas: Canvas, window: Window, labels: Labels, layers: Sequence[Features], relief: Relief | None
) -> None:
    """Name the towns, then the user's features, and then the contours' heights where there is room."""
    crs, footprint = window.grid.crs, geo.unwrapped(window.grid.footprint)
    for town in gazetteer.towns_in(footprint.bounds)[:_MOST_NAMES]:
        at = window.on_page(geo.reproject(shapely.Point(town.longitude, town.latitude), geo.WGS84, crs))
        if labels.add(town.name, at, 8, beside=True):
            draw_shapes(canvas, [at], "000000", 0.7, "ffffff")
    for layer, colour in zip(layers, cycle(_OVERLAYS)):
        names, shapes = layer.near(window.grid.outline, crs)
        largest = {names[n]: shapes[n] for n in np.argsort(shapely.length(shapes), kind="stable") if names[n]}
        for name, shape in list(largest.items())[-_MOST_NAMES:]:
            is_line = shapely.get_dimensions(shape) == 1
            at = shape.interpolate(0.5, normalized=True) if is_line else shape.representative_point()
            labels.add(name, window.on_page(at), 6, colour, beside=not is_line)
    if relief:
        for n, lines in relief.contours(interval := INDEX_EVERY * relief.interval()).items():
            shown = shapely.get_parts(
                shapely.clip_by_rect(window.on_page(np.array(lines)), *window.box.bounds)
            )
            for line in sorted(shown, key=lambda line: -line.length)[:2]:
                if line.length > 60:
                    labels.add(f"{n * interval:g}", line.interpolate(0.5, normalized=True), 5, _CONTOUR)
