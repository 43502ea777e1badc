"""A map for Google Earth and the apps on crews' phones: its classes as polygons, with a legend."""

import html
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely
from affine import Affine
from PIL import Image, ImageDraw, ImageFont
from rasterio import features

from burnsev.core import geo
from burnsev.core.classes import Category
from burnsev.core.grid import Grid
from burnsev.exports.handover.fire_map import CAVEAT, FireMap
from burnsev.exports.handover.polygons import patches
from burnsev.products import pictures
from burnsev.products.class_maps import OUTSIDE, UNSEEN, WATER
from burnsev.products.zonal import PER_HECTARE

# Google Earth on the web refuses over 250,000, and phones slow down sooner.
MOST_VERTICES = 240_000
_LINE = 24


def kmz(fire: FireMap) -> None:
    """Write the KMZ."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    by_code, simplified = _polygons(fire)
    _text(
        document,
        name=fire.title,
        description=_paragraphs([*fire.sources, *simplified, *fire.quality, CAVEAT]),
    )
    fire.warnings.extend(simplified)
    for each, _, _ in fire.legend:
        style = _style(document, f"class{each.value}", "00000000")
        _text(SubElement(style, "PolyStyle"), color="cc" + bytes(each.rgb[::-1]).hex(), outline="0")
    _text(SubElement(_style(document, "perimeter", "ff141414"), "PolyStyle"), color="00000000", fill="0")

    folder = SubElement(document, "Folder")
    _text(folder, name="Severity")
    for each, limits, hectares in fire.legend:
        about = [
            fire.title,
            f"{each.title} {limits}",
            f"{hectares:,.1f} ha, {hectares * PER_HECTARE['acres']:,.1f} acres",
        ]
        _placemark(folder, each.title, about, f"class{each.value}", by_code[each.value])
    _placemark(folder, "Perimeter", [fire.title], "perimeter", geo.polygons(fire.product.outline))
    overlay = SubElement(document, "ScreenOverlay")
    _text(overlay, name="Legend")
    _text(SubElement(overlay, "Icon"), href="legend.png")
    for tag, place in (("overlayXY", "0"), ("screenXY", "12")):
        SubElement(overlay, tag, x=place, y=str(3 * int(place)), xunits="pixels", yunits="pixels")
    with zipfile.ZipFile(fire.path(f"{fire.stem}.kmz"), "w", zipfile.ZIP_DEFLATED) as archive:
        # With no time in it, the same map gives the same file.
        archive.writestr(
            zipfile.ZipInfo("doc.kml"), tostring(root, "utf-8", xml_declaration=True), zipfile.ZIP_DEFLATED
        )
        archive.writestr(zipfile.ZipInfo("legend.png"), _legend([each for each, _, _ in fire.legend]))


def _polygons(fire: FireMap) -> tuple[dict[int, list[shapely.Polygon]], list[str]]:
    """Give each code's polygons in degrees. If they are too many for a phone, small patches are merged."""
    codes, grid, least = fire.codes, fire.product.grid, 1
    while _corners(codes) > MOST_VERTICES and least * 4 < codes.size:
        least *= 4
        if least < 256:
            codes = features.sieve(
                codes, least, mask=(codes != OUTSIDE) & (codes != WATER.value) & (codes != UNSEEN.value)
            )
        else:
            codes = np.ascontiguousarray(codes[::2, ::2])
            grid = Grid(grid.crs, grid.transform @ Affine.scale(2), *codes.shape)
    by_code: dict[int, list[shapely.Polygon]] = defaultdict(list)
    for polygons, values in patches(codes, grid):
        for polygon, value in zip(geo.reproject(polygons, grid.crs, geo.WGS84), values.tolist(), strict=True):
            by_code[value] += geo.polygons(geo.wrapped(geo.unwrapped(polygon)))
    hectares = min(least, 64) * fire.product.grid.pixel_area_ha()
    coarser = f", and its pixels are {grid.pixel_size_m()[0]:.0f} m" * (grid != fire.product.grid)
    said = f"To open on a phone, the KMZ leaves out patches under {hectares:.2g} ha{coarser}."
    return by_code, [f"{said} Its areas are the full map's."] * (least > 1)


def _corners(codes: np.ndarray) -> int:
    """Estimate the number of the polygons' vertices, from the squares of 2 by 2 pixels that hold a corner."""
    a, b, c, d = codes[:-1, :-1], codes[:-1, 1:], codes[1:, :-1], codes[1:, 1:]
    return int(2.6 * np.count_nonzero(((a != b) | (c != d)) & ((a != c) | (b != d))))


def _text(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = text


def _paragraphs(lines: Iterable[str]) -> str:
    """Write a description, which viewers read as HTML."""
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def _style(document: Element, name: str, line: str) -> Element:
    style = SubElement(document, "Style", id=name)
    _text(SubElement(style, "LineStyle"), color=line, width="2")
    return style


def _placemark(
    folder: Element, name: str, about: list[str], style: str, polygons: list[shapely.Polygon]
) -> None:
    if not polygons:
        return
    placemark = SubElement(folder, "Placemark")
    _text(placemark, name=name, description=_paragraphs(about), styleUrl=f"#{style}")
    parts = SubElement(placemark, "MultiGeometry")
    for polygon in shapely.orient_polygons(polygons):
        element = SubElement(parts, "Polygon")
        for number, ring in enumerate(shapely.get_rings(polygon)):
            points = " ".join(f"{x:.6f},{y:.6f}" for x, y in shapely.get_coordinates(ring).tolist())
            side = SubElement(element, "innerBoundaryIs" if number else "outerBoundaryIs")
            _text(SubElement(side, "LinearRing"), coordinates=points)


def _legend(categories: list[Category]) -> bytes:
    image, font = (
        Image.new("RGB", (220, _LINE * (len(categories) + 1) + 14), "white"),
        ImageFont.load_default(15),
    )
    draw = ImageDraw.Draw(image)
    draw.text((10, 8), "Burn severity, by satellite", "black", font)
    for number, each in enumerate(categories, 1):
        top = 8 + number * _LINE
        draw.rectangle((10, top, 28, top + 17), f"#{each.colour}", "grey")
        draw.text((36, top), each.title, "black", font)
    return pictures.encode(image, "PNG")
