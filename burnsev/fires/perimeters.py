"""From tables of polygons to fires: one for each fire, however many records it has."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError, listed, reason
from burnsev.fires.columns import Attributes, read_attributes
from burnsev.fires.evidence import Evidence
from burnsev.fires.fire import Fire, FireList
from burnsev.fires.lines import enclosed, is_line
from burnsev.fires.outline import REPAIRED, clean_outline
from burnsev.fires.own_columns import Cells, OwnColumns, cells_of
from burnsev.fires.points import around_points, coordinate_columns, is_of_points, lonlat_columns, sizes_in
from burnsev.fires.roles import choose_roles
from burnsev.io.tables import limits
from burnsev.io.tables.table import ReadOptions, Table

# Ids and names get reused. Records that share one are one fire only if they are also this close.
_SAME_FIRE_DAYS = 120
_SAME_FIRE_DEGREES = 0.5

_LONGEST_EDGE_M = 2000


@dataclass
class _Record:
    about: Attributes
    shape: BaseGeometry
    fallback_id: str
    is_named_by_file: bool
    row: tuple[Cells, int]


def perimeter_fires(tables: Sequence[Table], options: ReadOptions, filters: Collection[str] = ()) -> FireList:
    """Make fires of tables of polygons, merging the records that belong to one fire.

    A record with no usable outline goes to the list's `rejected`. `filters` are the roles that the caller
    will filter by, "size" or "kind", which each table must then tell.
    """
    result = FireList()
    groups: dict[tuple[str, str], list[list[_Record]]] = defaultdict(list)
    total = sum(len(table.rows) for table in tables)
    limits.check(tables[0].source, total, limits.MAX_PERIMETERS, "records")
    number = 0
    for table in tables:
        shapes, records = _records_of(table, options, filters)
        cells = cells_of(table)
        for position, (shape, about) in enumerate(zip(shapes, records, strict=True)):
            number += 1
            try:
                if is_line(shape):
                    shape, notes = enclosed(shape)
                    about.notes += notes
                shape, repaired = clean_outline(shape)
            except InputError as error:
                known_as = f" ({label})" if (label := about.name or about.id) else ""
                cause = f"{table.where(position)}{known_as}: {error.cause[0].lower()}{error.cause[1:]}"
                result.rejected.append(InputError(cause, error.remedy))
                continue
            if repaired:
                about.notes.append(REPAIRED)
            if is_named_by_file := table.is_drawing and not (about.id or about.name):
                about.id, about.name = table.stem, _name_in(table.stem)
            fallback = table.stem if total == 1 else f"{table.stem}-{about.row_id or number}"
            if about.id:
                key = "id", about.id
            elif about.name:
                key = "name", about.name.casefold()
            else:
                key = "row", str(number)
            _join(groups[key], _Record(about, shape, fallback, is_named_by_file, (cells, position)))
        result.notes += table.notes
        result.readings.append(table.reading)
    result.fires = with_unique_ids([_merge_records(parts) for fires in groups.values() for parts in fires])
    return result


def _records_of(
    table: Table, options: ReadOptions, filters: Collection[str]
) -> tuple[np.ndarray, list[Attributes]]:
    """Give a table's shapes in degrees, with what it says of each. Points become rough outlines."""
    evidence, axes = (
        Evidence(table),
        coordinate_columns(table, options) if is_of_points(table, options) else None,
    )
    shapes = (
        shapely.points(*lonlat_columns(table, axes, options.crs)) if axes else lonlat_shapes(table, options)
    )
    roles = choose_roles(evidence, options, axes)
    records = read_attributes(evidence, roles, options, shapes, filters)
    if axes is None:
        return shapes, records
    name = roles["size"][0][0] if roles["size"] else ""
    if not name and "size" in filters:
        names = [
            name
            for name in table.rows.columns
            if evidence.kind(name) in ("code", "number") and name not in axes
        ]
        error = evidence.ask("its points have no known column of sizes to filter by", {"size": names})
        error.remedy = "Name that column with `size_field`, or drop `min_area`."
        raise error
    sizes = sizes_in(table, name, options) if name else np.full(len(shapes), np.nan)
    discs, reaches, notes = around_points(shapes, sizes, name)
    for about, reach, note in zip(records, reaches.tolist(), notes, strict=True):
        about.precision_m = reach
        about.notes.append(note)
    return discs, records


