"""One way to ask for scenes, whether of a provider, another STAC API or a static catalog."""

import logging
import os
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import shapely
from shapely import affinity
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.dates import DateRange
from burnsev.errors import InputError, listed, reason, redact
from burnsev.imagery.ancillary import cci_land_cover, copernicus
from burnsev.imagery.scene import Scene
from burnsev.imagery.search import described, static
from burnsev.imagery.search.items import footprint, recognise
from burnsev.imagery.search.providers import PROVIDERS, Provider, provider_for
from burnsev.imagery.sensors import modis
from burnsev.imagery.sensors.registry import SENSORS, Layout
from burnsev.io import net

log = logging.getLogger(__name__)

# Date ranges closer together than this are found with one search.
ONE_SEARCH_GAP_DAYS = 60

GIVEN_ITEMS = "the given Items"

_WIDEST_GROUP_DEGREES, _LONGEST_GROUP_DAYS = 10, 1000


class Catalog(Protocol):
    """A source of scenes, DEM tiles and land cover."""

    name: str
    sensors: tuple[str, ...]  # Those that it may hold, finest first.
    broken: list[str]  # Entries that could not be read, and so might have been scenes.

    def search(self, area: BaseGeometry, window: DateRange, sensor: str, product: str) -> list[Scene]:
        """Find a product's scenes that touch an area and lie in a date range.

        Args:
            area: A shape in longitude and latitude. Its bounding box is what a scene must touch.
            window: The days in which a scene must lie, both ends included.
            sensor: The sensor's name, such as "landsat".
            product: The sensor's product, such as "09A1". "" is its surface reflectance.

        Returns:
            The scenes, in no promised order.
        """
        ...

    def expect(self, bounds: geo.Bounds, windows: Iterable[DateRange]) -> None:
        """Take a hint of where the next searches lie, so that one request can serve many.

        Args:
            bounds: West, south, east and north in degrees, around all of the searches.
            windows: Date ranges, one of which holds each search.
        """
        ...

    def elevation(self, area: BaseGeometry) -> list[str]:
        """Find the tiles of the Copernicus DEM that touch an area.

        Args:
            area: A shape in longitude and latitude.

        Returns:
            The tiles' hrefs, sorted.
        """
        ...

    def land_cover(self, area: BaseGeometry) -> list[tuple[int, str]]:
        """Find the tiles of ESA CCI land cover that touch an area.

        Args:
            area: A shape in longitude and latitude.

        Returns:
            The year and the href of each tile.
        """
        ...

    def sample(self, bounds: geo.Bounds | None, sensor: str) -> list[Scene]:
        """Find some of a sensor's scenes, of any date.

        Args:
            bounds: West, south, east and north in degrees, or None for anywhere.
            sensor: The sensor's name.

        Returns:
            The scenes, which need not be all that there are.
        """
        ...


def _of_items(items: Any, collections: Sequence[str]) -> Catalog:
    """Make a catalog of pystac Items, or their dictionaries: one, a list, an ItemCollection or a search's."""
    if isinstance(items, dict):
        items = items.get("features", [items])
    elif callable(getattr(items, "items", None)):
        items = items.items()
    elif not isinstance(items, Iterable):
        items = [items]
    # Resolving an Item's links could reach for its root catalog over the network.
    documents = [item.to_dict(transform_hrefs=False) if hasattr(item, "assets") else item for item in items]
    if not documents or not all(isinstance(item, dict) and "assets" in item for item in documents):
        raise InputError(
            "The catalog is empty, or holds something other than STAC Items",
            "Give pystac Items, a provider's name, a STAC API URL or a catalog.json.",
        )
    return StaticCatalog({"features": documents}, "", GIVEN_ITEMS, collections)


def open_one(location: str | os.PathLike[str] | Iterable[Any], collections: Sequence[str] = ()) -> Catalog:
    """Open a provider by its name, a STAC API, a static catalog, a description of one of those, or Items.

    With `collections`, no other is searched. A remote catalog that is down raises CatalogError.
    """
    if not isinstance(location, str | os.PathLike):
        return _of_items(location, collections)
    location, layout = os.fspath(location), None
    if location.lower().endswith(described.SUFFIXES) and not net.is_remote(location):
        description = described.read_description(Path(location).expanduser())
        location, layout = description.url, description.layout
        collections = collections or description.collections
    if (provider := provider_for(location)) and not Path(location).is_file():
        return ApiCatalog(provider.address, provider, collections, layout)
    if not net.is_remote(location):
        path = Path(static.resolve(location, "")).expanduser().absolute()
        path = path / "catalog.json" if path.is_dir() else path
        if not path.exists():
            raise InputError(
                f"The catalog {location} is neither a provider nor an existing catalog file",
                f"Name one of {', '.join(p.name for p in PROVIDERS)}, a STAC API URL or a catalog.json.",
            )
        location = str(path)
    root = static.read_document(location)
    if root.get("features") and not any(
        isinstance(item, dict) and "assets" in item for item in root["features"]
    ):
        raise InputError(
            f"{redact(location)} holds no STAC Items", "Give `catalog` the imagery, not the fires."
        )
    if net.is_http(location) and any(link.get("rel") == "search" for link in root.get("links", ())):
        return ApiCatalog(location, None, collections, layout)
    return StaticCatalog(root, location, None, collections, layout)


