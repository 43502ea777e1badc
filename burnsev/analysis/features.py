"""A user's points, lines and polygons, such as outlets, roads and buildings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.analysis import positions
from burnsev.core import geo
from burnsev.errors import InputError, redact
from burnsev.io.tables import formats, limits, text_shapes
from burnsev.io.tables.sheets import as_sheet
from burnsev.io.tables.spreadsheets import cell_text, headed
from burnsev.io.tables.table import ReadOptions, Table

MOST_FEATURES = 1_000_000
_NAMES = "name", "nome", "nombre", "nom", "fullname", "label", "basin", "outlet", "segment", "point", "site"
IS_HEADING = headed(*positions.HEADINGS, *text_shapes.HEADINGS, *_NAMES)


@dataclass(frozen=True)
class Features:
    """The shapes of one layer, in longitude and latitude, with their names or else empty text."""

    title: str
    shapes: np.ndarray
    names: Sequence[str]
    notes: Sequence[str] = ()

    def near(self, area: BaseGeometry, crs: str) -> tuple[list[str], np.ndarray]:
        """Give the names of the shapes that reach an area in `crs`, and their parts in it."""
        # Far from the area its CRS may not hold, so the shapes are first cut in degrees.
        around = geo.to_lonlat(area.envelope.segmentize(area.envelope.length / 64), crs)
        chosen = np.flatnonzero(shapely.intersects(shapely.envelope(self.shapes), around))
        cut = shapely.intersection(shapely.make_valid(self.shapes[chosen]), around)
        to_crs = geo.transformer(geo.WGS84, crs).transform
        placed = shapely.transform(cut, lambda x, y: to_crs(x.tolist(), y.tolist()), interleaved=False)
        is_left = ~shapely.is_empty(placed)
        return [self.names[n] for n in chosen[is_left]], placed[is_left]


def read_features(location: str, crs: str | None = None) -> list[Features]:
    """Read every layer of a GIS file, or a sheet of coordinates. `crs` serves one that states none."""
    source = redact(location)
    with formats.local_copy(location) as (path, scratch):
        layers = formats.read_layers(path, source, scratch, ReadOptions(), IS_HEADING)[0]
    return features_of(layers, source, crs)


def features_of(layers: Sequence[tuple[str, Table]], source: str, crs: str | None = None) -> list[Features]:
    """Take the shapes and the names of a file's layers."""
    layers = [(name, table) for name, table in layers if len(table.rows)]
    # A GeoPackage also has tables of styles, and a GPX repeats each corner of a track as a point.
    drawn = [
        (n, t) for n, t in layers if t.geometry is not None and n not in ("track_points", "route_points")
    ]
    if not (layers := drawn or layers):
        raise InputError(f"{source} holds no points, lines or polygons", "Check the file.")
    limits.check(source, sum(len(table.rows) for _, table in layers), MOST_FEATURES, "records")
    return [_features(table, name if len(layers) > 1 else table.stem, crs) for name, table in layers]


def _features(table: Table, title: str, crs: str | None) -> Features:
    if table.geometry is None:
        places = positions.read_positions(table := as_sheet([table], IS_HEADING), crs, (None, None))
        if places.missing:
            position, why = min(places.missing.items())
            raise InputError(f"{table.where(position)}: {why}", "Correct that row, or remove it.")
        shapes = shapely.points(*places.lonlat())
    elif own := table.crs or crs:
        to_degrees = geo.transformer(own, geo.WGS84).transform
        shapes = shapely.transform(
            table.geometry, lambda x, y: to_degrees(x.tolist(), y.tolist()), interleaved=False
        )
    else:
        raise InputError(f"{table.source} has no CRS", "Save it with one, or give `crs`.")
    if not (np.abs(shapely.get_coordinates(shapes)) <= (360, 90)).all():
        raise InputError(f"{table.source} has coordinates that are not on Earth", "Check its CRS.")
    column = table.find(*_NAMES)
    names = [cell_text(cell) for cell in table.rows[column]] if column else [""] * len(shapes)
    is_drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    lacking = [f"{table.where(n)} has no shape, and is left out." for n in np.flatnonzero(~is_drawn)[:5]]
    kept = [name for name, is_kept in zip(names, is_drawn, strict=True) if is_kept]
    return Features(title, shapes[is_drawn], kept, [*table.notes, *lacking])
