"""`burnsev.read_fires`, which reads the fires in files, feeds and shapes."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from burnsev.api.arguments import several
from burnsev.api.results import warn
from burnsev.core.geo import Bounds
from burnsev.fires.choice import Wanted, build_query, choose_fires
from burnsev.fires.fire import Fire
from burnsev.fires.nearby import among
from burnsev.io.storage import Location
from burnsev.io.tables.objects import as_table, is_in_memory
from burnsev.io.tables.table import DateOrder, ReadOptions


def read_fires(
    source: Any,
    *,
    bbox: str | Bounds | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    min_area: float = 0,
    country: str | None = None,
    catalog: Location | None = None,
    hotspots: Location | Sequence[Location] = (),
    previous: Location | Sequence[Fire] | None = None,
    id_field: str | None = None,
    name_field: str | None = None,
    start_field: str | None = None,
    end_field: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    size_field: str | None = None,
    kind_field: str | None = None,
    encoding: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    date_order: DateOrder | None = None,
    prescribed: bool = True,
) -> list[Fire]:
    """Read the fires in files, at URLs, in a feed, or in a GeoDataFrame or a shapely geometry.

    The keywords are the options of `burnsev fires`. Each record that cannot be used is logged as a warning.

    Args:
        source: A path, a URL, a feed's name, a GeoDataFrame or a geometry, or a list of those.
        bbox: Keeps the fires that touch this area: west, south, east and north, in degrees.
        start: Keeps the fires that began on or after this day.
        end: Keeps the fires that began on or before this day.
        min_area: Keeps the fires of at least this many hectares.
        country: A code such as PT, for the effis feed only.
        catalog: The catalog that the mcd64a1 feed searches.
        hotspots: Sources of hotspots or burn dates, which supply missing or wrong dates.
        previous: An earlier list of fires, or its GeoJSON file, whose events keep their ids.
        id_field: The column that holds each fire's id.
        name_field: The column that holds its name.
        start_field: The column that holds its start date.
        end_field: The column that holds its end date.
        x_field: The column of a table of points that holds the longitude or the easting.
        y_field: The column that holds the latitude or the northing.
        size_field: The column that holds a point's size, with any unit after a colon, as in `SIZE:acres`.
        kind_field: The column that marks prescribed burns, with any codes for them, as in `TYPE=HR,EB`.
        encoding: The encoding of the file's text, such as cp1253.
        layer: The layer to read, of a file that has several.
        crs: The CRS of the coordinates, for a file that does not state it.
        date_order: `dmy` or `mdy`, for dates that could have the day or the month first.
        prescribed: Whether to keep the fires that the source calls prescribed burns.

    Returns:
        The fires, with their outlines in longitude and latitude.
    """
    reading = ReadOptions.among(locals())
    query = build_query(bbox, start, end, country, min_area, prescribed)
    found = choose_fires(Wanted(sources_in(source), reading, query, (), several(hotspots), previous, catalog))
    warn((*found.notes, *found.rejected))
    return among(found.fires, found.known)


def sources_in(source: Any) -> list[Any]:
    """List one source of fires or several, with those that are held in memory as tables."""
    given = [source] if is_in_memory(source) else several(source)
    return [as_table(each) if is_in_memory(each) else each for each in given]
