"""The one entry to every source of fires: perimeters, hotspots and burn dates, from files or feeds."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from burnsev.core.dates import DateRange
from burnsev.core.names import BURNED_AREA
from burnsev.errors import BurnsevError, InputError, UnreadableError, listed, redact
from burnsev.fires import feeds
from burnsev.fires.feeds import Query
from burnsev.fires.fire import FireList
from burnsev.fires.hotspots import Hotspots, holds_hotspots, read_hotspots
from burnsev.fires.perimeters import perimeter_fires, with_unique_ids
from burnsev.fires.points import is_of_points
from burnsev.fires.vocabulary import UNKNOWN, meanings
from burnsev.io import net
from burnsev.io.storage import Location, Store
from burnsev.io.tables import formats, text_shapes
from burnsev.io.tables.spreadsheets import IsHeading, headed
from burnsev.io.tables.table import ReadOptions, Table

if TYPE_CHECKING:
    from burnsev.fires.burn_dates import BurnedPixels

BURN_DATE_FEED = "mcd64a1"
_RASTER_SUFFIXES = (".tif", ".tiff", ".hdf", ".h5")


def is_feed(source: Location | Table) -> bool:
    """Tell whether a source is a live feed, by its name or its address."""
    return isinstance(source, str) and (
        source.lower() == BURN_DATE_FEED or feeds.feed_for(source) is not None
    )


@dataclass
class _Contents:
    found: FireList = field(default_factory=FireList)
    perimeters: list[Table] = field(default_factory=list)
    hotspots: list[Hotspots] = field(default_factory=list)
    burned: "list[BurnedPixels]" = field(default_factory=list)


def read_sources(
    sources: Sequence[Location | Table], options: ReadOptions, query: Query, catalog: Location | None = None
) -> FireList:
    """Read the fires of all the sources, with unique ids.

    `query` goes to the feeds, and does not filter the result.
    `catalog` is where the feed of burn dates looks.
    """
    contents = _open(sources, options, query, catalog)
    found = contents.found
    # A feed's columns are not the user's to name.
    wanted = {"size": query.min_area_ha, "kind": not (query.prescribed or any(map(is_feed, sources)))}
    filters = [role for role in wanted if wanted[role]]
    if "kind" in filters and not contents.perimeters:
        raise InputError("Hotspots and burn dates do not tell prescribed burns", "Drop `prescribed=false`.")
    if contents.perimeters:
        drawn = perimeter_fires(contents.perimeters, options, filters)
        found.fires = drawn.fires
        found.rejected += drawn.rejected
        found.notes += drawn.notes
        found.readings += drawn.readings
    elif (contents.hotspots or contents.burned) and (
        idle := [f"`{role}_field`" for role in ("id", "name", "end") if getattr(options, f"{role}_field")]
    ):
        found.notes.append(f"There is no use for {listed(idle)}: the source has hotspots or burn dates.")
    # These two need the array libraries, which a list of perimeters can do without.
    if contents.hotspots:
        from burnsev.fires.events import hotspot_fires

        events = hotspot_fires(Hotspots.joined(contents.hotspots))
        found.fires += events.fires
        found.notes += events.notes
    if contents.burned:
        from burnsev.fires.burn_dates import find_patches

        found.fires += [patch.fire for patch in find_patches(contents.burned)]
    if found.rejected and not found.fires:
        first, more = found.rejected[0], len(found.rejected) - 1
        raise InputError(
            first.cause + (f", and {more} more cannot be used either" if more else ""), first.remedy
        )
    found.fires = with_unique_ids(found.fires)
    return found


def read_detections(
    sources: Sequence[Location], options: ReadOptions, query: Query, catalog: Location | None
) -> tuple[Hotspots, FireList]:
    """Read hotspots or burned pixels to date perimeters by, without static sources.

    The list that comes with them has only notes and rejected records.
    """
    from burnsev.fires.events import fire_events

    contents = _open(sources, ReadOptions(date_order=options.date_order), query, catalog, True)
    parts = [burned.as_hotspots() for burned in contents.burned]
    if contents.hotspots:
        parts.append(fire_events(Hotspots.joined(contents.hotspots))[0])
    if contents.perimeters or not parts:
        names = listed([redact(os.fspath(source)) for source in sources])
        raise InputError(
            f"{names} holds no hotspots or burn dates", "Give `hotspots` a FIRMS table or MCD64A1 rasters."
        )
    return Hotspots.joined(parts), contents.found


def read_hotspot_sources(sources: Sequence[Location], query: Query) -> tuple[Hotspots, list[str]]:
    """Read every detection as it is, static sources too, with warnings about the sources."""
    contents = _open(sources, ReadOptions(), query, None, True)
    names = listed([redact(os.fspath(source)) for source in sources])
    if contents.perimeters or contents.burned or not contents.hotspots:
        raise InputError(f"{names} holds something other than hotspots", "Give a FIRMS or MCD14ML table.")
    hotspots, rejected = Hotspots.joined(contents.hotspots), contents.found.rejected
    if rejected and not len(hotspots):
        raise InputError(rejected[0].cause, rejected[0].remedy)
    return hotspots, [*contents.found.notes, *map(str, rejected)]


def _open(
    sources: Sequence[Location | Table],
    options: ReadOptions,
    query: Query,
    catalog: Location | None,
    are_detections: bool = False,
) -> _Contents:
    contents = _Contents()
    rasters = []
    for source in sources:
        location = "" if isinstance(source, Table) else os.fspath(source)
        if isinstance(source, Table):
            tables = [source]
        elif is_feed(source) and (feed := feeds.feed_for(location)):
            tables = feeds.read_feed(*feed, query)
        elif is_feed(source) or _holds_rasters(location):
            rasters.append(source)
            continue
        else:
            shown = redact(location) if net.is_remote(location) else location
            with formats.local_copy(location) as (path, scratch):
                tables, notes = formats.read_tables(path, shown, scratch, options, _heading_test(options))
            contents.found.notes += notes
            if not any(len(table.rows) or holds_hotspots(table, options) for table in tables):
                raise InputError(
                    f"{shown} is empty: it has no records", "Give a file with at least one fire."
                )
        for table in tables:
            if (are_detections and is_of_points(table, options)) or holds_hotspots(table, options):
                hotspots, rejected = read_hotspots(table, options)
                contents.hotspots.append(hotspots)
                contents.found.rejected += rejected
                contents.found.notes += table.notes
                contents.found.readings.append(table.reading)
            else:
                contents.perimeters.append(table)
    if rasters:
        contents.burned = read_burn_dates(rasters, query, catalog, contents.found)
    return contents


def _heading_test(options: ReadOptions) -> IsHeading:
    """Make the test of whether a cell is a heading that a table of fires is likely to have."""
    is_named = headed(
        *text_shapes.HEADINGS, *(value for key, value in vars(options).items() if "_field" in key)
    )
    return lambda cell: (
        is_named(cell) or meanings(cell).isdisjoint({UNKNOWN, "fire", "out", "number", "other"})
    )


def _burned_area_at(location: str) -> str | None:
    """Give the address of the Collection of burned area, if `location` is a catalog that has one."""
    location = location.removesuffix("catalog.json") or "."
    is_prefix = net.is_remote(location) and not net.is_http(location) and not Path(location).suffix
    if not (is_prefix or Path(location).expanduser().is_dir()):
        return None
    with suppress(BurnsevError):  # Read as a file, it gives the better message.
        root, path = Store.open(location), f"{BURNED_AREA}modis/collection.json"
        return root.url(path) if root.exists(path) else None
    return None


def _holds_rasters(location: str) -> bool:
    path = Path(location.partition("?")[0])
    if path.suffix.lower() in _RASTER_SUFFIXES or _burned_area_at(location):
        return True
    if net.is_remote(location):
        return False
    if path.is_dir():
        return any(
            "64A1" in file.name.upper() and file.suffix.lower() in _RASTER_SUFFIXES
            for file in path.rglob("*")
        )
    if path.suffix.lower() == ".json" and path.is_file():  # A catalog, such as `burnsev index` writes.
        with path.open("rb") as file:
            return b'"stac_version"' in file.read(2000)
    return False


def read_burn_dates(
    sources: Sequence[Location],
    query: Query,
    catalog: Location | None,
    found: FireList,
    year: int | None = None,
    undated_ok: bool = False,
) -> "list[BurnedPixels]":
    """Read the burned pixels of rasters, folders, catalogs or the MCD64A1 feed.

    `year` is that of rasters that do not say. A raster that is not of one known month is accepted only with
    `undated_ok`. Notes, and what cannot be read, are added to `found`.
    """
    from burnsev.fires import burn_dates
    from burnsev.imagery.ancillary import burn_rasters
    from burnsev.imagery.downloads import index_files
    from burnsev.imagery.search import static
    from burnsev.imagery.search.catalog import StaticCatalog
    from burnsev.imagery.search.fallback import open_catalog
    from burnsev.imagery.search.items import recognise
    from burnsev.io.access import Access

    scenes, window, access = [], None, Access()
    for source in sources:
        location = os.fspath(source)
        if is_feed(source):
            if not (query.bbox and query.start and query.end):
                raise InputError(
                    "Burn dates from a catalog need an area and dates", "Give `bbox`, `start` and `end`."
                )
            opened, window = open_catalog(catalog), DateRange(query.start, query.end)
            access = Access.to(opened.name)
            new = burn_dates.search_months(opened, query.bbox, window)
        elif collection := _burned_area_at(location):
            lost: list[str] = []
            items = static.walk(static.read_document(collection), collection, lost)
            new = [burn_rasters.scene_of_item(*each) for each in items]
            found.rejected += [
                UnreadableError(f"{url} is missing or damaged", "Make that month again.") for url in lost
            ]
        elif location.lower().endswith(".json"):
            opened = open_catalog(location)
            new = opened.scenes if isinstance(opened, StaticCatalog) else []
        else:
            index = index_files(location)
            new = list(filter(None, map(recognise, index.items)))
            found.rejected += [
                InputError(f"{name}: {why}", "Download it again, or remove it.")
                for name, why in index.unplaced.items()
                if "64A1" in Path(name).name.upper()
            ]
            is_other = "64A1" not in Path(location).name.upper() or (undated_ok and not index.items)
            if not new and is_other and location.partition("?")[0].lower().endswith((".tif", ".tiff")):
                found.rejected = [error for error in found.rejected if Path(location).name not in error.cause]
                try:
                    scene = burn_rasters.scene_of_file(location, access, year)
                    new = [scene] if undated_ok or scene.product == burn_rasters.MONTHLY else []
                except UnreadableError as error:
                    found.rejected.append(error)
        new = [scene for scene in new if "burn_date" in scene.bands]
        if not new and not found.rejected:
            raise InputError(
                f"{redact(location)} holds no MCD64A1 burn dates",
                "Keep the name that NASA, AppEEARS or MODIStsp gave, such as "
                "MCD64A1_Burn_Date_2017_152.tif: the year is read from it.",
            )
        scenes += new
    if undated := [redact(scene.href) for scene in scenes if scene.product == burn_rasters.UNDATED]:
        if len(undated) < len(scenes):
            raise InputError(f"The year of {listed(undated)} is unknown, unlike the others'", "Give `year`.")
        found.notes.append(
            f"The year of {listed(undated)} is unknown, so the patches have no dates. Give `year`."
        )
    return burn_dates.read_burned(scenes, access, window, found)
