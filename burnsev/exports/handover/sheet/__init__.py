"""A map sheet that an analyst can sign, as a georeferenced PDF."""

import io
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely
from affine import Affine
from PIL import Image
from reportlab.lib import pagesizes
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable

from burnsev.analysis.classify import catalog_of
from burnsev.core import classes, geo
from burnsev.core.extras import has_extra, require
from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError
from burnsev.exports.handover.fire_map import BUILDINGS, CAVEAT, FireMap
from burnsev.exports.handover.sheet import face, lettering, margins, panel
from burnsev.exports.handover.sheet.drawing import Labels, draw_shapes
from burnsev.exports.handover.sheet.face import Key
from burnsev.exports.handover.sheet.relief import Relief
from burnsev.exports.handover.sheet.window import Window
from burnsev.notices import Notice
from burnsev.pipeline.adjusting.following import key_of
from burnsev.pipeline.zoning import dem_for
from burnsev.places import gazetteer
from burnsev.products.class_maps import read_layer
from burnsev.products.decisions import Decisions, FieldPoint

_PAPERS = {"a4": pagesizes.A4, "a3": pagesizes.A3, "letter": pagesizes.LETTER, "tabloid": pagesizes.TABLOID}
_MARGIN, _FOOT, _INSET = 36, 36, 75  # In points.
_SOIL = "The breaks were fitted to soil observations. Between those points, the map follows the vegetation."


def pdf(fire: FireMap) -> None:
    """Write the sheet."""
    changes = fire.own.classified_from.changes if fire.own.classified_from else ()
    if fire.settings.soil and not {"fitted", "not_fitted"} & {Notice.of(each).code for each in changes}:
        raise InputError(
            "Its breaks were not fitted to field points, so it cannot be called soil burn severity",
            "Fit them to soil observations with `burnsev classify`, or leave out `soil`.",
        )
    page, buffer = pagesizes.landscape(_PAPERS[fire.settings.paper]), io.BytesIO()
    left, height = page[0] - _MARGIN - panel.WIDTH, page[1] - 2 * _MARGIN
    size = int(left - _MARGIN - 22), int(height - _FOOT)
    window = Window.around(fire.product.outline, _MARGIN, _MARGIN + _FOOT, *size)
    font = lettering.main_font().fontName
    canvas = Canvas(buffer, page, invariant=True, initialFontName=font, initialFontSize=6.5)
    relief, credit = _relief(fire, window)

    canvas.saveState()
    window.clip(canvas)
    keys = face.draw_ground(canvas, window, fire, relief)
    keys += face.draw_overlays(canvas, window, fire.overlays, fire.warnings)
    keys += _draw_points(canvas, window, _field_points(fire))
    face.draw_names(canvas, window, Labels(canvas, window.box), fire.overlays, relief)
    canvas.restoreState()
    margins.draw_frame(canvas, window)
    _draw_insets(canvas, fire, left)
    foot = _INSET + 14
    panel.fill(canvas, _panel(fire, keys, credit), left, _MARGIN + foot, panel.WIDTH, height - foot)
    canvas.save()

    about = {
        "/Title": fire.settings.title or f"{fire.title}: burn severity",
        "/Author": fire.settings.author,
        "/Creator": f"burnsev {fire.own.version}",
    }
    fire.path(f"{fire.stem}.pdf").write_bytes(window.georeferenced(buffer.getvalue(), about))


def _relief(fire: FireMap, window: Window) -> tuple[Relief | None, str]:
    """Read the terrain, and give its credit. Only a DEM that was asked for must be had."""
    given = fire.settings.dem
    if given and given.lower() != "none":
        require("terrain", "Terrain on a sheet")
    elif given or not has_extra("terrain"):
        return None, ""
    dem, why = dem_for(fire.product, given)
    try:
        relief = Relief.of(dem, window) if dem else None
    except BurnsevError as error:
        if given:
            raise
        fire.warnings.append(f"The sheet has no terrain. {error.cause}.")
        return None, ""
    if given and not relief:
        raise InputError(
            "The DEM has no heights at the fire" if dem else f"No DEM was found: {why}", "Check `dem`."
        )
    return relief, " Terrain: Copernicus DEM, © DLR and Airbus." if dem and dem.is_copernicus else ""


