"""The conversion of an Item of the catalog into the rows that index it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import shapely
from shapely.geometry import shape

from burnsev.core.extension import own_key, unprefixed
from burnsev.errors import redact
from burnsev.exports.severuspt import landsat_codes
from burnsev.io import net
from burnsev.places.countries import countries_at
from burnsev.places.gazetteer import nearest_town, towns_near
from burnsev.portal.db.search_words import findable
from burnsev.portal.library.naming import ProductName, indicator_of
from burnsev.portal.refusal import without_folders
from burnsev.portal.settings import PortalSettings
from burnsev.products.catalog import is_of_fires
from burnsev.products.local_files import hidden
from burnsev.products.privacy import without_unasked
from burnsev.products.product import Document
from burnsev.products.properties import Properties, SceneEntry
from burnsev.products.standing import precedence

EDITION = 5  # Of what an Item's rows hold. Raising it has every Item read again.
SIZES = (0.25, 2.0, 16.0, 360.0)

_PLATFORMS = {"sentinel-2": "S2", "hls": "HL", "modis": "MO", "viirs": "VI", "custom": "OWN"}
# The properties that are copied into columns. Those of text are listed by column.
_TEXTS = {"base_index": "index"} | {key: key for key in ("method", "preset", "sensor", "status")}
_NUMBERS = ("total_ha", "mean_dnbr", "coverage")
_NEAR_KM, _MOST_TOWNS = 30, 40
_INSIDE = re.compile(r"\./[\w-][\w.-]*/[\w-][\w.-]*")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


@dataclass(frozen=True)
class Entry:
    """One Item's rows for the tables `items`, `documents` and `files`."""

    item: dict[str, Any]
    document: dict[str, Any]
    files: list[dict[str, Any]]


def seconds(text: str) -> float:
    """Convert an ISO date or time to seconds since 1970, taking UTC if it names no zone."""
    time = datetime.fromisoformat(text.upper())
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def entry_of(collection: str, name: str, stamp: str, stored: Document, settings: PortalSettings) -> Entry:
    """Make the rows that index a stored Item. `stamp` identifies the version of its file."""
    item: Document = public_copy(stored) | {"id": name, "collection": collection}
    properties, footprint = unprefixed(item["properties"]), shape(item["geometry"])
    if (share := _high_share(properties)) is not None:
        item["properties"][own_key("high_share")] = share = round(share, 4)
    west, south, east, north = map(float, item["bbox"])
    east += 360 * (east < west)
    first = properties.get("start_datetime") or properties["datetime"]
    title, fire_id = str(properties["title"]), str(properties["fire_id"]) if is_of_fires(collection) else None
    place, around = _whereabouts(footprint) if fire_id else (None, [])
    row = {
        "collection": collection,
        "name": name,
        "stamp": stamp,
        "title": title,
        "words": findable(title, fire_id, first[:10], around) if fire_id else "",
        "place": place,
        "quality": properties.get("quality"),
        "first": seconds(first),
        "last": seconds(properties.get("end_datetime") or first),
        "created": seconds(properties["created"]),
        "year": int(first[:4]),
        "size": next((size for size in SIZES if east - west <= size), SIZES[-1]),
        **{"west": west, "south": south, "east": east, "north": north},
        "fire_id": fire_id,
        **{column: (value := properties.get(key)) and str(value) for column, key in _TEXTS.items()},
        **{key: (value := properties.get(key)) and float(value) for key in _NUMBERS},
        "high_share": share,
        "high_percent": high_percent(properties),
        "precedence": precedence(Properties.model_construct(**properties)),
        "fingerprint": properties.get("fingerprint"),
        "adjusts": (properties.get("classified_from") or {}).get("fingerprint"),
        "is_lead": False,
    }
    listing = {
        "year": row["year"],
        "period": f"R003P{properties['period']:03}"
        if properties.get("period")
        else properties.get("preset") or first[:7],
        "crs": (properties.get("proj:code") or "other").removeprefix("EPSG:"),
        "updated": row["created"],
        "suffixes": "tif",
        "is_whole": True,
    }
    owner = _platform(properties), settings.dataset[0].upper(), "v01"
    layers = [
        listing
        | {
            "product": str(ProductName(settings.acronym, *kind, *owner)),
            "name": f"{name}_{key}",
            "layer": key,
        }
        for key in item["assets"]
        if (kind := indicator_of(key, properties))
    ]
    return Entry(row, {"footprint": footprint.wkb, "document": item}, layers)


def public_copy(item: Document) -> Document:
    """Copy an Item without the server's paths or unasked columns, and with only the assets in its folder."""
    item = without_unasked(item)
    links = [
        link | {"href": redact(link["href"])}
        for link in item["links"]
        if link["rel"] == "derived_from" and net.is_http(link["href"])
    ]
    assets = {key: asset for key, asset in item["assets"].items() if _INSIDE.fullmatch(asset["href"])}
    kept = {key: value for key, value in item.items() if key != own_key("recipe")}
    return kept | {"properties": _clean(hidden(kept)["properties"]), "links": links, "assets": assets}


def _clean(value: Any, is_name: bool = False) -> Any:
    if isinstance(value, str):
        return _UNSTORABLE.sub("\ufffd", value if is_name else without_folders(value))
    if isinstance(value, dict):
        names = "title", own_key("fire_id"), own_key("fire_name"), own_key("name")
        return {key: _clean(member, key in names) for key, member in value.items()}
    return [_clean(member) for member in value] if isinstance(value, list) else value


def high_classes(areas: Mapping[str, float]) -> list[str]:
    """Name the classes that count as high severity. A scheme with none called high counts its top one."""
    return [name for name in ("high", "very_high") if name in areas] or [*areas][-1:]


def _high_share(properties: Document) -> float | None:
    """Give the share of the whole fire that was mapped as high severity, as its report does."""
    areas = properties.get("area_ha", {})
    if not (properties.get("classes") and any(areas.values()) and properties["total_ha"]):
        return None
    return sum(areas[name] for name in high_classes(areas)) / properties["total_ha"]


def high_percent(properties: Document) -> float | None:
    """Give that share as the pages show it."""
    share = _high_share(properties)
    return share and round(100 * share, 1)


def _platform(properties: Document) -> str:
    if properties.get("sensor") == "landsat":
        scenes = [SceneEntry.model_construct(**scene) for scene in properties.get("scenes", ())]
        return landsat_codes([scene for scene in scenes if scene.sensor in ("", "landsat")])[0]
    return _PLATFORMS.get(properties.get("sensor", "modis"), "OWN")


def _whereabouts(footprint: shapely.Geometry) -> tuple[str, list[str]]:
    """Say where a fire is, and list the names of its countries and of the towns around it."""
    middle, within = footprint.representative_point().coords[0], countries_at(footprint)
    towns = towns_near(middle, _NEAR_KM, _MOST_TOWNS)
    names = [*(name for country in within for name in country.names), *(town.name for town in towns)]
    if not towns:
        return ", ".join(country.name for country in within), names
    nearest = nearest_town(*middle).town
    return f"{nearest.name}, {nearest.region}", [*names, *nearest[:2]]
