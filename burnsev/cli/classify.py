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
        str | None, option("Field observations, to fit the breaks to.", _POINTS, "FILE")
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
        str | None, option("Polygons whose class overrules the map.", _PARTS, "FILE|none")
    ] = None,
    override_field: Annotated[str | None, option("Their column of classes.", _PARTS, "COLUMN")] = None,
    min_patch: Annotated[float | None, option("Smaller patches join their neighbours.", None, "HA")] = None,
    name: Annotated[
        str | None, option("Keep this beside other adjustments of the same map.", None, "TEXT")
    ] = None,
    out: Annotated[
        str | None, option("The catalog to write to. Default: the Item's own.", None, "URL")
    ] = None,
    as_json: options.Json = False,
    x_field: Annotated[str | None, option("The column of longitudes or eastings.", SHEET, "COLUMN")] = None,
    y_field: Annotated[str | None, option("That of latitudes or northings.", SHEET, "COLUMN")] = None,
    crs: Annotated[str | None, option("The points' CRS, if they lack one.", SHEET, "EPSG:CODE")] = None,
    layer: options.Sheet = None,
) -> None:
    """Move a map's class breaks, or fit them to field points, and publish the result beside it."""
    from burnsev.analysis import classify as adjusting
    from burnsev.core.classes import INDEX_TITLES, scheme_for
    from burnsev.imagery.ancillary.zones import ZoneFile
    from burnsev.io.storage import Store
    from burnsev.jobs.job import commit, up_to_date
    from burnsev.products.catalog import check_destination, index_entry, update_index
    from burnsev.products.product import Product
    from burnsev.validation import class_fit
    from burnsev.validation.validate import SheetOptions

    if not (classes or points or zones or overrides or min_patch is not None):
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

    source = Product.at(item)
    root, earlier = Store.open(out) if out else adjusting.catalog_of(source), adjusting.Adjustment.of(source)
    check_destination(root)
    scheme, notes = adjusting.scheme_of(classes, earlier.scheme) if classes else earlier.scheme, list[str]()
    shapes = ZoneFile.at(zones, zone_field).shapes_on(source.grid) if zones else {}
    by_zone = dict(pair.rpartition("=")[::2] for pair in zone_breaks or ())
    changes: dict[str, Any] = {"zones": (), "basis": ""} if classes or is_fitted else {}
    figures: dict[str, Any] = {}
    if points and class_field:
        sheet = SheetOptions(x_field=x_field, y_field=y_field, crs=crs, layer=layer)
        index = (index or scheme.index).lower()
        seen = class_fit.Observations.read(points, class_field, class_kind, sheet, source, index, buffer)
        figures, notes = {"points": len(seen.values), "before": seen.agreement(source)}, seen.notes
        if is_fitted:
            start = scheme if scheme.index == index else scheme_for(f"{index}:0")
            fit = class_fit.fit(seen, start.four_breaks, shapes, source.grid.crs)
            scheme = adjusting.scheme_of(f"{index}:{_joined(fit.breaks)}", scheme)
            by_zone = {zone: _joined(breaks) for zone, breaks in fit.by_zone.items()} | by_zone
            figures["cross_validation"] = fit.cross_validation
            changes["basis"] = class_fit.basis(len(seen.values), fit.cross_validation["accuracy"])
    if zones:
        changes["zones"] = tuple(adjusting.zone_breaks(*pair, shapes, scheme) for pair in by_zone.items())
    if overrides:
        is_none = overrides.lower() == "none"
        changes["overrides"] = (
            () if is_none else adjusting.read_overrides(overrides, override_field, source.grid, scheme, notes)
        )
    elif earlier.overrides and scheme.categories != earlier.scheme.categories:
        raise InputError(f"{source.id} has overrides in other classes", "Give --overrides again, or none.")
    changes |= {"classes": scheme.text} | ({} if min_patch is None else {"min_patch_ha": min_patch})

    job = adjusting.ClassifyJob.of(source, earlier.model_copy(update=changes), root, name)
    product = up_to_date(job, root) or commit(job.draft(), job.slot(root))
    update_index(root, product.item["collection"], [index_entry(product.item)])
    if product.properties.status != "final":
        notes.append(f"{job.parent.item} is provisional. When it is mapped again, classify it again.")
    if figures:
        figures |= seen.agreement(product)
    zoned = {zone.name: list(zone.breaks) for zone in job.adjustment.zones}
    if as_json:
        about = {
            "breaks": list(scheme.breaks),
            "index": scheme.index,
            "zone_breaks": zoned,
            "item": product.url,
        }
        terminal.json_result(about | {"area_ha": product.properties.area_ha} | figures)
    else:
        _show(product, job.parent.changes, figures)
    terminal.warnings(notes)


def _joined(breaks: tuple[float, ...]) -> str:
    return ",".join(map(str, breaks))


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
