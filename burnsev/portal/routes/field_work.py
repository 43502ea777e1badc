"""Routes for what an analyst makes of a map: points for the crews, the basins, and a sheet to sign."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, Response

from burnsev.analysis.basins.assessment import assess
from burnsev.analysis.basins.likelihood import DESIGN_STORM
from burnsev.analysis.features import Features
from burnsev.analysis.sample import sample
from burnsev.exports.handover import basin_files, field_points
from burnsev.exports.handover.fire_map import file_stem
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.pipeline.zoning import dem_for
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.fire_list import number_in
from burnsev.portal.library import exports
from burnsev.portal.library.downloads import BYTES, attachment
from burnsev.portal.library.points import read_features
from burnsev.portal.maps.map_source import find_product
from burnsev.portal.maps.rasters import open_geotiff
from burnsev.portal.pages import page
from burnsev.portal.refusal import Refusal, check_choice
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product

router = APIRouter()

_HOME = "/maps/{group}/{name}/field"


@router.get(_HOME)
def field_page(visitor: Visit, group: str, name: str) -> Response:
    """Show the forms for field points, basins and the sheet."""
    require_layers(product := find_product(visitor.portal, group, name), "severity")
    title = product.item["properties"]["title"]
    return page(visitor, "field", title=title, group=group, name=name, storm=DESIGN_STORM)


@router.post(_HOME + "/points")
def points(visitor: Visit, group: str, name: str) -> Response:
    """Send `per_class` points of each class in the form's `format`, close to any roads in `near`."""
    product, suffix = find_product(visitor.portal, group, name), f".{visitor.form_text('format') or 'csv'}"
    check_choice(suffix, field_points.WRITERS)
    with exports.one_at_a_time():
        rows, _ = sample(product, int(_number(visitor, "per_class") or 20), _features(visitor, "near"), 0)
    return _download(product, f"points{suffix}", field_points.WRITERS[suffix](rows))


@router.post(_HOME + "/basins")
def basins(visitor: Visit, group: str, name: str) -> Response:
    """Send the fire's basins as a briefing, polygons or a table."""
    product, suffix = find_product(visitor.portal, group, name), f".{visitor.form_text('format') or 'pdf'}"
    check_choice(suffix, basin_files.SUFFIXES)
    check_choice(units := visitor.form_text("units") or "ha", ("ha", "acres"))
    check_choice(soil_units := visitor.form_text("soil_units") or "us", ("us", "si"))
    outlets, at_risk, number = (
        _features(visitor, "outlets"),
        _features(visitor, "at_risk"),
        _number(visitor, "soil_k"),
    )
    with exports.one_at_a_time(), _geotiff(visitor, "dem") as heights, _geotiff(visitor, "soils") as soils:
        if not (dem := dem_for(product, heights, visitor.portal.settings.catalog)[0]):
            raise Refusal(422, "The imagery's catalog has no heights for this fire. Give a DEM.")
        soil = f"{soils or number}:{soil_units}" if soils or number is not None else None
        found = assess(product, dem, outlets, at_risk, _number(visitor, "rain"), soil)
        author = visitor.form_text("author")
        content = basin_files.basin_file(suffix, product, found, dem, at_risk, units, author)
    return _download(product, f"{'briefing' if suffix == '.pdf' else 'basins'}{suffix}", content)


@router.post(_HOME + "/sheet")
def sheet(visitor: Visit, group: str, name: str) -> Response:
    """Send the sheet, with the form's title, author, terrain and overlays, and the fire's field points."""
    product, overlays = find_product(visitor.portal, group, name), _features(visitor, "overlay")
    settings = {
        key: text for key in ("title", "author", "paper", "final", "soil") if (text := visitor.form_text(key))
    }
    with _geotiff(visitor, "dem") as dem:
        content = exports.export(product, "pdf", settings | ({"dem": dem} if dem else {}), overlays, True)
    return _download(product, "sheet.pdf", content)


def _number(visitor: Visitor, field: str) -> float | None:
    return number_in({field: visitor.form_text(field)}, field, visitor.words)


def _features(visitor: Visitor, field: str) -> list[Features]:
    return [
        each for file in visitor.form_files(field) for each in read_features(file.file, str(file.filename))
    ]


@contextmanager
def _geotiff(visitor: Visitor, field: str) -> Iterator[str | None]:
    """Save the form's raster, if it has one, and give its path once it is known to be a GeoTIFF alone."""
    if not (sent := visitor.form_files(field)):
        yield None
        return
    with temporary.folder() as folder:
        with temporary.explained(), (path := folder / f"{field}.tif").open("wb") as file:
            shutil.copyfileobj(sent[0].file, file)
        with open_geotiff(Store.open(folder), path.name):
            pass
        yield str(path)


def _download(product: Product, name: str, content: bytes) -> Response:
    media_type = "application/pdf" if name.endswith(".pdf") else BYTES
    return Response(content, 200, attachment(f"{file_stem(product.properties)}_{name}"), media_type)
