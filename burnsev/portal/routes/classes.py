"""Routes for moving a map's class breaks, by hand or to fit field points, and saving the result."""

import re
from dataclasses import dataclass, replace
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from burnsev.analysis.classify import Adjustment, ClassifyJob, scheme_of
from burnsev.core.classes import FOUR, INDEX_TITLES, SCHEMES, Scheme, scheme_for
from burnsev.jobs.job import commit, up_to_date
from burnsev.portal.auth.access import Visit
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.library.points import class_columns, read_points
from burnsev.portal.maps import areas
from burnsev.portal.maps.map_source import find_map_source, find_product
from burnsev.portal.maps.wording import class_title
from burnsev.portal.pages import page, path, tell, wants_page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.maps import send_tile, view_of
from burnsev.portal.state import Portal
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product
from burnsev.products.register import discard
from burnsev.products.slot import Slot
from burnsev.validation import class_fit
from burnsev.validation.validate import SheetOptions

router = APIRouter()

_HOME = "/maps/{group}/{name}/classes"
_MOST_DRAWN = 5000


@dataclass(frozen=True)
class _Adjusting:
    """The product whose layers are classed, and the adjusted one that saving replaces, if there is one."""

    source: Product
    adjusted: Product | None

    @classmethod
    def at(cls, portal: Portal, group: str, name: str) -> "_Adjusting":
        product = find_product(portal, group, name)
        if parent := product.properties.classified_from:
            has_parent = portal.index.item(group, parent.item)
            return cls(find_product(portal, group, parent.item) if has_parent else product, product)
        slot = ClassifyJob.of(product, Adjustment.of(product), portal.root, None).slot(portal.root)
        return cls(product, slot.product())

    @property
    def so_far(self) -> Adjustment:
        return Adjustment.of(self.adjusted or self.source)


def _scheme(classes: str, breaks: str) -> Scheme:
    """Give a scheme with its breaks moved to those listed, if any are."""
    scheme = scheme_for(classes)
    try:
        limits = tuple(round(float(part), areas.DECIMALS) for part in breaks.split(",") if breaks)
    except ValueError as error:
        raise Refusal(400, "Each break needs a number.") from error
    if limits in ((), scheme.breaks):
        return scheme
    if not all(abs(limit) <= 2 for limit in limits) or list(limits) != sorted(set(limits)):
        raise Refusal(400, "Each break must be higher than the one before, and lie between -2 and 2.")
    return scheme_of(f"{scheme.index}:{','.join(map(str, limits))}", scheme)


@router.get(_HOME)
def classes_page(visitor: Visit, group: str, name: str) -> Response:
    """Show a map with its breaks, to be moved."""
    adjusting = _Adjusting.at(visitor.portal, group, name)
    source, so_far = adjusting.source, adjusting.so_far
    schemes = {so_far.classes: visitor.words("As they are now")}
    for each in (scheme_for(source.properties.settings["classes"]), *SCHEMES.values()):
        if each.index in source.layers:
            schemes.setdefault(each.text, f"{visitor.words(each.title)}, {INDEX_TITLES[each.index]}")
    return page(
        visitor,
        "classes",
        title=source.item["properties"]["title"],
        back=path("maps", group, name),
        view=view_of(find_map_source(visitor.portal, group, source.id), group, source.id),
        schemes=schemes,
        adjusted=adjusting.adjusted,
        has_more=bool(so_far.zones or so_far.overrides or so_far.min_patch_ha),
    )


@router.get(_HOME + "/areas")
def preview_areas(visitor: Visit, group: str, name: str, classes: str, breaks: str = "") -> dict[str, Any]:
    """Give the classes that these breaks would make, each with its hectares and its share of the fire."""
    product, scheme, words = (
        find_product(visitor.portal, group, name),
        _scheme(classes, breaks),
        visitor.words,
    )
    require_layers(product, scheme.index, "severity")
    key = product.url, product.created, product.properties.fingerprint, scheme.index
    below = visitor.portal.memo.get(key, lambda: areas.hectares_below(product, scheme.index))
    rows = [
        {"title": class_title(each, words), "colour": each.colour, "ha": ha}
        | {"percent": 100 * ha / product.properties.total_ha}
        for each, ha in zip(scheme.categories, areas.class_hectares(below, scheme.breaks), strict=True)
    ]
    return {"index": INDEX_TITLES[scheme.index], "breaks": scheme.breaks, "classes": rows}


@router.get(_HOME + "/tiles/{z}/{x}/{y}.png")
def preview_tile(
    visitor: Visit, group: str, name: str, z: int, x: int, y: int, classes: str, breaks: str = ""
) -> Response:
    """Send a tile of the classes that these breaks would make."""
    source, scheme = find_map_source(visitor.portal, group, name), _scheme(classes, breaks)
    layer = replace(source.layer(scheme.index), categories=scheme.categories, breaks=scheme.breaks)
    return send_tile(visitor, source, layer, (z, x, y), source.layer("severity"))