def lonlat_shapes(table: Table, options: ReadOptions) -> np.ndarray:
    """Give a table's shapes in longitude and latitude. The `crs` setting overrides the table's own."""
    if table.geometry is None:
        raise InputError(
            f"{table.source} has no polygons and no points",
            "Give each fire an outline, for example in a column of WKT, or use `bbox`.",
        )
    crs = options.crs or table.crs
    if crs is None:
        raise InputError(
            f"{table.source} has no coordinate reference system (CRS)",
            "Add its .prj file, or name the CRS with `crs`, such as `crs=EPSG:4326`.",
        )
    try:
        if geo.same_crs(crs, geo.WGS84):
            return table.geometry
        shapes = table.geometry.copy()
        if geo.parse_crs(crs).is_projected:
            # A long straight edge is a curve in longitude and latitude.
            edge = _LONGEST_EDGE_M / geo.parse_crs(crs).axis_info[0].unit_conversion_factor
            sane = shapely.length(shapes) < 1e8
            sane[sane] = shapely.is_valid(shapes[sane])
            shapes[sane] = shapely.segmentize(shapes[sane], edge)
        return shapely.transform(shapes, geo.transformer(crs, geo.WGS84).transform, interleaved=False)
    except ProjError as error:
        raise InputError(
            f"The CRS of {table.source} cannot be used: {reason(error)}", "Name it with `crs=EPSG:CODE`."
        ) from error


def _name_in(stem: str) -> str:
    """Pick the fire's name out of a file's: "Dixie" of 20210810_Dixie_KMZ."""
    parts = re.split(r"[_\s-]+", stem)
    words = [word for word in parts if not re.fullmatch(r"(?i)\d+|km[lz]|perimeters?|only|ir", word)]
    return " ".join(words) or stem


def _join(fires: list[list[_Record]], part: _Record) -> None:
    for parts in fires:
        if _same_fire(parts[0].about, part.about) and any(_near(other.shape, part.shape) for other in parts):
            parts.append(part)
            return
    fires.append([part])


def _same_fire(a: Attributes, b: Attributes) -> bool:
    if a.year and b.year and a.year != b.year and not (a.start and b.start):
        return False
    if not a.id:  # A name alone may be a parish's, so the day must agree too.
        return a.start == b.start
    if a.start and b.start:
        same_name = (a.name or "").casefold() == (b.name or "").casefold()
        return a.start == b.start or (same_name and abs((a.start - b.start).days) <= _SAME_FIRE_DAYS)
    return not (a.name and b.name) or a.name.casefold() == b.name.casefold()


def _near(a: BaseGeometry, b: BaseGeometry) -> bool:
    (a_west, a_south, a_east, a_north), (b_west, b_south, b_east, b_north) = a.bounds, b.bounds
    across = min(max(a_west - b_east, b_west - a_east), 360 - max(a_east - b_west, b_east - a_west))
    return max(across, a_south - b_north, b_south - a_north) <= _SAME_FIRE_DEGREES


def _merge_records(parts: list[_Record]) -> Fire:
    about = [part.about for part in parts]
    start = min(filter(None, (record.start for record in about)), default=None)
    end = max(filter(None, (record.end for record in about)), default=None)
    name = next(filter(None, (record.name for record in about)), None)
    notes = tuple(dict.fromkeys(note for record in about for note in record.notes))
    names = list({record.name.casefold(): record.name for record in about if record.name}.values())
    if len(names) > 1:
        notes += (f"Records with the same id and start were merged, though they are named {listed(names)}.",)
    by_name = f"{name}-{start}" if name and start else name
    fire_id = about[0].id or by_name or parts[0].fallback_id
    shape = shapely.union_all([part.shape for part in parts]) if len(parts) > 1 else parts[0].shape
    days = {record.start for record in about if record.start}
    if not end and len(days) > 1 and shape.area > 0.9 * sum(part.shape.area for part in parts):
        end = max(days)
        notes += ("Its parts have days of their own, so the last of those is its end.",)
    precision = max((record.precision_m for record in about if record.precision_m is not None), default=None)
    is_made_up = not about[0].id or (precision is None and parts[0].is_named_by_file)
    rough = precision is not None, precision or 0
    more = all(record.is_prescribed for record in about), OwnColumns([part.row for part in parts])
    return Fire(fire_id, shape, start, end, name, notes, *rough, is_made_up, *more)


def with_unique_ids(fires: list[Fire]) -> list[Fire]:
    """Tell apart different fires that share an id, by adding their start and then a number."""
    shared = Counter(fire.id.casefold() for fire in fires)
    taken = {key for key, count in shared.items() if count == 1}
    used: Counter[str] = Counter()
    result = []
    for fire in fires:
        if shared[fire.id.casefold()] > 1:
            dated = f"{fire.id}-{fire.start}" if fire.start and str(fire.start) not in fire.id else fire.id
            fresh = dated
            while fresh.casefold() in taken:
                used[dated] += 1
                fresh = f"{dated}-{used[dated] + 1}"
            taken.add(fresh.casefold())
            note = f"Other fires in the source are also called {fire.id}, so this one's id is {fresh}."
            fire = (
                replace(fire, id=fresh, notes=(*fire.notes, note), has_made_up_id=True)
                if fresh != fire.id
                else fire
            )
        result.append(fire)
    return result