class ApiCatalog:
    """A `Catalog` that searches a STAC API, and remembers its latest searches."""

    def __init__(
        self,
        url: str,
        provider: Provider | None = None,
        only: Sequence[str] = (),
        layout: Layout | None = None,
    ) -> None:
        """Search `only` these collections if any are given, and read every Item by `layout` if there is
        one.
        """
        # pystac takes a noticeable time to import, and a static catalog does not need it.
        from burnsev.imagery.search.api import StacApi

        self.name = provider.name if provider else redact(url)
        offered = {layout.sensor} if layout else provider.sensors if provider and not only else SENSORS
        self.sensors = tuple(name for name in SENSORS if name in offered)
        self.broken: list[str] = []
        self._api, self._layout, self._only = StacApi(url, bool(provider)), layout, tuple(only)
        self._is_provider = bool(provider)
        self._collections = provider.collections if provider and not only else {}
        # A group of fires shares one search, and an unknown API is asked the same for each sensor.
        self._search = lru_cache(16)(self._fetch)
        self._expected: list[tuple[geo.Bounds, DateRange]] = []
        self._arguments = url, provider, only, layout

    def __reduce__(self) -> tuple[Any, ...]:
        return ApiCatalog, self._arguments  # A worker makes its own connections.

    def search(self, area: BaseGeometry, window: DateRange, sensor: str, product: str) -> list[Scene]:
        """Find the product's scenes, asking for a whole expected region if one holds the search."""
        collections = self._collections.get(f"{sensor}/{product}" if product else sensor, self._only)
        if self._collections and not collections:
            return []
        holding = (region for region in self._expected if _holds(region, area, window))
        asked = next(holding, (geo.lonlat_bounds(area), window))
        found = self._search(*asked, collections)
        if sensor in ("modis", "viirs"):
            # A server knows a tile by its corners, which miss strips of it, but never its middle.
            middles = (
                modis.tile_area(tile).representative_point()
                for tile in modis.tiles_over(geo.lonlat_bounds(area.buffer(1e-6)))
            )
            more = (
                self._search(middle.buffer(0.01).bounds, asked[1], collections)
                for middle in middles
                if middle and not middle.within(area)
            )
            found = list({scene.id: scene for scenes in (found, *more) for scene in scenes}.values())
        return _matching(found, area, window, sensor, product)

    def expect(self, bounds: geo.Bounds, windows: Iterable[DateRange]) -> None:
        """Note the regions that the next searches can share."""
        west, south, east, north = bounds
        # A group that straddles 180°, or spans years, would ask for far too much.
        self._expected = [
            ((west, south, east, north), window)
            for window in DateRange.merged(windows, ONE_SEARCH_GAP_DAYS)
            if east - west < _WIDEST_GROUP_DEGREES and (window.last - window.first).days < _LONGEST_GROUP_DAYS
        ]

    def elevation(self, area: BaseGeometry) -> list[str]:
        """Search for the files of the Copernicus DEM within the bounds of `area`."""
        items = self._api.search(geo.lonlat_bounds(area), None, (copernicus.COLLECTION,))
        return sorted(filter(None, (copernicus.copernicus_href(item, "") for item in items)))

    def land_cover(self, area: BaseGeometry) -> list[tuple[int, str]]:
        """Search for the files of ESA CCI land cover that touch `area`, each with its year."""
        items = self._api.search(geo.lonlat_bounds(area), None, (cci_land_cover.COLLECTION,))
        return _land_cover(((item, "") for item in items), area)

    def sample(self, bounds: geo.Bounds | None, sensor: str) -> list[Scene]:
        """Give the sensor's scenes among one page of Items."""
        offered = (names for key, names in self._collections.items() if key.partition("/")[0] == sensor)
        items = self._api.sample(bounds, next(offered, self._only))
        scenes = _recognise_all(((item, "") for item in items), self.broken, self._layout)
        return [scene for scene in scenes if scene.sensor == sensor]

    def connect(self) -> None:
        """Raise CatalogError if the API is down."""
        self._api.connect()

    def _fetch(self, bounds: geo.Bounds, window: DateRange, collections: tuple[str, ...]) -> list[Scene]:
        items = self._api.search(bounds, window, collections)
        scenes = _recognise_all(((item, "") for item in items), self.broken, self._layout)
        # An API's Items follow its files, where a static catalog's are often written once.
        return [
            replace(
                scene,
                href=scene.href or self._api.url,
                is_vouched_for=scene.is_vouched_for or self._is_provider or bool(scene.editions),
            )
            for scene in scenes
        ]


