"""Live sources of fires: EFFIS, NIFC's WFIGS and NASA FIRMS."""

import io
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from time import sleep
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

import numpy as np
import pandas as pd
import requests
import shapely

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.errors import CredentialError, FeedError, InputError, listed, reason, redact
from burnsev.io import net, outages
from burnsev.io.tables import limits
from burnsev.io.tables.table import Table

URLS = {
    "effis": "https://api.effis.emergency.copernicus.eu/rest/2/burntareas/current/",
    # Not the service ending in _Current, which drops a fire once it is contained.
    "wfigs": "https://services3.arcgis.com/T4QMspbfLg3qTGWY/arcgis/rest/services/WFIGS_Interagency_Perimeters/FeatureServer/0/query",
    "firms": "https://firms.modaps.eosdis.nasa.gov/api",
}
DEFAULT_DAYS = {"effis": 30, "wfigs": 30, "firms": 7}
PAGE_SIZE = 200

_FIRMS_DAYS = 5
_FIRMS_SATELLITES = ("MODIS", "VIIRS_SNPP", "VIIRS_NOAA20", "VIIRS_NOAA21")
_QUOTA_WAITS = 240  # ArcGIS asks for 60 s after a quota error, which is this many of the first retry wait.
_LATER = "Try again later, or download the fires and give the file."


@dataclass(frozen=True)
class Query:
    """Which fires to ask a feed for. The caller filters again, so a feed may give more."""

    bbox: geo.Bounds | None = None
    start: date | None = None
    end: date | None = None
    country: str | None = None
    min_area_ha: float = 0
    prescribed: bool = True  # Whether to keep prescribed burns.

    def __post_init__(self) -> None:
        if self.country and not re.fullmatch("[A-Za-z]{2}", self.country):
            raise InputError(f"The country {self.country!r} is not a code of two letters", "Write it as PT.")


def feed_for(source: str) -> tuple[str, str] | None:
    """Give the name and the address of the feed that `source` names or points to, or None."""
    if (name := source.lower()) in URLS:
        return name, net.address(name, URLS[name])
    path = urlsplit(source).path if net.is_http(source) else ""
    if re.search(r"/(Feature|Map)Server/\d+/query$", path):
        return "wfigs", source
    return ("effis", source) if re.search(r"/burntareas/current/?$", path) else None


def read_feed(name: str, url: str, query: Query) -> list[Table]:
    """Fetch a feed's records as tables. With no start, the query covers the feed's `DEFAULT_DAYS`."""
    last = query.end or dates.today()
    window = DateRange(query.start or last - timedelta(DEFAULT_DAYS[name] - 1), last)
    read: dict[str, Callable[..., list[Table]]] = {"effis": _effis, "wfigs": _wfigs, "firms": _firms}
    with net.session(net.retry_policy()) as http:
        return read[name](http, url, query, window)


def _get(
    http: requests.Session, title: str, url: str, parameters: dict[str, Any] | None = None
) -> requests.Response:
    try:
        return outages.get(http, url, params=parameters)
    except requests.RequestException as error:
        failure = redact(reason(error))
    # Raised out here so that it keeps no link to the original, which holds the whole URL.
    raise FeedError(f"{title} did not answer: {failure}", f"Check your connection. {_LATER}")


def _get_json(http: requests.Session, title: str, url: str, parameters: dict[str, Any]) -> dict[str, Any]:
    for attempt in net.attempts(4):
        reply = _get(http, title, url, parameters)
        try:
            page = reply.json()
        except ValueError:
            page = None
        # ArcGIS reports errors in the body, with HTTP 200.
        problem = page.get("error") if isinstance(page, dict) else None
        if reply.ok and isinstance(page, dict) and not problem:
            return page
        code = problem.get("code") if isinstance(problem, dict) else None
        if code not in net.TRANSIENT:
            break
        if code == 429 and attempt < 3:
            sleep(_QUOTA_WAITS * net.first_wait())
    said = json.dumps(problem) if problem else " ".join(reply.text.split())
    raise FeedError(f"{title} answered with an error (HTTP {reply.status_code}): {said[:200]}", _LATER)


def _pages(title: str, fetch: Callable[[int], tuple[list[Any], bool]]) -> Iterator[Any]:
    """Yield records from `fetch`, which takes an offset and gives a page and whether more may follow."""
    offset, more, previous = 0, True, None
    while more:
        page, more = fetch(offset)
        if not page:
            return
        if page == previous:
            raise FeedError(f"{title} gave the same page twice, so its list cannot be read whole", _LATER)
        offset, previous = offset + len(page), page
        limits.check(title, offset, limits.MAX_PERIMETERS, "records")
        yield from page


def _records(page: dict[str, Any], key: str, title: str) -> list[Any]:
    if not isinstance(page.get(key), list):
        raise FeedError(f"{title} answered without a list of {key}", _LATER)
    return page[key]


def _table(title: str, records: Iterator[tuple[dict[str, Any], Any]]) -> list[Table]:
    rows, shapes = [], []
    for properties, geometry in records:
        rows.append(properties)
        shapes.append(shapely.from_geojson(json.dumps(geometry), on_invalid="ignore") if geometry else None)
    frame = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)
    return [Table(title, title.lower(), frame, np.array(shapes, object), geo.WGS84)] if rows else []


