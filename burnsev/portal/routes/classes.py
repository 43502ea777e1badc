"""Routes for moving a map's class breaks, by hand or to fit field points, and saving the result."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from burnsev.analysis.classify import Adjusting, with_classes, with_more
from burnsev.analysis.field_files import scheme_of
from burnsev.core.classes import FOUR, INDEX_TITLES, SCHEMES, Scheme, scheme_for
from burnsev.pipeline.adjusting import fitting
from burnsev.pipeline.adjusting.fitting import Fit
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.library.points import class_columns, read_points
from burnsev.portal.maps import areas
from burnsev.portal.maps.map_source import find_map_source, find_product
from burnsev.portal.maps.wording import class_title
from burnsev.portal.pages import page, path, tell, wants_page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.maps import send_tile, view_of
from burnsev.portal.state import Portal
from burnsev.products.class_maps import require_layers
from burnsev.products.decisions import DECISIONS, FieldPoint, FieldWork
from burnsev.products.product import Product
from burnsev.products.register import is_in_review
from burnsev.validation import class_fit
from burnsev.validation.validate import SheetOptions

router = APIRouter()

_HOME = "/maps/{group}/{name}/classes"
_MOST_DRAWN = 5000
_UNSAVED = f"{DECISIONS}/unsaved"  # Field points, from their fit until the breaks are saved.


def _adjusting(portal: Portal, group: str, name: str) -> Adjusting:
    return Adjusting.of(find_product(portal, group, name), portal.root)


def _as_now(adjusting: Adjusting) -> Scheme:
    """Give the classes that the adjusted map has, whose breaks may have been fitted since they were saved."""
    return scheme_for((adjusting.adjusted or adjusting.source).properties.settings["classes"])


def _fitted_to(adjusting: Adjusting, scheme: Scheme, points: Sequence[FieldPoint]) -> tuple[FieldWork, Fit]:
    """Add field points to those of a fire, and fit the breaks to them all."""
    work, numbers = adjusting.so_far, ",".join(map(str, scheme.four_breaks))
    work = with_classes(work, adjusting.scheme_of(work), scheme_of(f"{scheme.index}:{numbers}", scheme))
    found = fitting.fit(
        work := with_more(work, points).model_copy(update={"is_fitted": True}), adjusting.source
    )
    return found.applied_to(work), found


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
    adjusting = _adjusting(visitor.portal, group, name)
    source, so_far = adjusting.source, adjusting.so_far
    schemes = {_as_now(adjusting).text: visitor.words("As they are now")}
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
    """Fit breaks to the posted field `points`, and say how well they do. Nothing is decided.

    If it is unclear which column holds the classes, the reply only lists the `columns`.
    """
    adjusting, words = _adjusting(visitor.portal, group, name), visitor.words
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
        scheme_for(visitor.form_text("classes") or _as_now(adjusting).text),
        visitor.form_text("kind"),
    )
    seen = class_fit.Observations.read(
        sheet, column, kind or None, options, adjusting.source, scheme.index, 0
    )
    before = seen.agreement(adjusting.adjusted or adjusting.source)["accuracy"]
    work, fitted = _fitted_to(adjusting, scheme, seen.points)
    count, held_out = len(fitted.observed), fitted.accuracy
    (visitor.portal.root / _UNSAVED).write_json(f"{work.digest}.json", {"points": seen.points})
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
        "classes": work.classes,
        "basis": work.digest,
        "notes": [said, *map(words.message, (*seen.notes, *fitted.notes))],
        "points": [(x, y, FOUR[value - 1].colour) for x, y, value in drawn][:_MOST_DRAWN],
    }


@router.post(_HOME)
def save(visitor: Visit, group: str, name: str) -> Response:
    """Decide on the form's `classes` and `breaks`. Its `basis` names the points that they were fitted to."""
    portal, adjusting = visitor.portal, _adjusting(visitor.portal, group, name)
    work, now, basis = adjusting.so_far, _as_now(adjusting), visitor.form_text("basis")
    scheme = _scheme(start := visitor.form_text("classes") or now.text, visitor.form_text("breaks"))
    unsaved = portal.root / _UNSAVED
    sent = unsaved.read_json(f"{basis}.json") if re.fullmatch("[0-9a-f]{16}", basis) else None
    points = [FieldPoint(*each) for each in sent["points"]] if sent else []
    if points and scheme == scheme_for(
        start
    ):  # The points speak only for the breaks that were fitted to them.
        work = _fitted_to(adjusting, scheme, points)[0]
    elif scheme != now:
        work = with_more(with_classes(work, adjusting.scheme_of(work), scheme), points)
    elif not adjusting.decided:
        raise Refusal(400, "The breaks are as they were. Move one first.")
    product, is_public = _decide(visitor, adjusting, work)
    if sent:
        unsaved.delete(f"{basis}.json")
    if not wants_page(visitor.request):
        return JSONResponse(
            {"item": f"{group}/{product.id}", "breaks": scheme.breaks}, 201 if is_public else 202
        )
    if not is_public:
        return _to_the_desk(visitor, product)
    said = visitor.words(
        "The breaks are saved. This map now stands for the fire, and the first is kept beside it."
    )
    return tell(visitor, path("maps", group, product.id), said)


@router.post(_HOME + "/delete")
def delete(visitor: Visit, group: str, name: str) -> Response:
    """Discard what was decided about a map's classes, so that the first ones stand again."""
    adjusting = _adjusting(visitor.portal, group, name)
    if not adjusting.decided or adjusting.source.properties.classified_from:
        raise Refusal(409, "This is the fire's only map of its kind, so it stays.")
    product, is_public = _decide(visitor, adjusting, None)
    if not wants_page(visitor.request):
        return Response(status_code=204 if is_public else 202)
    if not is_public:
        return _to_the_desk(visitor, product)
    return tell(visitor, path("maps", group, product.id), visitor.words("The first classes stand again."))


def _decide(visitor: Visitor, adjusting: Adjusting, work: FieldWork | None) -> tuple[Product, bool]:
    """Store field work. Give the map that it makes, and whether that is public or waits for approval."""
    portal = visitor.portal
    with one_at_a_time():
        product = adjusting.decide(
            work, portal.settings.review or adjusting.is_reviewed, visitor.account.email
        )
    portal.index.follow()
    return product, not is_in_review(product)


def _to_the_desk(visitor: Visitor, product: Product) -> Response:
    said = visitor.words("The new classes wait for approval.")
    return tell(visitor, path("desk", "fire", fire=product.properties.fire_id), said)
