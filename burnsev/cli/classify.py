"""The `burnsev classify` command, which adjusts a product's classes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from burnsev.cli import options, terminal
from burnsev.cli.options import SHEET, argument, option

if TYPE_CHECKING:
    from burnsev.products.product import Product

_POINTS, _PARTS = "Fitting to field points", "Parts of the fire"


def classify(
    item: Annotated[str, argument("The path or URL of a product's STAC Item.", "ITEM")],
    classes: Annotated[
        str | None, option("Unscaled breaks, or a scheme as in map.", None, "A,B,C|NAME")
    ] = None,
    points: Annotated[
        str | None, option("More field observations, to fit the breaks to.", _POINTS, "FILE")
    ] = None,
    class_field: Annotated[
        str | None, option("Their column of class words, codes or CBI. Default: observed.", _POINTS, "COLUMN")
    ] = None,
    class_kind: Annotated[
        str | None, option("Which of those it holds, if in doubt.", _POINTS, "words|codes|cbi")
    ] = None,
    index: Annotated[
        str | None, option("The layer to fit. Default: the one that is classed.", _POINTS, "dnbr|rdnbr|rbr")
    ] = None,
    buffer: Annotated[float, option("Average the layer this far around each point.", _POINTS, "METRES")] = 0,
    zones: Annotated[str | None, option("Polygons that get breaks of their own.", _PARTS, "FILE")] = None,
    zone_field: options.ZoneField = None,
    zone_breaks: Annotated[
        list[str] | None, option("One zone's breaks. Repeatable.", _PARTS, "ZONE=A,B,C")
    ] = None,
    overrides: Annotated[
        str | None, option("More polygons whose class overrules the map.", _PARTS, "FILE|none")
    ] = None,
    override_field: Annotated[str | None, option("Their column of classes.", _PARTS, "COLUMN")] = None,
    min_patch: Annotated[float | None, option("Smaller patches join their neighbours.", None, "HA")] = None,
    name: Annotated[
        str | None, option("Keep this beside other adjustments of the same map.", None, "TEXT")
    ] = None,
    out: Annotated[
        str | None, option("The catalog to write to. Default: the Item's own.", None, "URL")
    ] = None,
    reset: Annotated[
        bool, option("First discard all that was decided about its classes.", None, None, "--reset")
    ] = False,
    review: Annotated[
        bool | None,
        option("Wait for `approve`. Default: if the map had to.", None, None, "--review/--no-review"),
    ] = None,
    as_json: options.Json = False,
    x_field: Annotated[str | None, option("The column of longitudes or eastings.", SHEET, "COLUMN")] = None,
    y_field: Annotated[str | None, option("That of latitudes or northings.", SHEET, "COLUMN")] = None,
    crs: Annotated[str | None, option("The points' CRS, if they lack one.", SHEET, "EPSG:CODE")] = None,
    layer: options.Sheet = None,
) -> None:
    """Move a map's class breaks, or fit them to field points. Each later map of the fire gets them too."""
    given = options.given(locals(), "as_json")

    from burnsev.api.classify import classify
    from burnsev.core.classes import scheme_for
    from burnsev.products.product import Product

    adjusted = classify(**given)
    product, figures = Product.at(adjusted.self_href), adjusted.extra_fields.get("agreement", {})
    if as_json:
        scheme = scheme_for(product.properties.settings["classes"])
        zoned = product.member("recipe").get("adjustment", {}).get("zones", ())
        about = {
            "breaks": list(scheme.breaks),
            "index": scheme.index,
            "zone_breaks": {zone["name"]: zone["breaks"] for zone in zoned},
            "item": product.url,
        }
        terminal.json_result(about | {"area_ha": product.properties.area_ha} | figures)
    else:
        origin = product.properties.classified_from
        _show(product, origin.changes if origin else ["The first classes stand again."], figures)


def _show(product: "Product", changes: Sequence[str], figures: dict[str, Any]) -> None:
    from burnsev.core.classes import FOUR, scheme_for

    titles = [each.title for each in FOUR]
    scores = {"Before": figures.get("before"), "After": figures, "Held out": figures.get("cross_validation")}
    for when, score in ((when, score) for when, score in scores.items() if score):
        terminal.result(
            f"{when}: {score['accuracy']:.0%} agree, kappa {terminal.decimal(score['kappa']) or 'unknown'}"
        )
        if when != "Held out":
            rows = ([title, *map(str, row)] for title, row in zip(titles, score["confusion"], strict=True))
            terminal.table(("Field, by map", *titles), rows, titles)
        terminal.result()
    scheme, areas = scheme_for(product.properties.settings["classes"]), product.properties.area_ha
    lines = (
        (each.title, text, f"{areas[each.name]:,.1f}")
        for each, text in zip(scheme.categories, scheme.ranges, strict=True)
    )
    terminal.table(("Class", "Range", "ha"), lines, ("ha",))
    for line in ("", *changes, f"Item: {product.url}"):
        terminal.result(terminal.printable(line))
