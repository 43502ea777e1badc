"""The conversion of an Item of the catalog into the rows that index it."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from json import loads
from typing import Any

import shapely
from shapely.geometry import shape

from burnsev.core.extension import own_key, unprefixed
from burnsev.errors import redact
from burnsev.exports.severuspt import landsat_codes
from burnsev.io import net
from burnsev.portal.library.naming import ProductName, indicator_of
from burnsev.portal.settings import PortalSettings
from burnsev.products.catalog import is_of_fires
from burnsev.products.product import Document
from burnsev.products.properties import SceneEntry

SIZES = (0.25, 2.0, 16.0, 360.0)

_PLATFORMS = {"sentinel-2": "S2", "hls": "HL", "modis": "MO", "viirs": "VI", "custom": "OWN"}
# The properties that are copied into columns. Those of text are listed by column.
_TEXTS = {"base_index": "index"} | {key: key for key in ("method", "preset", "sensor", "status")}
_NUMBERS = ("total_ha", "mean_dnbr", "coverage")
_COUNTRIES = "static/vendor/countries.json"
_INSIDE = re.compile(r"\./[\w-][\w.-]*/[\w-][\w.-]*")
_FOLDERS = re.compile(r"(?<![\w:/.)])(file://)?/([^\s/]+/)+")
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


def fold_text(text: str) -> str:
    """Strip case and accents from text, for a search that ignores them."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def entry_of(collection: str, name: str, stamp: str, stored: Document, settings: PortalSettings) -> Entry:
    """Make the rows that index a stored Item. `stamp` identifies the version of its file."""
    item: Document = _public_copy(stored) | {"id": name, "collection": collection}
    properties, footprint = unprefixed(item["properties"]), shape(item["geometry"])
    if (share := _high_share(properties)) is not None:
        item["properties"][own_key("high_share")] = share
    west, south, east, north = map(float, item["bbox"])
    east += 360 * (east < west)
    first = properties.get("start_datetime") or properties["datetime"]
    title, fire_id = str(properties["title"]), str(properties["fire_id"]) if is_of_fires(collection) else None
    row = {
        "collection": collection,
        "name": name,
        "stamp": stamp,
        "title": title,
        "words": fold_text(f"{title} {fire_id} {_country(footprint)}") if fire_id else "",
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


def _public_copy(item: Document) -> Document:
    """Copy an Item without the server's paths, and with only the assets that lie in its own folder."""
    links = [
        link | {"href": redact(link["href"])}
        for link in item["links"]
        if link["rel"] == "derived_from" and net.is_http(link["href"])
    ]
    assets = {key: asset for key, asset in item["assets"].items() if _INSIDE.fullmatch(asset["href"])}
    kept = {key: value for key, value in item.items() if key != own_key("recipe")}
    return kept | {"properties": _clean(item["properties"]), "links": links, "assets": assets}


def without_folders(text: str) -> str:
    """Cut the server's folders from the paths in a text, and the secrets from its URLs."""
    return _FOLDERS.sub("", redact(text)) if "/" in text else text


def _clean(value: Any, is_name: bool = False) -> Any:
    if isinstance(value, str):
        return _UNSTORABLE.sub("\ufffd", value if is_name else without_folders(value))
    if isinstance(value, dict):
        names = "title", own_key("fire_id"), own_key("fire_name"), own_key("name")
        return {key: _clean(member, key in names) for key, member in value.items()}
    return [_clean(member) for member in value] if isinstance(value, list) else value


def _high_share(properties: Document) -> float | None:
    """Give the share of the classed area that burned at high severity.

    A scheme with no class called high counts its top one.
    """
    areas = properties.get("area_ha")
    if not isinstance(areas, dict) or not (total := sum(areas.values())):
        return None
    high = [areas[name] for name in ("high", "very_high") if name in areas] or [*areas.values()][-1:]
    return round(sum(high) / total, 4)


def _platform(properties: Document) -> str:
    if properties.get("sensor") == "landsat":
        scenes = [SceneEntry.model_construct(**scene) for scene in properties.get("scenes", ())]
        return landsat_codes(scenes)[0]
    return _PLATFORMS.get(properties.get("sensor", "modis"), "OWN")


@cache
def _countries() -> tuple[shapely.STRtree, list[str]]:
    features = loads(files("burnsev.portal").joinpath(_COUNTRIES).read_bytes())["features"]
    parts = [
        (part, feature["properties"]["name"])
        for feature in features
        for part in shapely.get_parts(shape(feature["geometry"]))
    ]
    shapely.prepare([part for part, _ in parts])
    return shapely.STRtree([part for part, _ in parts]), [name for _, name in parts]


def _country(footprint: shapely.Geometry) -> str:
    tree, names = _countries()
    return " ".join({names[at] for at in tree.query(footprint) if tree.geometries[at].intersects(footprint)})
