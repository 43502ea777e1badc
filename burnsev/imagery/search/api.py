"""Searching a STAC API."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from functools import partial
from typing import Any

import requests
from pystac_client import Client
from pystac_client.exceptions import APIError
from pystac_client.stac_api_io import StacApiIO

from burnsev.core.dates import DateRange
from burnsev.core.geo import Bounds
from burnsev.errors import CatalogError, CredentialError, reason, redact
from burnsev.io import net, outages

PAGE_SIZE = 100
_ROUND = (10, 20, 25, 50)  # A server may have a smaller page than it was asked for.
_MOST_SPLITS = 1000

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


@dataclass(frozen=True)
class _Search:
    box: Bounds | None
    span: tuple[datetime, datetime] | None
    collections: tuple[str, ...]

    def halves(self) -> list["_Search"]:
        """Split the search by time, then by collection, and last by place."""
        if self.span and self.span[1] - self.span[0] > timedelta(hours=12):
            first, last = self.span
            middle = first + (last - first) / 2
            return [replace(self, span=(first, middle)), replace(self, span=(middle, last))]
        if len(self.collections) > 1:
            return [replace(self, collections=(name,)) for name in self.collections]
        west, south, east, north = self.box or (-180, -90, 180, 90)
        x, y = (west + east) / 2, (south + north) / 2
        if east - west > north - south:
            return [replace(self, box=(west, south, x, north)), replace(self, box=(x, south, east, north))]
        return [replace(self, box=(west, south, east, y)), replace(self, box=(west, y, east, north))]


class StacApi:
    """A client of one STAC API. It connects on first use, and asks for smaller pages if the server fails."""

    def __init__(self, url: str, is_provider: bool = False) -> None:
        self.url, self._is_provider = url, is_provider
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
            first, last = (datetime.combine(day, time.min, UTC) for day in (window.first, window.last))
            span = first - timedelta(1), last + timedelta(2, -1)
        with self._explained():
            found = [
                item
                for box in search_boxes(bounds)
                for item in self._whole(_Search(box, span, tuple(collections)))
            ]
        return list({(item.get("collection"), item["id"]): item for item in found}.values())

    def sample(self, bounds: Bounds | None, collections: Sequence[str]) -> list[dict[str, Any]]:
        """Fetch up to `PAGE_SIZE` Items, of any date."""
        with self._explained():
            pages = self._pages(
                _Search(bounds and search_boxes(bounds)[0], None, tuple(collections)), PAGE_SIZE
            )
        return [item for page in pages for item in page["features"]]

    def connect(self) -> None:
        """Read the API's root, to see whether it is up."""
        with self._explained():
            self._open()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (APIError, outages.UnavailableError, ValueError, KeyError) as error:
            status = getattr(error, "status_code", None) or getattr(error, "status", None)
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
            # Otherwise pystac fetches the root once more, and hides why that failed.
            self._client.set_root(self._client)
            # Some servers can search without saying so.
            with warnings.catch_warnings(action="ignore"):
                if not self._client.conforms_to("ITEM_SEARCH"):
                    self._client.add_conforms_to("ITEM_SEARCH")
        return self._client

    def _whole(self, asked: "_Search") -> list[dict[str, Any]]:
        """Find all of a search's Items. One that may have been cut short is split and asked again."""
        found: dict[tuple[str | None, str], dict[str, Any]] = {}
        waiting = [[asked]]
        for _ in range(_MOST_SPLITS):
            # Small pages may have been the answer to an outage, and not to a limit.
            self._page_size = min(2 * self._page_size, PAGE_SIZE)
            replies = {part: self._pages(part) for part in waiting.pop()}
            lists = [
                {(item.get("collection"), item["id"]): item for page in pages for item in page["features"]}
                for pages in replies.values()
            ]
            # Items that are in both halves come in a round number by chance, and splitting would never end.
            is_alike = len(lists) > 1 and lists[0].keys() == lists[1].keys()
            waiting += [part.halves() for part, pages in replies.items() if self._is_cut(pages, not is_alike)]
            for items in lists:
                found |= items
            if not waiting:
                return list(found.values())
        raise ValueError("it ends its lists early, however finely they are asked for")

    def _is_cut(self, pages: list[dict[str, Any]], doubt_round: bool) -> bool:
        """Tell whether Items may be missing: a server has been known to leave out its link to the next
        page.
        """
        if not pages:
            return False
        sizes = [len(page["features"]) for page in pages]
        matched = pages[0].get("numberMatched") or (pages[0].get("context") or {}).get("matched")
        if isinstance(matched, int) and matched >= sum(sizes):
            return matched > sum(sizes)
        if any(link.get("rel") == "next" for link in pages[-1].get("links") or ()):
            return False  # It led to an empty page.
        return (
            sizes[-1] >= self._page_size or sizes[-1] in sizes[:-1] or (doubt_round and sizes[-1] in _ROUND)
        )

    def _pages(self, asked: "_Search", most: int | None = None) -> list[dict[str, Any]]:
        call = partial(self._try_pages, asked, most)
        return outages.retry_during_outage(self.url, "searches", call, self._is_provider)

    def _try_pages(self, asked: "_Search", most: int | None) -> list[dict[str, Any]]:
        try:
            return self._ask(asked, most)
        except APIError as error:
            status = getattr(error, "status_code", None)
            if status in _TOO_LARGE:
                # If even one Item is too many, the size was not the cause.
                self._page_size = self._page_size // 2 or PAGE_SIZE
            if status in net.TRANSIENT:
                raise outages.UnavailableError(status=status, was_retried=status not in _TOO_LARGE) from error
            if isinstance(error.__context__, requests.RequestException):
                raise outages.unanswered(error.__context__) from error
            raise

    def _ask(self, asked: "_Search", most: int | None) -> list[dict[str, Any]]:
        client = self._open()
        link = client.get_search_link()
        methods = {other.extra_fields.get("method") for other in client.get_links("search")}
        search = partial(
            client.search,
            method="GET" if link and methods == {"GET"} else "POST",
            bbox=asked.box,
            datetime=asked.span and "/".join(f"{end:%Y-%m-%dT%H:%M:%SZ}" for end in asked.span),
            limit=self._page_size,
            max_items=most,
        )
        try:
            return list(search(collections=list(asked.collections) or None).pages_as_dicts())
        except APIError as error:
            if asked.collections or getattr(error, "status_code", None) not in (400, 422):
                raise
        # This server insists on being told which collections.
        return list(search(collections=[each.id for each in client.get_collections()]).pages_as_dicts())