@router.post(_HOME + "/fit")
def fit(visitor: Visit, group: str, name: str) -> dict[str, Any]:
    """Fit breaks to the posted field `points`, and say how well they do. Nothing is saved.

    If it is unclear which column holds the classes, the reply only lists the `columns`.
    """
    adjusting, words = _Adjusting.at(visitor.portal, group, name), visitor.words
    if not (sent := visitor.form_files("points")):
        raise Refusal(400, "Choose a file of field points.")
    sheet = read_points(sent[0].file.read(), str(sent[0].filename))
    columns, likely = list(sheet.rows.columns), class_columns(sheet)
    if not (column := visitor.form_text("column") or (likely[0] if len(likely) == 1 else "")):
        return {
            "columns": columns,
            "column": "",
            "notes": [words("Choose the column that holds the classes.")],
        }
    if (crs := visitor.form_text("crs").strip()) and not re.fullmatch(r"(?i)(epsg:)?\s*\d{4,6}", crs):
        raise Refusal(400, "Write the coordinate system as its EPSG code, such as 32629.")
    options = SheetOptions(crs=crs and "EPSG:" + re.sub(r"\D", "", crs))
    scheme, kind = (
        scheme_for(visitor.form_text("classes") or adjusting.so_far.classes),
        visitor.form_text("kind"),
    )
    seen = class_fit.Observations.read(
        sheet, column, kind or None, options, adjusting.source, scheme.index, 0
    )
    before = seen.agreement(adjusting.adjusted or adjusting.source)["accuracy"]
    fitted = class_fit.fit(seen, scheme.four_breaks, {}, adjusting.source.grid.crs)
    count, held_out = len(seen.values), fitted.cross_validation["accuracy"]
    said = words(
        "Of {count} points, the saved map classes {before} % rightly. The fitted breaks class "
        "{after} % rightly, when each point is held out of the fit.",
        count=count,
        before=words.number(100 * before),
        after=words.number(100 * held_out),
    )
    drawn = zip(seen.longitude.tolist(), seen.latitude.tolist(), seen.observed.tolist(), strict=True)
    return {
        "columns": columns,
        "column": column,
        "classes": scheme_of(f"{scheme.index}:{','.join(map(str, fitted.breaks))}", scheme).text,
        "basis": class_fit.basis(count, held_out),
        "notes": [said, *map(words.message, seen.notes)],
        "points": [(x, y, FOUR[value - 1].colour) for x, y, value in drawn][:_MOST_DRAWN],
    }


@router.post(_HOME)
def save(visitor: Visit, group: str, name: str) -> Response:
    """Publish the map with the form's `classes` and `breaks`, beside the one that it was made from."""
    portal, adjusting = visitor.portal, _Adjusting.at(visitor.portal, group, name)
    so_far, start = adjusting.so_far, visitor.form_text("classes") or adjusting.so_far.classes
    scheme = _scheme(start, visitor.form_text("breaks"))
    if (so_far.overrides or so_far.zones) and (scheme.categories, scheme.index) != (
        so_far.scheme.categories,
        so_far.scheme.index,
    ):
        raise Refusal(409, "Parts of this map were classed on their own, so its classes must stay the same.")
    if scheme == so_far.scheme and not adjusting.adjusted:
        raise Refusal(400, "The breaks are as they were. Move one first.")
    # The points speak only for the breaks that were fitted to them.
    basis = visitor.form_text("basis")[:200] if scheme == scheme_for(start) else ""
    basis = so_far.basis if scheme == so_far.scheme and not basis else basis
    adjustment = so_far.model_copy(update={"classes": scheme.text, "basis": basis})
    own_name = (adjusting.adjusted or adjusting.source).properties.name
    job = ClassifyJob.of(adjusting.source, adjustment, portal.root, own_name)
    with one_at_a_time():
        product = up_to_date(job, portal.root) or commit(job.draft(), job.slot(portal.root))
    update_index(portal.root, group, [index_entry(product.item)])
    portal.index.follow()
    if not wants_page(visitor.request):
        return JSONResponse({"item": f"{group}/{product.id}", "breaks": scheme.breaks}, 201)
    said = visitor.words(
        "The breaks are saved. This map now stands for the fire, and the first is kept beside it."
    )
    return tell(visitor, path("maps", group, product.id), said)


@router.post(_HOME + "/delete")
def delete(visitor: Visit, group: str, name: str) -> Response:
    """Delete a map's adjusted classes, so that the first ones stand again."""
    portal, adjusting = visitor.portal, _Adjusting.at(visitor.portal, group, name)
    if not adjusting.adjusted or adjusting.adjusted is adjusting.source:
        raise Refusal(409, "This is the fire's only map of its kind, so it stays.")
    discard(Slot(portal.root, group, adjusting.adjusted.id))
    portal.index.follow()
    if not wants_page(visitor.request):
        return Response(status_code=204)
    return tell(
        visitor, path("maps", group, adjusting.source.id), visitor.words("The first classes stand again.")
    )