def _effis(http: requests.Session, url: str, query: Query, window: DateRange) -> list[Table]:
    asked = {
        "firedate__gte": f"{window.first}T00:00:00",
        "firedate__lte": f"{window.last}T23:59:59",
        "area_ha__gte": int(query.min_area_ha) or None,
        "country": query.country
        and {"GR": "EL", "GB": "UK"}.get(query.country.upper(), query.country.upper()),
        "ordering": "-id",  # Dates repeat, so pages in their order could skip a fire.
        "limit": PAGE_SIZE,
    } | dict(parse_qsl(urlsplit(url).query))

    def fetch(offset: int) -> tuple[list[Any], bool]:
        page = _get_json(http, "EFFIS", url.partition("?")[0], asked | {"offset": offset})
        return _records(page, "results", "EFFIS"), bool(page.get("next", True))

    records = (
        ({key: value for key, value in row.items() if key != "shape"}, row.get("shape"))
        for row in _pages("EFFIS", fetch)
    )
    return _table("EFFIS", records)


def _wfigs(http: requests.Session, url: str, query: Query, window: DateRange) -> list[Table]:
    # NIFC asks for fixed dates, because relative ones defeat its cache.
    where = (
        f"attr_FireDiscoveryDateTime >= TIMESTAMP '{window.first} 00:00:00' AND "
        f"attr_FireDiscoveryDateTime < TIMESTAMP '{window.last + timedelta(1)} 00:00:00'"
    )
    asked: dict[str, Any] = {
        "where": where,
        "outFields": "*",
        "orderByFields": "OBJECTID",
        "resultRecordCount": PAGE_SIZE,
    }
    if query.bbox and query.bbox[0] < query.bbox[2]:
        asked |= {
            "geometry": ",".join(map(str, query.bbox)),
            "geometryType": "esriGeometryEnvelope",
            "inSR": 4326,
            "spatialRel": "esriSpatialRelIntersects",
        }
    asked |= dict(parse_qsl(urlsplit(url).query)) | {"f": "geojson", "outSR": 4326}

    def fetch(offset: int) -> tuple[list[Any], bool]:
        page = _get_json(http, "WFIGS", url.partition("?")[0], asked | {"resultOffset": offset})
        more = page.get("exceededTransferLimit") or (page.get("properties") or {}).get(
            "exceededTransferLimit"
        )
        return _records(page, "features", "WFIGS"), bool(more)

    return _table(
        "WFIGS", ((row.get("properties") or {}, row.get("geometry")) for row in _pages("WFIGS", fetch))
    )


def _firms(http: requests.Session, url: str, query: Query, window: DateRange) -> list[Table]:
    key = os.environ.get("FIRMS_MAP_KEY", "").strip()
    if not key:
        raise CredentialError(
            "FIRMS needs a key", "Get a free MAP_KEY from the FIRMS site, and set FIRMS_MAP_KEY."
        )
    if not query.bbox:
        raise InputError("FIRMS needs an area", "Give `bbox=W,S,E,N`.")

    def fetch(service: str, path: str, first_column: str) -> pd.DataFrame:
        reply = _get(http, "FIRMS", f"{url.rstrip('/')}/{service}/csv/{quote(key, safe='')}/{path}")
        if reply.ok and first_column in reply.text.partition("\n")[0]:
            return pd.read_csv(io.StringIO(reply.text), dtype=object, na_filter=False, index_col=False)
        said = redact(" ".join(reply.text.split())).replace(key, "***")[:200]
        if "invalid map_key" in said.lower():
            raise CredentialError(f"FIRMS refused the key: {said}", "Check FIRMS_MAP_KEY.")
        raise FeedError(f"FIRMS answered with an error (HTTP {reply.status_code}): {said}", _LATER)

    offered = _firms_sources(lambda: fetch("data_availability", "ALL", "data_id"), window)
    west, south, east, north = query.bbox
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    areas = [f"{left:g},{south:g},{right:g},{north:g}" for left, right in spans]
    tables = []
    for source, span in offered.items():
        steps = [(day, min(_FIRMS_DAYS, (span.last - day).days + 1)) for day in span.days()[::_FIRMS_DAYS]]
        frames = [
            fetch("area", f"{source}/{area}/{count}/{day}", "latitude")
            for day, count in steps
            for area in areas
        ]
        tables.append(Table(f"FIRMS {source}", "firms", pd.concat(frames, ignore_index=True), unit="row"))
    gaps = [day for day in window.days() if not any(day in span for span in offered.values())]
    if not tables:
        raise FeedError(f"FIRMS has no data for {window}", "Check `start` and `end`.")
    if gaps:
        tables[0].notes.append(f"FIRMS has no data for {listed(gaps)}, so fires may be missing.")
    return tables


def _firms_sources(availability: Callable[[], pd.DataFrame], window: DateRange) -> dict[str, DateRange]:
    """Find the days of `window` that each source has.

    In time the archive (SP) replaces recent data (NRT).
    """
    try:
        spans = {
            row.data_id: (date.fromisoformat(row.min_date), date.fromisoformat(row.max_date))
            for row in availability().itertuples()
            if row.data_id.rpartition("_")[0] in _FIRMS_SATELLITES
        }
    except (FeedError, ValueError, AttributeError):
        # Without the list, ask both. A source answers with no rows for days that it lacks.
        return {
            f"{name}_{kind}": window
            for name in _FIRMS_SATELLITES
            for kind in ("SP", "NRT")
            if (name, kind) != ("VIIRS_NOAA21", "SP")
        }
    clipped = {
        name: (max(first, window.first), min(last, window.last)) for name, (first, last) in spans.items()
    }
    return {name: DateRange(first, last) for name, (first, last) in clipped.items() if first <= last}
