"""The `burnsev classify` command, which adjusts a product's classes."""

from typing import TYPE_CHECKING, Annotated, Any

from burnsev.cli import options, terminal
from burnsev.cli.options import SHEET, argument, option
from burnsev.errors import InputError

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
        str | None, option("Their column of class words, codes or CBI.", _POINTS, "COLUMN")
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
    from burnsev.analysis import field_files
    from burnsev.analysis.classify import Adjusting, catalog_of, with_classes, with_more
    from burnsev.core import geo
    from burnsev.core.classes import INDEX_TITLES, scheme_for
    from burnsev.imagery.ancillary.zones import ZoneFile
    from burnsev.io.storage import Store
    from burnsev.pipeline.adjusting.fitting import fit
    from burnsev.products.decisions import ZoneBreaks
    from burnsev.products.product import Product
    from burnsev.products.register import is_in_review
    from burnsev.validation.class_fit import Observations, score
    from burnsev.validation.validate import SheetOptions

    is_changed = classes or points or zones or overrides or min_patch is not None
    if not (is_changed or reset):
        raise InputError("Nothing is to be changed", "Give --classes, or --points with --class-field.")
    if bool(points) != bool(class_field):
        raise InputError(
            "--points and --class-field go together", "Name the file, and its column of classes."
        )
    is_fitted = bool(points and not classes)
    if bool(zones) != bool(zone_breaks) and not (zones and is_fitted):
        raise InputError("--zones and --zone-breaks go together", "Give both, or --zones with --points.")
    if index and (index.lower() not in INDEX_TITLES or not is_fitted):
        raise InputError(
            "--index is the layer that --points are fitted to",
            "Give dnbr, rdnbr or rbr, or --classes rbr:A,B,C.",
        )
    if min_patch is not None and not 0 <= min_patch < 1e9:
        raise InputError(f"--min-patch is {min_patch:g}", "Give hectares, from 0.")

    given = Product.at(item)
    adjusting = Adjusting.of(given, Store.open(out) if out else catalog_of(given), name)
    source, work, notes = adjusting.source, adjusting.blank if reset else adjusting.so_far, list[str]()
    if overrides and overrides.lower() == "none":
        work, overrides = work.model_copy(update={"overrides": ()}), None
    scheme = earlier = adjusting.scheme_of(work)
    if classes:
        work = with_classes(work, earlier, scheme := field_files.scheme_of(classes, earlier))
    elif is_fitted:
        start = (
            earlier
            if (index := (index or earlier.index).lower()) == earlier.index
            else scheme_for(f"{index}:0")
        )
        scheme = field_files.scheme_of(f"{index}:{','.join(map(str, start.four_breaks))}", earlier)
        work = with_classes(work, earlier, scheme).model_copy(update={"is_fitted": True, "buffer_m": buffer})
    figures: dict[str, Any] = {}
    if points and class_field:
        sheet = SheetOptions(x_field=x_field, y_field=y_field, crs=crs, layer=layer)
        seen = Observations.read(points, class_field, class_kind, sheet, source, scheme.index, buffer)
        figures = {"points": len(seen.observed), "before": seen.agreement(adjusting.adjusted or given)}
        work, notes = with_more(work, points=seen.points), seen.notes
    if zones:
        shapes = ZoneFile.at(zones, zone_field).shapes_on(field_files.surroundings(source.grid))
        near = {key: shape for key, shape in shapes.items() if shape.intersects(source.grid.outline)}
        to_fit = [ZoneBreaks(name=key, shape=geo.packed(near[key]), breaks=()) for key in near if is_fitted]
        pairs = (pair.rpartition("=")[::2] for pair in zone_breaks or ())
        work = with_more(
            work, zones=[*to_fit, *(field_files.zone_breaks(*pair, near, scheme) for pair in pairs)]
        )
    if is_fitted:
        fitted = fit(work, source)
        work, notes = fitted.applied_to(work), [*notes, *fitted.notes]
        figures["cross_validation"] = score(fitted.observed, fitted.held_out)
    if overrides:
        drawn = field_files.read_overrides(overrides, override_field, source.grid, scheme, notes)
        work = with_more(work, overrides=drawn)
    if min_patch is not None:
        work = work.model_copy(update={"min_patch_ha": min_patch})

    product = adjusting.decide(
        work if is_changed else None, adjusting.is_reviewed if review is None else review
    )
    if is_in_review(product):
        notes.append("This waits for approval. `burnsev status` gives the version to approve.")
    if figures:
        figures |= seen.agreement(product)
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
    terminal.warnings(notes)


def _show(product: "Product", changes: list[str], figures: dict[str, Any]) -> None:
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
