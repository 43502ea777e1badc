"""The styles by which QGIS draws a layer in its legend's colours."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from burnsev.core.classes import Category


def _document() -> Element:
    return Element("qgis", version="3.28.0", styleCategories="Symbology")


def _symbol(parent: Element, name: str, **options: str) -> None:
    symbol = SubElement(parent, "symbol", name=name, type="fill", alpha="1")
    layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
    holder = SubElement(layer, "Option", type="Map")
    for key, value in options.items():
        SubElement(holder, "Option", name=key, value=value, type="QString")


def polygon_style(categories: Sequence[Category], column: str) -> str:
    """Colour polygons by the value in `column`."""
    root = _document()
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=column)
    entries, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    for n, each in enumerate(categories):
        SubElement(entries, "category", value=str(each.value), symbol=str(n), label=each.title, render="true")
        _symbol(
            symbols, str(n), color=",".join(map(str, (*each.rgb, 255))), style="solid", outline_style="no"
        )
    return tostring(root, "unicode")


def outline_style() -> str:
    """Draw polygons as a dark line with no fill."""
    root = _document()
    symbols = SubElement(SubElement(root, "renderer-v2", type="singleSymbol"), "symbols")
    _symbol(
        symbols, "0", style="no", outline_color="20,20,20,255", outline_style="solid", outline_width="0.4"
    )
    return tostring(root, "unicode")


def class_style(categories: Sequence[Category]) -> str:
    """Colour and name a raster's classes."""
    root = _document()
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", type="paletted", band="1", opacity="1")
    palette = SubElement(renderer, "colorPalette")
    for each in categories:
        SubElement(
            palette,
            "paletteEntry",
            value=str(each.value),
            color=f"#{each.colour}",
            label=each.title,
            alpha="255",
        )
    return tostring(root, "unicode")


def ramp_style(stops: Sequence[tuple[float, str]]) -> str:
    """Colour a raster along a ramp through these values and RRGGBB colours."""
    root, ends = (
        _document(),
        {"classificationMin": f"{stops[0][0]:g}", "classificationMax": f"{stops[-1][0]:g}"},
    )
    renderer = SubElement(
        SubElement(root, "pipe"), "rasterrenderer", ends, type="singlebandpseudocolor", band="1", opacity="1"
    )
    shader = SubElement(
        SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="INTERPOLATED", clip="0"
    )
    for value, colour in stops:
        SubElement(shader, "item", value=f"{value:g}", color=f"#{colour}", label=f"{value:g}", alpha="255")
    return tostring(root, "unicode")
