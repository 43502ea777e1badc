"""The index, and how it is kept in step with the catalog, which others write."""

import hashlib
import logging
import threading
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from time import time
from typing import Any

from sqlalchemy import Connection, Engine, Row, delete, func, insert, literal, select, update

from burnsev.core.threads import thread_pool
from burnsev.errors import reason
from burnsev.io.storage import Store
from burnsev.portal.db.entries import EDITION, Entry, entry_of
from burnsev.portal.db.tables import collections, documents, files, items, products
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.refusal import Refusal
from burnsev.portal.settings import PortalSettings
from burnsev.products.product import Document
from burnsev.products.slot import Slot

log = logging.getLogger(__name__)

_BATCH = 500
# Each round also checks this many files in turn, on a disk or in a bucket, for changes that no index shows.
_LOCAL_TURN, _REMOTE_TURN = 500, 1


class Index:
    """The database's copy of the catalog's Collections, Items and uploaded files."""

    def __init__(self, root: Store, database: Engine, settings: PortalSettings) -> None:
        self.root, self.database, self.settings = root, database, settings
        self.followed_at = 0.0
        self.changes = 0  # A count, by which what was computed from the index is known to be stale.
        self._writing, self._following = threading.Lock(), threading.Lock()
        self._unusable: dict[tuple[str, str], str] = {}
        self._entries: dict[str, dict[str, Document]] = {}  # Of each Collection, as last seen.
        self._turns = deque[Row](), deque[Row]()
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
        self._entries, self._unusable, self._collection_stamps = {}, {}, {}
        self.changes += 1
        self.follow()

    def follow(self, stop: threading.Event | None = None) -> None:
        """Bring the index up to date with the catalog, ending early if `stop` is set.

        A Collection's file changes whenever one of its Items does, so an idle round asks only for those.
        """
        with self._following:
            self._follow(stop)

    def _follow(self, stop: threading.Event | None) -> None:
        names = [name for name in self.root.folders() if not name.startswith(("_", "."))]
        stamps = {name: self._stamp(f"{name}/collection.json") for name in names}
        with self.database.connect() as db:
            indexed, known = (
                set(db.scalars(select(collections.c.name))),
                set(db.scalars(select(products.c.name))),
            )
        due = self._take_turn()
        for name in sorted({*names, *indexed}):
            if name in indexed or stamps[name]:
                has_changed = name not in self._entries or stamps.get(name) != self._collection_stamps.get(
                    name
                )
                if has_changed or name in due:
                    self._follow_collection(name, has_changed, due[name], stop)
        present = set((self.root / uploads.FOLDER).folders())
        for name in (present ^ known) | due[uploads.FOLDER]:
            self.follow_product(name)
        self._collection_stamps, self.followed_at = stamps, time()

    def _take_turn(self) -> defaultdict[str, set[str]]:
        """Give the next few Items and uploaded products to check, by their folder."""
        size, due = _LOCAL_TURN if self.root.is_local else _REMOTE_TURN, defaultdict(set)
        queries = select(items.c.collection, items.c.name), select(literal(uploads.FOLDER), products.c.name)
        for waiting, query in zip(self._turns, queries, strict=True):
            if not waiting:
                with self.database.connect() as db:
                    waiting += db.execute(query).all()
            for folder, name in (waiting.popleft() for _ in range(min(size, len(waiting)))):
                due[folder].add(name)
        return due

    def _changed_items(self, collection: str, known: Collection[str]) -> tuple[set[str], dict[str, Document]]:
        """Name the Items that may have changed with a Collection's file, and give its entries."""
        links = (self.root.read_json(f"{collection}/collection.json") or {}).get("links", ())
        now = {
            link["href"].split("/")[-2]: link
            for link in links
            if link.get("rel") == "item" and "/" in link["href"]
        }
        present = set((self.root / collection).folders())
        if (before := self._entries.get(collection)) is None:
            return {*present, *known}, now
        return present.symmetric_difference(known) | {
            name for name in known if now.get(name) != before.get(name)
        }, now

    def _follow_collection(
        self, collection: str, has_changed: bool, due: set[str], stop: threading.Event | None
    ) -> None:
        with self.database.connect() as db:
            query = select(items.c.name, items.c.stamp).where(items.c.collection == collection)
            known = {row.name: row.stamp for row in db.execute(query)}
        suspects, listed = (
            self._changed_items(collection, known) if has_changed else (set(), self._entries[collection])
        )
        to_check = sorted(suspects | due)
        if has_changed:
            self._put_collection(collection, is_there=True)
        changed = 0
        with thread_pool(self.root.connections) as pool:
            each = map if self.root.is_local else pool.map
            for start in range(0, len(to_check), _BATCH):
                if stop and stop.is_set():
                    return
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
        self._entries[collection] = listed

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
        return stamp_of(details) if details else None

    def _item_stamp(self, collection: str, name: str) -> str | None:
        """Stamp an Item's file together with the settings that name its products."""
        stamp = self._stamp(f"{collection}/{name}/{name}.json")
        return stamp and _short_hash(stamp, EDITION, self.settings.acronym, self.settings.dataset[0])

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
            gone = delete(items).where(items.c.collection == collection, items.c.name.in_(names))
            fire_ids = {*db.scalars(gone.returning(items.c.fire_id)), *(e.item["fire_id"] for e in entries)}
            if entries:
                added = insert(items).returning(items.c.name, items.c.id)
                keys = {name: {"item_id": n} for name, n in db.execute(added, [e.item for e in entries])}
                db.execute(insert(documents), [e.document | keys[e.item["name"]] for e in entries])
                if layers := [file | keys[e.item["name"]] for e in entries for file in e.files]:
                    db.execute(insert(files), layers)
            _choose_leads(db, fire_ids - {None})
        self.changes += 1

    def follow_product(self, name: str) -> None:
        """Index one product's folder of uploads or exports again, if it has changed."""
        with suppress(Refusal), self._writing:
            product = ProductName.parse(name)
            listing = (self.root / uploads.FOLDER / name).listing()
            stamp = _short_hash(*((file, stamp_of(listing[file])) for file in sorted(listing)))
            with self.database.begin() as db:
                if stamp == db.scalar(select(products.c.stamp).where(products.c.name == name)):
                    return
                db.execute(delete(products).where(products.c.name == name))
                db.execute(delete(files).where(files.c.product == name, files.c.item_id.is_(None)))
                if listing:
                    db.execute(insert(products).values(name=name, stamp=stamp))
                if rows := uploads.file_rows(product, listing):
                    db.execute(insert(files), rows)
            self.changes += 1


