"""Routes for a manager's zones, such as watersheds, and a map's hectares in each."""

import re
from collections.abc import Sequence
from time import monotonic, time
from typing import NamedTuple

import shapely
from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy import delete, insert, select

from burnsev.analysis.summarize import flattened, summarize_product
from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.exports.handover.fire_map import file_stem
from burnsev.imagery.ancillary.zones import ZoneFile, name_column
from burnsev.io.tables.table import Table
from burnsev.pipeline.zoning import Sources
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.tables import zones
from burnsev.portal.library.downloads import BYTES, attachment
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.library.shapes import read_shapes
from burnsev.portal.maps.map_source import find_map_source, find_product
from burnsev.portal.maps.wording import class_title
from burnsev.portal.pages import page, path, tell, wants_page
from burnsev.portal.refusal import Refusal, check_choice, not_found, public
from burnsev.portal.routes.maps import view_of
from burnsev.products import tables
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product
from burnsev.products.zonal import ZoneAreas

router = APIRouter()

_HOME = "/maps/{group}/{name}/zones"
_KEPT_S = 600  # Slopes that could not be had are then asked for again.


class _Chosen(NamedTuple):
    """An uploaded file of zones, and the columns that could name them."""

    number: int
    file: ZoneFile
    columns: list[str]


def _zone_file(content: bytes, name: str, field: str = "") -> tuple[ZoneFile, list[str]]:
    layers = [
        table for table in read_shapes(content, name) if shapely.get_dimensions(table.geometry).max() == 2
    ]
    if not layers:
        raise Refusal(422, "{name} has no polygons, so it holds no zones.", name=name)
    columns = [column for column in layers[0].rows.columns if all(column in each.rows for each in layers)]
    return ZoneFile(name, layers, field if field in columns else _likeliest(layers[0], columns)), columns


def _likeliest(table: Table, columns: Sequence[str]) -> str | None:
    """Choose the column that names the zones, for a start. The page offers the others."""
    try:
        return name_column(table, None)
    except InputError:
        texts = (name for name in columns if any(isinstance(cell, str) for cell in table.rows[name]))
        return next(texts, columns[0] if columns else None)


def _chosen(visitor: Visitor) -> _Chosen | None:
    query = visitor.request.query_params
    if not re.fullmatch(r"[0-9]{1,9}", query.get("zones", "")):
        return None
    with visitor.portal.database.connect() as db:
        row = db.execute(select(zones).where(zones.c.id == int(query["zones"]))).first()
    return _Chosen(row.id, *_zone_file(row.content, row.name, query.get("field", ""))) if row else None


def _areas(visitor: Visitor, product: Product, chosen: _Chosen) -> ZoneAreas:
    def summed() -> ZoneAreas:
        with one_at_a_time():
            return summarize_product(product, Sources(chosen.file, None, visitor.portal.settings.catalog))

    key = (
        product.url,
        product.properties.fingerprint,
        chosen.number,
        chosen.file.field,
        monotonic() // _KEPT_S,
    )
    return visitor.portal.memo.get(key, summed)


def _units(visitor: Visitor) -> str:
    check_choice(units := visitor.request.query_params.get("units") or "ha", ("ha", "acres"))
    return units


@router.get(_HOME)
def zones_page(visitor: Visit, group: str, name: str) -> Response:
    """Show a map's hectares in the `zones` that the query names, and the form that uploads others."""
    portal, words = visitor.portal, visitor.words
    require_layers(product := find_product(portal, group, name), "severity")
    with portal.database.connect() as db:
        uploaded = db.execute(
            select(zones.c.id, zones.c.name, zones.c.created).order_by(zones.c.id.desc())
        ).all()
    table, notes = None, []
    if chosen := _chosen(visitor):
        found = _areas(visitor, product, chosen)
        table, titles = (
            found.table(_units(visitor)),
            {c.title: class_title(c, words) for c in found.categories},
        )
        table.headings[:] = [titles.get(heading) or words(heading) for heading in table.headings]
        notes = [words.message(public(note)) for note in found.notes]
    return page(
        visitor,
        "zones",
        title=product.item["properties"]["title"],
        view=view_of(find_map_source(portal, group, name), group, name),
        uploaded=uploaded,
        chosen=chosen,
        table=table,
        notes=notes,
        units=_units(visitor),
    )


@router.get(_HOME + ".{suffix}")
def zones_file(visitor: Visit, group: str, name: str, suffix: str) -> Response:
    """Send the hectares by zone as csv or xlsx, or the zones near the map as geojson."""
    product, chosen = find_product(visitor.portal, group, name), _chosen(visitor)
    if not chosen or suffix not in ("csv", "xlsx", "geojson"):
        raise not_found()
    if suffix == "geojson":
        grid, features = product.grid, []
        for zone, shape in chosen.file.shapes_on(grid).items():
            # Its borders and a point for its name. Where it was cut off is no border.
            for part in shape.boundary & grid.outline, (shape & grid.outline).representative_point():
                drawn = geo.reproject(part, grid.crs, geo.WGS84).__geo_interface__
                features += [{"type": "Feature", "properties": {"name": zone}, "geometry": drawn}] * bool(
                    part
                )
        return JSONResponse({"type": "FeatureCollection", "features": features})
    about = {"fire_id": product.properties.fire_id, "fire_name": product.properties.fire_name}
    rows = flattened(about | row for row in _areas(visitor, product, chosen).rows(_units(visitor)))
    content = tables.to_xlsx(rows, "Zones") if suffix == "xlsx" else tables.for_excel(tables.to_csv(rows))
    return Response(content, 200, attachment(f"{file_stem(product.properties)}_zones.{suffix}"), BYTES)


@router.post(_HOME)
def upload(visitor: Visit, group: str, name: str) -> Response:
    """Keep the posted `file` of zones, for this map and any other, if it reaches this one."""
    product = find_product(visitor.portal, group, name)
    if not (sent := visitor.form_files("file")):
        raise Refusal(400, "Choose a file of zones.")
    content, title = (
        sent[0].file.read(),
        re.split(r"[\\/]", str(sent[0].filename))[-1][:100].replace("\0", ""),
    )
    if not _zone_file(content, title)[0].shapes_on(product.grid):
        raise Refusal(
            422, "No zone of {name} reaches this fire. Check the file, and its coordinate system.", name=title
        )
    added = insert(zones).values(name=title, content=content, created=time()).returning(zones.c.id)
    with visitor.portal.database.begin() as db:
        number = db.scalar(select(zones.c.id).where(zones.c.content == content)) or db.scalar(added)
    if not wants_page(visitor.request):
        return JSONResponse({"zones": number}, 201)
    said = visitor.words("{name} is kept, and can be used for other fires too.", name=title)
    return tell(visitor, path("maps", group, name, "zones", zones=number), said)


@router.post(_HOME + "/delete")
def remove(visitor: Visit, group: str, name: str) -> Response:
    """Delete the file of `zones` that the query names."""
    if not (chosen := _chosen(visitor)):
        raise not_found()
    with visitor.portal.database.begin() as db:
        db.execute(delete(zones).where(zones.c.id == chosen.number))
    if not wants_page(visitor.request):
        return Response(status_code=204)
    return tell(
        visitor,
        path("maps", group, name, "zones"),
        visitor.words("{name} is deleted.", name=chosen.file.source),
    )
