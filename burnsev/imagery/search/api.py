"""Searching a STAC API."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from pystac_client import Client
from pystac_client.exceptions import APIError
from pystac_client.stac_api_io import StacApiIO

from burnsev.core.dates import DateRange
from burnsev.core.geo import Bounds
from burnsev.errors import CatalogError, CredentialError, reason, redact
from burnsev.io import net

PAGE_SIZE = 100

# Scenes reach this far, so one that crosses 180° can cover a fire that does not.
_SCENE_REACH_DEGREES = 6.0

# Earth Search answers 500 or 502 to a page that is too large, and asking again never helps.
_TOO_LARGE = frozenset({500, 502})


def search_boxes(bounds: Bounds) -> list[Bounds]:
    """Give boxes that do not cross 180°, and between them find every scene over `bounds`.

    Some footprints run past ±180°, and a server finds those only from their other side.
    """
    west, south, east, north = bounds
    if west > east:
        return [(west, south, 180, north), (-180, south, east, north)]
    if east > 180 - _SCENE_REACH_DEGREES:
        return [bounds, (-180, south, -179.999, north)]
    if west < _SCENE_REACH_DEGREES - 180:
        return [bounds, (179.999, south, 180, north)]
    return [bounds]


class StacApi:
    """A client of one STAC API. It connects on first use, and asks for smaller pages if the server fails."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._page_size = PAGE_SIZE
        self._client: Client | None = None

    def search(
        self, bounds: Bounds, window: DateRange | None, collections: Sequence[str]
    ) -> list[dict[str, Any]]:
        """Find the Items in `collections`, or in all if none is named.

        `window` is widened by a day at each end, for time zones.
        """
        span = None
        if window:
            span = f"{window.first - timedelta(1)}T00:00:00Z/{window.last + timedelta(1)}T23:59:59Z"
        with self._explained():
            found = [item for box in search_boxes(bounds) for item in self._search(box, span, collections)]
        return list({(item.get("collection"), item["id"]): item for item in found}.values())

    def sample(self, bounds: Bounds | None, collections: Sequence[str]) -> list[dict[str, Any]]:
        """Fetch up to `PAGE_SIZE` Items, of any date."""
        with self._explained():
            return self._search(bounds and search_boxes(bounds)[0], None, collections, PAGE_SIZE)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (APIError, ValueError, KeyError) as error:
            status = getattr(error, "status_code", None)
            cause = redact(
                f"Searching {self.url} failed: {f'HTTP {status} ' if status else ''}{reason(error)}"
            )
            if status in (401, 403):
                raise CredentialError(
                    cause, "Put its login in ~/.netrc, or use another `catalog`."
                ) from error
            raise CatalogError(
                cause, "Check your connection and try again, or use another `catalog`."
            ) from error

    def _open(self) -> Client:
        if self._client is None:
            io = StacApiIO()
            io.session = net.session(net.retry_policy(net.TRANSIENT - _TOO_LARGE))
            self._client = Client.open(self.url, stac_io=io, timeout=net.TIMEOUT)
            # Some servers can search without saying so.
            with warnings.catch_warnings(action="ignore"):
                if not self._client.conforms_to("ITEM_SEARCH"):
                    self._client.add_conforms_to("ITEM_SEARCH")
        return self._client

    def _search(
        self, box: Bounds | None, span: str | None, collections: Sequence[str], most: int | None = None
    ) -> list[dict[str, Any]]:
        for _ in net.attempts():
            try:
                client = self._open()
                link = client.get_search_link()
                methods = {other.extra_fields.get("method") for other in client.get_links("search")}
                search = client.search(
                    method="GET" if link and methods == {"GET"} else "POST",
                    bbox=box,
                    datetime=span,
                    collections=list(collections) or None,
                    limit=self._page_size,
                    max_items=most,
                )
                return list(search.items_as_dicts())
            except APIError as error:
                failure, status = error, getattr(error, "status_code", None)
                if status in _TOO_LARGE:
                    self._page_size = max(self._page_size // 2, 1)
                elif status in (400, 422) and not collections:
                    # This server insists on being told which collections.
                    collections = [collection.id for collection in self._open().get_collections()]
                else:
                    break
        raise failure