def _choose_leads(db: Connection, fire_ids: Collection[str]) -> None:
    """Mark the one map that stands for each of these fires, so that no filter can change its figures."""
    columns = "id", "fire_id", "year", "fingerprint", "adjusts", "is_lead"
    query = select(*(items.c[name] for name in columns)).where(items.c.fire_id.in_(fire_ids))
    by_fire = defaultdict(list)
    for row in db.execute(query.order_by(items.c.precedence.nulls_last(), items.c.collection, items.c.name)):
        by_fire[row.fire_id, row.year].append(row)
    changes = defaultdict(list)
    for rows in by_fire.values():
        # Adjusted classes stand for a fire only while the map under them is the current one.
        current = {None, *(row.fingerprint for row in rows)}
        lead = next((row for row in rows if row.adjusts in current), rows[0])
        for row in (row for row in rows if bool(row.is_lead) != (row is lead)):
            changes[row is lead].append(row.id)
    for is_lead, ids in changes.items():
        db.execute(update(items).where(items.c.id.in_(ids)).values(is_lead=is_lead))


def stamp_of(details: dict[str, Any]) -> str:
    """Hash what tells one version of a file from the next, among fsspec's details of it."""
    return _short_hash(*(details.get(key) for key in ("size", "mtime", "ETag", "etag", "ino")))


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:16]
