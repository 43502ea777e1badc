"""A map's classes as polygons that follow its pixels, in a GeoPackage or a Shapefile."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from affine import Affine
from rasterio import features
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.exports.handover import styles
from burnsev.exports.handover.fire_map import CAVEAT, FireMap
from burnsev.io import temporary
from burnsev.products.class_maps import OUTSIDE, UNSEEN, WATER
from burnsev.products.zonal import PER_HECTARE

_BATCH = 20_000
_AREA_CELLS = 128  # A pixel's area is measured at this many places a side.
_DBF_BYTES = 254


def patches(codes: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of polygons with their codes. Pixels that share an edge and a code are one polygon."""
    shapes = features.shapes(codes, codes != OUTSIDE, transform=grid.transform)
    while batch := list(islice(shapes, _BATCH)):
        rings = [ring for shape, _ in batch for ring in shape["coordinates"]]
        offsets = [np.cumsum([0, *map(len, each)]) for each in (rings, [s["coordinates"] for s, _ in batch])]
        points = np.array([point for ring in rings for point in ring])
        polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
        yield polygons, np.array([code for _, code in batch], np.int32)


def _hectares(polygons: np.ndarray, grid: Grid) -> np.ndarray:
    """Measure polygons on the ellipsoid, by the size of the pixels at their centroids."""
    stretch = Affine.scale(grid.width / _AREA_CELLS, grid.height / _AREA_CELLS)
    coarse = Grid(grid.crs, grid.transform @ stretch, _AREA_CELLS, _AREA_CELLS)
    columns, rows = ~coarse.transform @ tuple(shapely.get_coordinates(shapely.centroid(polygons)).T)
    per_unit = coarse.pixel_areas_ha() / abs(coarse.transform.determinant)
    return shapely.area(polygons) * per_unit[rows.astype(int), columns.astype(int)]


def write_layer(
    fire: FireMap,
    path: Path,
    layer: str | None,
    shapes: Sequence[BaseGeometry] | np.ndarray | None,
    cells: Mapping[str, Any],
    crs: str | None,
    **options: Any,
) -> None:
    """Write or add to a layer, in the format that the path's suffix names."""
    is_package = path.suffix == ".gpkg"
    columns = [np.asarray(values) for values in cells.values()]
    for n, values in enumerate(columns):
        if values.dtype.kind in "UO":
            most = None if is_package else _DBF_BYTES
            texts = [text.encode(errors="replace")[:most].decode(errors="ignore") for text in values.tolist()]
            columns[n] = np.array(texts, object)
    # The files are dated as their map is, so that the same map gives the same files.
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": fire.product.created.replace("Z", ".000Z")})
    dated = None if is_package else {"DBF_DATE_LAST_UPDATE": fire.product.created[:10]}
    with temporary.checked(path.parent), warnings.catch_warnings(action="ignore"):  # A table needs no CRS.
        pyogrio.raw.write(
            path,
            None if shapes is None else shapely.to_wkb(shapely.orient_polygons(shapes)),
            columns,
            list(cells),
            layer=layer,
            driver="GPKG" if is_package else "ESRI Shapefile",
            geometry_type=None if shapes is None else shapes[0].geom_type,
            crs=crs and geo.parse_crs(crs).to_wkt(),
            encoding="UTF-8",
            # Older programs warn of a later version.
            dataset_options={"VERSION": "1.3"} if is_package and not path.exists() else None,
            layer_options=dated,
            **options,
        )
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})


def outline_of(fire: FireMap) -> list[BaseGeometry]:
    """Give the fire's outline in the product's CRS, as a layer's one shape."""
    return [shapely.MultiPolygon(geo.polygons(geo.project(fire.product.outline, fire.product.grid.crs)))]


def write_perimeter(fire: FireMap, path: Path, layer: str | None = None) -> None:
    """Write the outline, with what is known of the fire and of the map."""
    own = fire.own
    cells = {
        "fire_id": own.fire_id,
        "fire_name": fire.title,
        "start": str(own.start or ""),
        "end": str(own.end or ""),
        "area_ha": own.total_ha,
        "acres": round(own.total_ha * PER_HECTARE["acres"], 3),
        "status": own.status,
        "quality": own.quality or "",
        "source": f"burnsev {own.version}",
    }
    write_layer(
        fire,
        path,
        layer,
        outline_of(fire),
        {key: [value] for key, value in cells.items()},
        fire.product.grid.crs,
    )


def _write_classes(fire: FireMap, path: Path, layer: str | None) -> None:
    grid, by_value = fire.product.grid, {each.value: each for each, _, _ in fire.legend}
    by_value |= {each.value: each for each in (WATER, UNSEEN)}
    about = {"DESCRIPTION": " ".join([*fire.sources, *fire.quality, CAVEAT])} if layer else None
    for number, (polygons, codes) in enumerate(patches(fire.codes, grid)):
        hectares, categories = _hectares(polygons, grid), [by_value[code] for code in codes.tolist()]
        cells = {
            "fire_id": [fire.own.fire_id] * len(codes),
            "fire_name": [fire.title] * len(codes),
            "code": codes,
            "class": [each.name for each in categories],
            "title": [each.title for each in categories],
            "area_ha": hectares.round(4),
            "acres": (hectares * PER_HECTARE["acres"]).round(4),
        }
        write_layer(
            fire,
            path,
            layer,
            polygons,
            cells,
            grid.crs,
            **({"append": True} if number else {"layer_metadata": about}),
        )


def gpkg(fire: FireMap) -> None:
    """Write a GeoPackage of the classes and the outline, with their styles in it."""
    path = fire.path(f"{fire.stem}.gpkg")
    _write_classes(fire, path, "severity")
    write_perimeter(fire, path, "perimeter")
    drawn = {
        "severity": styles.polygon_style([each for each, _, _ in fire.legend], "code"),
        "perimeter": styles.outline_style(),
    }
    blank = ["", ""]
    cells = {
        **dict.fromkeys(
            ("f_table_catalog", "f_table_schema", "styleSLD", "description", "owner", "update_time"), blank
        ),
        "f_table_name": list(drawn),
        "f_geometry_column": ["geom", "geom"],
        "styleName": list(drawn),
        "styleQML": list(drawn.values()),
        "useAsDefault": [True, True],
    }
    write_layer(fire, path, "layer_styles", None, cells, None)


def shp(fire: FireMap) -> None:
    """Write a Shapefile of the classes, with its style and its notes beside it."""
    _write_classes(fire, fire.path(f"{fire.stem}_classes.shp"), None)
    style = styles.polygon_style([each for each, _, _ in fire.legend], "code")
    fire.path(f"{fire.stem}_classes.qml").write_text(style, "utf-8")
    fire.write_notes(f"{fire.stem}_classes.txt")
