"""`burnsev.classify`, which adjusts a product's classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pystac

from burnsev.analysis import field_files
from burnsev.analysis.classify import Adjusting, catalog_of, with_classes, with_more
from burnsev.analysis.sample import OBSERVED
from burnsev.api.arguments import address, pairs, with_commas
from burnsev.api.results import as_item, warn
from burnsev.core import geo
from burnsev.core.classes import INDEX_TITLES, scheme_for
from burnsev.errors import InputError
from burnsev.imagery.ancillary.zones import ZoneFile
from burnsev.io.storage import Location, Store
from burnsev.pipeline.adjusting.fitting import fit
from burnsev.products.decisions import ZoneBreaks
from burnsev.products.product import Product
from burnsev.products.register import is_in_review
from burnsev.validation.class_fit import Observations, score
from burnsev.validation.validate import SheetOptions


def classify(
    item: Location | pystac.Item,
    *,
    classes: str | Sequence[float] | None = None,
    points: Location | None = None,
    class_field: str | None = None,
    class_kind: str | None = None,
    index: str | None = None,
    buffer: float = 0,
    zones: Location | None = None,
    zone_field: str | None = None,
    zone_breaks: Mapping[str, Sequence[float]] | Sequence[str] | None = None,
    overrides: Location | None = None,
    override_field: str | None = None,
    min_patch: float | None = None,
    name: str | None = None,
    out: Location | None = None,
    reset: bool = False,
    review: bool | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
) -> pystac.Item:
    """Move a map's class breaks, or fit them to field points. Each later map of the fire gets them too.

    The keywords are the options of `burnsev classify`.

    Returns:
        The Item that now stands, or waits for approval. With `points`, its `extra_fields["agreement"]` says
        how well the map agrees with them.
    """
    classes = with_commas(classes)
    is_changed = classes or points or zones or overrides or min_patch is not None
    if not (is_changed or reset):
        raise InputError("Nothing is to be changed", "Give `classes`, or `points`.")
    if class_field and not points:
        raise InputError("`class_field` is a column of `points`", "Name that file too.")
    is_fitted = bool(points and not classes)
    if bool(zones) != bool(zone_breaks) and not (zones and is_fitted):
        raise InputError("`zones` and `zone_breaks` go together", "Give both, or `zones` with `points`.")
    if index and (index.lower() not in INDEX_TITLES or not is_fitted):
        raise InputError(
            "`index` is the layer that `points` are fitted to",
            "Give dnbr, rdnbr or rbr, or `classes=rbr:A,B,C`.",
        )
    if min_patch is not None and not 0 <= min_patch < 1e9:
        raise InputError(f"`min_patch` is {min_patch:g}", "Give hectares, from 0.")

    given = Product.at(address(item))
    adjusting = Adjusting.of(given, Store.open(out) if out else catalog_of(given), name)
    source, work, notes = adjusting.source, adjusting.blank if reset else adjusting.so_far, list[Any]()
    if isinstance(overrides, str) and overrides.lower() == "none":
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
    if points:
        sheet = SheetOptions(x_field=x_field, y_field=y_field, crs=crs, layer=layer)
        seen = Observations.read(
            address(points), class_field or OBSERVED, class_kind, sheet, source, scheme.index, buffer
        )
        figures = {"points": len(seen.observed), "before": seen.agreement(adjusting.adjusted or given)}
        work, notes = with_more(work, points=seen.points), seen.notes
    if zones:
        shapes = ZoneFile.at(address(zones), zone_field).shapes_on(field_files.surroundings(source.grid))
        near = {key: shape for key, shape in shapes.items() if shape.intersects(source.grid.outline)}
        to_fit = [ZoneBreaks(name=key, shape=geo.packed(near[key]), breaks=()) for key in near if is_fitted]
        by_zone = (pair.rpartition("=")[::2] for pair in pairs(zone_breaks))
        work = with_more(
            work, zones=[*to_fit, *(field_files.zone_breaks(*pair, near, scheme) for pair in by_zone)]
        )
    if is_fitted:
        fitted = fit(work, source)
        work, notes = fitted.applied_to(work), [*notes, *fitted.notes]
        figures["cross_validation"] = score(fitted.observed, fitted.held_out)
    if overrides:
        drawn = field_files.read_overrides(address(overrides), override_field, source.grid, scheme, notes)
        work = with_more(work, overrides=drawn)
    if min_patch is not None:
        work = work.model_copy(update={"min_patch_ha": min_patch})

    product = adjusting.decide(
        work if is_changed else None, adjusting.is_reviewed if review is None else review
    )
    if is_in_review(product):
        notes.append("This waits for approval. `burnsev status` gives the version to approve.")
    warn(notes)
    adjusted = as_item(product)
    if figures:
        adjusted.extra_fields["agreement"] = figures | seen.agreement(product)
    return adjusted
