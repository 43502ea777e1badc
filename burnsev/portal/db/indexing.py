"""The index, and how it is kept in step with the catalog, which others write."""

import hashlib
import logging
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from time import monotonic, time
from typing import Any

from sqlalchemy import Engine, delete, func, insert, select

from burnsev.core.threads import thread_pool
from burnsev.errors import reason
from burnsev.io.storage import Store
from burnsev.portal.db.entries import Entry, entry_of
from burnsev.portal.db.tables import collections, documents, files, items, products
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.refusal import Refusal
from burnsev.portal.settings import PortalSettings
from burnsev.products.catalog import Slot
from burnsev.products.product import Document

log = logging.getLogger(__name__)

_BATCH = 500
_IDLE_RATIO = 20  # Searching for replaced Items takes at most a twentieth of the time.


class Index:
    """The database's copy of the catalog's Collections, Items and uploaded files."""

    def __init__(self, root: Store, database: Engine, settings: PortalSettings) -> None:
        self.root, self.database, self.settings = root, database, settings
        self.followed_at = 0.0
        self._writing, self._following = threading.Lock(), threading.Lock()
        self._unusable: dict[tuple[str, str], str] = {}
        self._thorough_at = 0.0
        self._collection_stamps: dict[str, str | None] = {}

    def size(self) -> int:
        """Count the indexed Items."""
        with self.database.connect() as db:
            return db.execute(select(func.count()).select_from(items)).scalar_one()

    def rebuild(self) -> None:
        """Empty the index, and fill it again from the catalog."""
        with self.database.begin() as db:
            for table in (files, documents, items, products, collections):
                db.execute(delete(table))
        self._thorough_at, self._unusable, self._collection_stamps = 0, {}, {}
        self.follow()

    def follow(self, stop: threading.Event | None = None) -> None:
        """Bring the index up to date with the catalog, ending early if `stop` is set.

        A Collection's file is rewritten as Items come and go. A replaced Item is found only by checking each
        Item's file, which is done less often.
        """
        with self._following:
            self._follow(stop)

    def _follow(self, stop: threading.Event | None) -> None:
        began = monotonic()
        is_thorough = began >= self._thorough_at
        names = [name for name in self.root.folders() if not name.startswith(("_", "."))]
        stamps = {name: self._stamp(f"{name}/collection.json") for name in names}
        with self.database.connect() as db:
            indexed = set(db.scalars(select(collections.c.name)))
        changed = 0
        for name in sorted({*names, *indexed}):
            is_ours = name in indexed or stamps[name]
            if is_ours and (is_thorough or stamps.get(name) != self._collection_stamps.get(name)):
                changed += self._follow_collection(name, is_thorough, stop)
        with self.database.connect() as db:
            known = set(db.scalars(select(products.c.name)))
        for name in {*(self.root / uploads.FOLDER).folders(), *known}:
            self.follow_product(name)
        if is_thorough:
            self._thorough_at = monotonic() + (0 if changed > _BATCH else _IDLE_RATIO * (monotonic() - began))
        self._collection_stamps, self.followed_at = stamps, time()

    def _follow_collection(self, collection: str, is_thorough: bool, stop: threading.Event | None) -> int:
        with self.database.connect() as db:
            query = select(items.c.name, items.c.stamp).where(items.c.collection == collection)
            known = {row.name: row.stamp for row in db.execute(query)}
        present = set((self.root / collection).folders())
        to_check = sorted({*present, *known} if is_thorough else present ^ known.keys())
        self._put_collection(collection, is_there=True)
        changed = 0
        with thread_pool(self.root.connections) as pool:
            each = map if self.root.is_local else pool.map
            for start in range(0, len(to_check), _BATCH):
                if stop and stop.is_set():
                    return changed
                names = to_check[start : start + _BATCH]
                stamps = each(lambda name: self._item_stamp(collection, name), names)
                stale = {n: stamp for n, stamp in zip(names, stamps, strict=True) if stamp != known.get(n)}
                if stale:
                    entries = list(each(lambda pair: self._read(collection, *pair), stale.items()))
                    self._replace(collection, list(stale), entries)
                    changed += len(stale)
        if changed or not known:
            with self.database.connect() as db:
                is_there = db.execute(query.limit(1)).first() is not None
            self._put_collection(collection, is_there)
        return changed

    def _put_collection(self, name: str, is_there: bool) -> None:
        stamp = self._stamp(f"{name}/collection.json")
        if is_there and stamp == self._collection_stamps.get(name):
            return
        document = is_there and self.root.read_json(f"{name}/collection.json")
        with self._writing, self.database.begin() as db:
            if document or not is_there:
                db.execute(delete(collections).where(collections.c.name == name))
            if document:
                db.execute(
                    insert(collections).values(name=name, document=document | {"id": name, "links": []})
                )

    def item(self, collection: str, name: str) -> Document | None:
        """Give an indexed Item as it stands, even if it was replaced a moment ago, or else None."""
        query = select(items.c.stamp, documents.c.document).join(documents)
        with self.database.connect() as db:
            row = db.execute(query.where(items.c.collection == collection, items.c.name == name)).first()
        if row is None:
            return None
        if (stamp := self._item_stamp(collection, name)) == row.stamp:
            return row.document
        entry = self._read(collection, name, stamp)
        self._replace(collection, [name], [entry])
        return entry.document["document"] if entry else None

    def _stamp(self, path: str) -> str | None:
        details = self.root.details(path)
        return _stamp_of(details) if details else None

    def _item_stamp(self, collection: str, name: str) -> str | None:
        """Stamp an Item's file together with the settings that name its products."""
        stamp = self._stamp(f"{collection}/{name}/{name}.json")
        return stamp and _short_hash(stamp, self.settings.acronym, self.settings.dataset[0])

    def _read(self, collection: str, name: str, stamp: str | None) -> Entry | None:
        if stamp is None or self._unusable.get((collection, name)) == stamp:
            return None
        slot = Slot(self.root, collection, name)
        try:
            if item := slot.read():
                return entry_of(collection, name, stamp, item, self.settings)
            why = "it is not an Item of burnsev's"
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            why = f"{type(error).__name__} {reason(error)}"
        log.warning("%s is left out: %s. Map it again, or delete it.", slot.url, why)
        self._unusable[collection, name] = stamp
        return None

    def _replace(self, collection: str, names: Sequence[str], found: Iterable[Entry | None]) -> None:
        entries = list(filter(None, found))
        with self._writing, self.database.begin() as db:
            db.execute(delete(items).where(items.c.collection == collection, items.c.name.in_(names)))
            if not entries:
                return
            added = db.execute(insert(items).returning(items.c.name, items.c.id), [e.item for e in entries])
            keys = {name: {"item_id": number} for name, number in added}
            db.execute(insert(documents), [e.document | keys[e.item["name"]] for e in entries])
            if layers := [file | keys[e.item["name"]] for e in entries for file in e.files]:
                db.execute(insert(files), layers)

    def follow_product(self, name: str) -> None:
        """Index one product's folder of uploads or exports again, if it has changed."""
        with suppress(Refusal), self._writing:
            product = ProductName.parse(name)
            listing = (self.root / uploads.FOLDER / name).listing()
            stamp = _short_hash(*((file, _stamp_of(listing[file])) for file in sorted(listing)))
            with self.database.begin() as db:
                if stamp == db.scalar(select(products.c.stamp).where(products.c.name == name)):
                    return
                db.execute(delete(products).where(products.c.name == name))
                db.execute(delete(files).where(files.c.product == name, files.c.item_id.is_(None)))
                if listing:
                    db.execute(insert(products).values(name=name, stamp=stamp))
                if rows := uploads.file_rows(product, listing):
                    db.execute(insert(files), rows)


def _stamp_of(details: dict[str, Any]) -> str:
    return _short_hash(*(details.get(key) for key in ("size", "mtime", "ETag", "etag", "ino")))


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:16]