def _field_points(fire: FireMap) -> Sequence[FieldPoint]:
    if fire.shows_points and fire.own.classified_from:
        with suppress(BurnsevError):  # The decisions are private, and a web server does not give them.
            decided = Decisions.of(catalog_of(fire.product), fire.own.fire_id)
            work = (decided.field_work | decided.proposed).get(key_of(fire.product))
            return work.points if work else ()
    return ()


def _draw_points(canvas: Canvas, window: Window, points: Sequence[FieldPoint]) -> list[Key]:
    keys = []
    for each in reversed(classes.FOUR):
        if own := [point[:2] for point in points if point.observed == each.value]:
            dots = [window.on_page(geo.reproject(shapely.MultiPoint(own), geo.WGS84, window.grid.crs))]
            draw_shapes(canvas, dots, "ffffff", 1.6, "ffffff")
            draw_shapes(canvas, dots, "000000", 0.5, each.colour)
            keys.append(Key(f"Field point: {each.title.lower()}", each.colour, True))
    return keys


def _draw_insets(canvas: Canvas, fire: FireMap, left: float) -> None:
    """Draw the locator, and the pictures from before and after the fire, at the foot of the panel."""
    margins.draw_locator(canvas, geo.centre(fire.product.outline), left, _MARGIN, _INSET)
    canvas.drawString(left, _MARGIN + _INSET + 3, "Where")
    crs = geo.utm_crs(fire.product.outline)
    west, south, east, north = geo.project(fire.product.outline, crs).bounds
    side, pixels = 1.05 * max(east - west, north - south), 4 * _INSET
    corner = Affine.translation((west + east - side) / 2, (south + north + side) / 2)
    grid = Grid(crs, corner @ Affine.scale(side / pixels, -side / pixels), pixels, pixels)
    for n, (key, title) in enumerate((("image_pre", "Before"), ("image_post", "After")), 1):
        if key in fire.product.item["assets"]:
            colours = np.dstack([read_layer(fire.product, key, grid, band) for band in (1, 2, 3)])
            colours[~colours.any(axis=2)] = 255
            start = left + n * (panel.WIDTH - _INSET) / 2
            canvas.drawImage(ImageReader(Image.fromarray(colours)), start, _MARGIN, _INSET, _INSET)
            canvas.drawString(start, _MARGIN + _INSET + 3, title)


def _panel(fire: FireMap, keys: Sequence[Key], credit: str) -> list[Flowable]:
    settings, near = fire.settings, gazetteer.nearest_town(*geo.centre(fire.product.outline))
    state = f"{'FINAL' if settings.final else 'DRAFT'}, version {fire.product.version}"
    return [
        *panel.heading(fire, "Soil burn severity" if settings.soil else "Burn severity by satellite"),
        panel.text(f"{near.kilometres:.0f} km {near.direction} of {near.town.name}, {near.town.region}"),
        panel.text(state, 9, 5),
        panel.areas(fire),
        panel.legend(keys),
        panel.text(f"{_SOIL if settings.soil else CAVEAT} {BUILDINGS}", before=6),
        panel.text("Quality", 9, 6),
        *(panel.text(line, 6.5) for line in fire.quality),
        panel.text("Sources", 9, 6),
        panel.text(f"{' '.join(fire.sources)}{credit} Places: GeoNames.", 6.5),
        panel.text(f"Prepared by {settings.author or '_' * 40}", 8, 9),
        panel.text(f"Signed {'_' * 28}  Date {'_' * 14}", 8, 10),
    ]