class StaticCatalog:
    """A `Catalog` whose Items are all read when it is opened."""

    def __init__(
        self,
        root: dict[str, Any],
        location: str,
        name: str | None = None,
        only: Sequence[str] = (),
        layout: Layout | None = None,
    ) -> None:
        self.name = name or redact(location)
        self.broken: list[str] = []
        self._dem_tiles: list[tuple[str, dict[str, Any]]] = []
        self._cover_tiles: list[tuple[dict[str, Any], str]] = []
        items = self._imagery(static.walk(root, location, self.broken))
        self.scenes = _recognise_all(self._within(list(items), only) if only else items, self.broken, layout)
        self.scenes.sort(key=lambda scene: scene.time)
        self._refused = [scene for scene in self.scenes if scene.refusal and scene.last_day]
        present = {scene.sensor for scene in self.scenes}
        self.sensors = tuple(name for name in SENSORS if name in present)

    def search(self, area: BaseGeometry, window: DateRange, sensor: str, product: str) -> list[Scene]:
        """Find the product's scenes that touch the box around `area` and lie in `window`."""
        # In order of time, so a long archive costs no more for each fire than a short one.
        first, stop = (
            bisect(self.scenes, day, key=lambda scene: scene.time.date())
            for day in (window.first - timedelta(2), window.last + timedelta(1))
        )
        earlier = (scene for scene in self._refused if scene.time.date() <= window.first - timedelta(2))
        return _matching((*earlier, *self.scenes[first:stop]), area, window, sensor, product)

    def expect(self, bounds: geo.Bounds, windows: Iterable[DateRange]) -> None:
        """Ignore the hint, since all of the Items are at hand."""

    def elevation(self, area: BaseGeometry) -> list[str]:
        """List the files of the Copernicus DEM that touch `area`."""
        return sorted(href for href, item in self._dem_tiles if area.intersects(footprint(item) or area))

    def land_cover(self, area: BaseGeometry) -> list[tuple[int, str]]:
        """List the files of ESA CCI land cover that touch `area`, each with its year."""
        return _land_cover(self._cover_tiles, area)

    def _within(self, items: list[tuple[Any, str]], only: Sequence[str]) -> list[tuple[Any, str]]:
        names = [item.get("collection") if isinstance(item, dict) else None for item, _ in items]
        if unknown := sorted(set(only) - set(names)):
            raise InputError(
                f"{self.name} has no collection {listed(unknown)}",
                f"Its Items are in {listed(sorted(set(filter(None, names))), 10) or 'none'}. Change "
                "`collection`.",
            )
        return [pair for pair, name in zip(items, names, strict=True) if name in only]

    def _imagery(self, items: Iterable[tuple[dict[str, Any], str]]) -> Iterator[tuple[dict[str, Any], str]]:
        for item, base in items:
            if isinstance(item, dict) and (href := copernicus.copernicus_href(item, base)):
                self._dem_tiles.append((href, item))
            elif isinstance(item, dict) and cci_land_cover.land_cover_href(item, base):
                self._cover_tiles.append((item, base))
            else:
                yield item, base

    def sample(self, bounds: geo.Bounds | None, sensor: str) -> list[Scene]:
        """List the sensor's scenes that touch `bounds`, newest first."""
        west, south, east, north = bounds or (-180, -90, 180, 90)
        box = shapely.box(west, south, east if west <= east else 180, north)
        return [
            scene
            for scene in reversed(self.scenes)
            if scene.sensor == sensor and (scene.footprint is None or box.intersects(scene.footprint))
        ]


def _land_cover(items: Iterable[tuple[dict[str, Any], str]], area: BaseGeometry) -> list[tuple[int, str]]:
    return [
        (cci_land_cover.year_of(item), href)
        for item, base in items
        if (href := cci_land_cover.land_cover_href(item, base)) and area.intersects(footprint(item) or area)
    ]


def _holds(region: tuple[geo.Bounds, DateRange], area: BaseGeometry, window: DateRange) -> bool:
    return shapely.box(*region[0]).covers(area) and window.first in region[1] and window.last in region[1]


def _recognise_all(
    items: Iterable[tuple[dict[str, Any], str]], broken: list[str], layout: Layout | None
) -> list[Scene]:
    scenes = {}
    for item, base in items:
        try:
            if scene := recognise(item, base, layout):
                scenes[item.get("collection"), scene.id] = scene
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, ShapelyError) as error:
            name = str(item.get("id") if isinstance(item, dict) else redact(base))
            log.warning("The Item %s is malformed and is left out: %s", name, reason(error))
            broken.append(name)
    return list(scenes.values())


def _matching(
    scenes: Iterable[Scene], area: BaseGeometry, window: DateRange, sensor: str, product: str
) -> list[Scene]:
    longitude, _ = geo.centre(area)
    box = geo.unwrapped(area).envelope
    everywhere = shapely.MultiPolygon([affinity.translate(box, turn) for turn in (-360, 0, 360)])
    shapely.prepare(everywhere)
    return [
        scene
        for scene in scenes
        if (scene.sensor, scene.product) == (sensor, product)
        and scene.lies_in(window, longitude)
        and (scene.footprint is None or everywhere.intersects(scene.footprint))
    ]
