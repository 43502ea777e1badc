"""One way to ask for scenes, whether of a provider, another STAC API or a static catalog."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import shapely
from shapely import affinity
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from burnsev import geo, net
from burnsev.dates import Window, solar_day
from burnsev.errors import CatalogError, InputError, reason
from burnsev.imagery import static
from burnsev.imagery.items import recognise
from burnsev.imagery.providers import PROVIDERS, Provider, provider_for
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors import SENSORS

log = logging.getLogger(__name__)


class Catalog(Protocol):
    name: str
    sensors: tuple[str, ...]  # Those that it may hold, finest first.
    broken: list[str]  # Entries that could not be read, and so might have been scenes.

    def search(self, area: BaseGeometry, window: Window, sensor: str) -> list[Scene]:
        """The sensor's scenes that touch `area` (lon/lat) on a local day in `window`."""
        ...


def open_catalog(location: str | os.PathLike[str]) -> Catalog:
    location = os.fspath(location)
    if (provider := provider_for(location)) and not Path(location).is_file():
        return ApiCatalog(provider.url, provider)
    if not net.is_remote(location):
        path = Path(static.resolve(location, "")).expanduser().absolute()
        path = path / "catalog.json" if path.is_dir() else path
        if not path.exists():
            raise InputError(
                f"The catalog {location} is neither a provider nor an existing catalog file",
                f"Name one of {', '.join(p.name for p in PROVIDERS)}, a STAC API URL or a catalog.json.",
            )
        location = str(path)
    try:
        root = static.read_document(location)
    except CatalogError as error:
        raise InputError(error.cause, error.remedy) from error
    if net.is_http(location) and any(link.get("rel") == "search" for link in root.get("links", ())):
        return ApiCatalog(location)
    return StaticCatalog(root, location)


class ApiCatalog:
    def __init__(self, url: str, provider: Provider | None = None) -> None:
        # pystac takes a noticeable time to import, and a static catalog does not need it.
        from burnsev.imagery.api import StacApi

        self.name = provider.name if provider else net.redact(url)
        self.sensors = tuple(name for name in SENSORS if not provider or name in provider.collections)
        self.broken: list[str] = []
        self._api = StacApi(url)
        self._collections = provider.collections if provider else {}

    def search(self, area: BaseGeometry, window: Window, sensor: str) -> list[Scene]:
        items = self._api.search(geo.lonlat_bounds(area), window, self._collections.get(sensor, ()))
        scenes = _recognised(((item, "") for item in items), self.broken)
        scenes = [scene if scene.href else replace(scene, href=self._api.url) for scene in scenes]
        return _matching(scenes, area, window, sensor)


class StaticCatalog:
    def __init__(self, root: dict[str, Any], location: str) -> None:
        self.name = net.redact(location)
        self.broken: list[str] = []
        self._scenes = _recognised(static.walk(root, location, self.broken), self.broken)
        present = {scene.sensor for scene in self._scenes}
        self.sensors = tuple(name for name in SENSORS if name in present)

    def search(self, area: BaseGeometry, window: Window, sensor: str) -> list[Scene]:
        return _matching(self._scenes, area, window, sensor)


def _recognised(items: Iterable[tuple[dict[str, Any], str]], broken: list[str]) -> list[Scene]:
    scenes = {}
    for item, base in items:
        try:
            if scene := recognise(item, base):
                scenes[item.get("collection"), scene.id] = scene
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, ShapelyError) as error:
            name = str(item.get("id") if isinstance(item, dict) else net.redact(base))
            log.warning("The Item %s is malformed and is left out: %s", name, reason(error))
            broken.append(name)
    return list(scenes.values())


def _matching(scenes: Iterable[Scene], area: BaseGeometry, window: Window, sensor: str) -> list[Scene]:
    longitude, _ = geo.centre(area)
    box = geo.unwrapped(area).envelope
    everywhere = shapely.MultiPolygon([affinity.translate(box, turn) for turn in (-360, 0, 360)])
    shapely.prepare(everywhere)
    return [
        scene
        for scene in scenes
        if scene.sensor == sensor
        and solar_day(scene.time, longitude) in window
        and (scene.footprint is None or everywhere.intersects(scene.footprint))
    ]
