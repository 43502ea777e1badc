"""Announcements of each product to a STAC API and a webhook.

Each is told at least once, and as a rule only once.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from typing import Self
from urllib.parse import urljoin, urlsplit

import requests

from burnsev.core.extension import own_key
from burnsev.errors import AnnouncementError, BurnsevError
from burnsev.io import net
from burnsev.products.privacy import without_unasked
from burnsev.products.product import Document
from burnsev.products.register import withdrawal_of
from burnsev.products.slot import Slot
from burnsev.products.stac import STAC_VERSION, link
from burnsev.products.versions import versions_in
from burnsev.service.config import ServiceConfig
from burnsev.service.ledger import Ledger

log = logging.getLogger(__name__)

_AGAIN = "It is tried again at the next run."
_ANNOUNCED = ("fire_id", "fire_name", "start", "end", "status", "total_ha", "area_ha", "coverage", "warnings")

_Tell = Callable[[Document, str], None]  # It takes an Item, and an id for the message.


class Announcer:
    """A context that announces products to the config's listeners, and keeps receipts in the ledger.

    Failures are gathered in `failures` and not raised. On exit, the STAC API's Collections are updated.
    """

    def __init__(self, config: ServiceConfig) -> None:
        self.config, self.root = config, config.root
        self.failures: dict[str, BurnsevError] = {}  # By listener. One that is down is not asked again.
        self._receipts = Ledger(self.root, config.name).store / "told"
        self._http = net.session(net.retry_policy())
        self._collections: set[str] = set()
        self._listeners: dict[str, tuple[str, _Tell, _Tell]] = {}
        if config.stac_api:
            self._listeners["stac_api"] = (
                f"{config.stac_api} {config.public_url}",
                self._register,
                self._unregister,
            )
        if config.webhook:
            self._listeners["webhook"] = "", self._post_published, self._post_withdrawn

    @property
    def has_registered(self) -> bool:
        """Whether the STAC API has been sent a product."""
        return bool(self._collections)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._http:
            try:
                for name in sorted(self._collections) if "stac_api" not in self.failures else ():
                    if stored := (self.root / name).read_json("collection.json"):
                        self._api("PUT", f"collections/{name}", stored | {"links": []})
            except BurnsevError as error:
                self.failures["stac_api"] = error

    def announce(self, collection: str, name: str) -> bool:
        """Tell each listener that does not know how a product stands, and say whether all now do.

        Of a withdrawn product, only those are told who once heard of it.
        """
        if not self._listeners:
            return True
        slot, file, is_told = Slot(self.root, collection, name), f"{collection}/{name}.json", True
        try:
            public = slot.read()
            # An adjusted map that was reset is only among the versions.
            gone = None if public else slot.withdrawn() or next(reversed(versions_in(slot).values()), None)
            item, receipt = gone.item if gone else public, self._receipts.read_json(file) or {}
        except BurnsevError as error:
            self.failures["storage"] = error
            return False
        for listener, (terms, publish, retract) in self._listeners.items():
            # A restored product is news again, so each withdrawal is counted into its version.
            turn = receipt.get(f"{listener}_withdrawals", 0)
            version = _version(item, terms + "+" * turn) if item and public else None
            if not item or receipt.get(listener) == version:
                continue
            try:
                if listener not in self.failures:
                    (publish if public else retract)(
                        item, _version(item, "+" * turn + ("" if public else "-"))
                    )
                    receipt |= {listener: version} | ({} if public else {f"{listener}_withdrawals": turn + 1})
                    self._receipts.write_json(file, receipt)
            except BurnsevError as error:
                log.error("%s", error)
                self.failures[listener] = error
            is_told &= listener not in self.failures
        return is_told

    def post(self, message: Document) -> None:
        """Send a message to the webhook."""
        url = self.config.webhook.get_secret_value() if self.config.webhook else ""
        self._send("webhook", "POST", url, message | {"service": self.config.name}, {}, "Check its address.")

    def _address(self, item: Document, href: str = "") -> str:
        path = urljoin(f"/{item['collection']}/{item['id']}/{item['id']}.json", href)
        return self.config.public_url + path if self.config.public_url else self.root.url(path[1:])

    def _register(self, item: Document, _id: str) -> None:
        name = item["collection"]
        if name not in self._collections:
            # Its true extent follows when the run has written the index.
            extent = {
                "spatial": {"bbox": [item["bbox"]]},
                "temporal": {"interval": [[item["properties"]["datetime"], None]]},
            }
            collection = {"type": "Collection", "stac_version": STAC_VERSION, "id": name, "description": name}
            self._api("POST", "collections", collection | {"license": "other", "extent": extent, "links": []})
            self._collections.add(name)
        sources = [entry for entry in item["links"] if net.is_http(entry["href"])]
        served = {key: value for key, value in without_unasked(item).items() if key != own_key("recipe")} | {
            "links": [link("canonical", self._address(item), "application/geo+json"), *sources],
            "assets": {
                key: asset | {"href": self._address(item, asset["href"])}
                for key, asset in item["assets"].items()
            },
        }
        if not self._api("POST", f"collections/{name}/items", served):
            self._api("PUT", f"collections/{name}/items/{item['id']}", served)

    def _api(self, method: str, path: str, document: Document | None) -> bool:
        """Send a document to the STAC API, and give False if it is there already."""
        remedy = "Check that it allows transactions, and BURNSEV_STAC_API_TOKEN if it needs one."
        url = f"{self.config.stac_api}/{path}"
        return self._send("STAC API", method, url, document, api_headers(), remedy) != 409

    def _unregister(self, item: Document, _id: str) -> None:
        self._api("DELETE", f"collections/{item['collection']}/items/{item['id']}", None)

    def _post_published(self, item: Document, message_id: str) -> None:
        about = {key: item["properties"][own_key(key)] for key in _ANNOUNCED}
        assets = {key: self._address(item, asset["href"]) for key, asset in item["assets"].items()}
        self.post(
            {
                "event": "burnsev.product.published",
                "id": message_id,
                "item": self._address(item),
                **about,
                "assets": assets,
            }
        )

    def _post_withdrawn(self, item: Document, message_id: str) -> None:
        about = {key: item["properties"][own_key(key)] for key in ("fire_id", "fire_name")}
        reason = (withdrawal_of(self.root, about["fire_id"]) or {}).get("reason")
        self.post(
            {
                "event": "burnsev.product.withdrawn",
                "id": message_id,
                "item": self._address(item),
                **about,
                "reason": reason,
            }
        )

    def _send(
        self, what: str, method: str, url: str, body: Document | None, headers: dict[str, str], remedy: str
    ) -> int:
        # Messages name only the host, since a webhook's path is its password.
        try:
            reply = self._http.request(
                method, url, json=body, headers=headers, timeout=net.TIMEOUT, allow_redirects=False
            )
            if reply.status_code < 300 or reply.status_code == (404 if method == "DELETE" else 409):
                return reply.status_code
            why = f"HTTP {reply.status_code}" + (f" {reply.text[:200]}" if what != "webhook" else "")
        except requests.RequestException as error:
            why = type(error).__name__
        raise AnnouncementError(
            f"The {what} at {urlsplit(url).hostname} was not told: {why}", f"{remedy} {_AGAIN}"
        )


def api_headers() -> dict[str, str]:
    """Give the header that carries BURNSEV_STAC_API_TOKEN, if that is set."""
    token = os.environ.get("BURNSEV_STAC_API_TOKEN")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _version(item: Document, terms: str) -> str:
    properties = item["properties"]
    parts: tuple[object, ...] = (
        item["id"],
        properties["created"],
        properties[own_key("status")],
        item["assets"],
        terms,
    )
    parts += (properties["updated"],) if "updated" in properties else ()
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
