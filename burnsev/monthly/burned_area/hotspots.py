"""The hotspots of a tile and month, and whether their source covers it."""

import os
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import shapely

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange, month_of
from burnsev.errors import InputError, listed, redact
from burnsev.fires.feeds import Query
from burnsev.fires.hotspots import Hotspots, as_date
from burnsev.fires.sources import is_feed, read_hotspot_sources
from burnsev.imagery.sensors import modis
from burnsev.imagery.sensors.modis import tile_area
from burnsev.io.storage import Location
from burnsev.monthly.burned_area.settings import BurnedAreaSettings

# Detections on every day for this long, over this many degrees, are a region's record and not one fire's.
_RECORD_DAYS, _RECORD_DEGREES = 7, 3
_QUIET_DAYS = 3
_REMEDY = "Give hotspots of that tile and month. If there truly were none, add `hotspots_complete=true`."


class TileHotspots:
    """The files and feeds of hotspots, from which each tile-month takes its own.

    A file does not say what it covers, so that is judged from its first and last detections.
    """

    def __init__(self, sources: Sequence[Location], settings: BurnedAreaSettings) -> None:
        self._settings = settings
        self._feeds = [source for source in sources if is_feed(source)]
        files = [source for source in sources if not is_feed(source)]
        self._name = listed([redact(os.fspath(source)) for source in sources])
        self._filed: Hotspots | None
        self._filed, self._notes = read_hotspot_sources(files, Query()) if files else (None, [])
        # A range of months asks a feed for each month once.
        self._fed = lru_cache(4)(self._ask_feeds)

    def of(self, tile: str, month: date) -> tuple[Hotspots, list[str]]:
        """Give the hotspots that can bear on a tile-month, in a fixed order, and any doubts about them."""
        window, notes = self._settings.days_needed(month), list(self._notes)
        parts = [] if self._filed is None else [self._filed]
        if self._feeds:
            for first in (window.first, month, month_of(month).last + timedelta(1)):
                if first <= dates.today():
                    hotspots, said = self._fed(tile, first)
                    parts, notes = [*parts, hotspots], notes + said
        elif not self._settings.hotspots_complete:
            notes += self._check_cover(parts[0], tile, month)
        earliest, latest = window.first.toordinal(), window.last.toordinal()
        found = Hotspots.joined([part[(part.day >= earliest) & (part.day <= latest)] for part in parts])
        grid, margin = modis.tile_grid(tile, modis.PIXELS_250M), self._settings.growth_distance
        places = np.array(~grid.transform @ modis.project(found.longitude, found.latitude))
        found = found[
            ((places >= -margin) & (places < modis.PIXELS_250M + margin)).all(axis=0) & ~found.flagged
        ]
        return found[np.lexsort((found.longitude, found.latitude, found.day))], notes

    def _ask_feeds(self, tile: str, month: date) -> tuple[Hotspots, list[str]]:
        west, south, east, north = tile_area(tile).bounds
        query = Query((west, south, east, north), month, min(month_of(month).last, dates.today()))
        return read_hotspot_sources(self._feeds, query)

    def _check_cover(self, hotspots: Hotspots, tile: str, month: date) -> list[str]:
        if not len(hotspots):
            return [f"{self._name} has no detections at all, so nothing can be found burned."]
        span, days = DateRange(as_date(hotspots.day.min()), as_date(hotspots.day.max())), month_of(month)
        longitude, latitude = hotspots.longitude, hotspots.latitude
        box = geo.box((longitude.min(), latitude.min(), longitude.max(), latitude.max()))
        if not shapely.intersects(box.convex_hull, tile_area(tile)):
            bounds = ",".join(f"{edge:.2f}" for edge in box.bounds)
            raise InputError(
                f"{self._name} does not cover the tile {tile}: its hotspots lie in {bounds}", _REMEDY
            )
        beyond = max((span.first - days.first).days, (days.last - span.last).days)
        length, (west, south, east, north) = len(span.days()), box.bounds
        is_record = (
            length >= _RECORD_DAYS
            and max(east - west, north - south) > _RECORD_DEGREES
            and np.bincount(hotspots.day - hotspots.day.min()).all()
        )
        if span.last < days.first or span.first > days.last or (is_record and beyond > _QUIET_DAYS):
            raise InputError(
                f"{self._name} does not cover {month:%Y-%m}: its hotspots are of {span}", _REMEDY
            )
        needed = self._settings.days_needed(month)
        if max((span.first - needed.first).days, (needed.last - span.last).days) > _QUIET_DAYS:
            return [f"The hotspots are of {span}. The other days of {needed} are taken to have had none."]
        return []
