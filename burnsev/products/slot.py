"""The place of one product in a catalog, and which of the files there are burnsev's to delete.

    ITEM/ITEM.json             the Item
    ITEM/ITEM.withdrawn        the same, as earlier releases withdrew it
    ITEM/ASSETS/             its assets
    ITEM/ASSETS.claim        a writer's lock on a new folder. Without its writer, it marks a dead draft
    ITEM/ASSETS.replaced     the files of a replaced product, until they are deleted

Anything else is someone else's, and is never touched.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count

from burnsev.core.extension import own_key
from burnsev.core.names import item_ids
from burnsev.errors import InputError, StorageError, UnreadableError
from burnsev.io.locks import SUFFIX, lock, try_lock
from burnsev.io.storage import Store
from burnsev.products.product import Document, Product, check_format

WITHDRAWN = "_withdrawn"

_ASSET_FOLDER = re.compile(r"[0-9a-f]{8}(-\d+)?")
_REPLACED = ".replaced"
_SWAP = "item"
# A swap takes a few requests, so on an object store a dead writer's lock lapses soon.
_SWAP_LAPSE_S = 20


@dataclass(frozen=True)
class Slot:
    """The place of one product, whether or not it exists yet."""

    root: Store
    collection: str
    item: str

    @classmethod
    def of_fire(cls, root: Store, collection: str, fire_id: str, series: str) -> "Slot":
        """Give a fire's place. One that was stored under a longer name than is now given keeps it."""
        short, long = (cls(root, collection, name) for name in item_ids(fire_id, series))
        return long if long != short and long.folder.listing() else short

    @property
    def folder(self) -> Store:
        """The folder that holds the Item and the folders of its assets."""
        return self.root / self.collection / self.item

    @property
    def url(self) -> str:
        """The address of the Item."""
        return self.folder.url(f"{self.item}.json")

    def read(self) -> Document | None:
        """Read the Item's JSON, or give None if there is no Item of burnsev's here."""
        item = self.folder.read_json(f"{self.item}.json")
        return item if item and own_key("format_version") in item.get("properties", {}) else None

    def product(self) -> Product | None:
        """Give the product that is here, or None if there is none or its Item is damaged."""
        with suppress(InputError):
            return Product.of(item, self.url) if (item := self.read()) else None
        return None

    def required(self) -> Product:
        """Give the product that is here, or raise UnreadableError."""
        if product := self.product():
            return product
        raise UnreadableError(f"{self.url} is missing or damaged", "Make it again.")

    def is_whole(self, item: Document) -> bool:
        """Say whether every asset of the Item is in the store."""
        present = {
            f"{folder}/{name}" for folder in _asset_folders(item) for name in (self.folder / folder).listing()
        }
        return all(asset["href"].removeprefix("./") in present for asset in item["assets"].values())

    @property
    def hidden(self) -> "Slot":
        """The private place of the product while it is withdrawn."""
        return replace(self, root=self.root / WITHDRAWN)

    def withdrawn(self) -> Product | None:
        """Give the product that was withdrawn from here, if there is one."""
        if item := self._withdrawn_in_place():
            return Product.of(item, self.url)
        return self.hidden.product()

    def _withdrawn_in_place(self) -> Document | None:
        return self.folder.read_json(f"{self.item}.withdrawn")

    def copy_from(self, source: "Slot", item: Document) -> None:
        """Copy the product of another slot of the same store, just as it is, and its Item last."""
        hrefs = {asset["href"].removeprefix("./") for asset in item["assets"].values()}
        for asset_folder in _asset_folders(item):
            files = [f"{asset_folder}/{file}" for file in _files_in(source.folder / asset_folder)]
            own = [file for file in files if "/".join(file.split("/")[:2]) in hrefs]
            for file in _files_in(self.folder / asset_folder):  # Of a copy that was cut off.
                if f"{asset_folder}/{file}" in own:
                    self.folder.delete(f"{asset_folder}/{file}")
            self.folder.copy_from(source.folder, own)
        self.folder.write_json(f"{self.item}.json", item)

    @contextmanager
    def drafting(self, fingerprint: str) -> Iterator[str]:
        """Lock an empty folder for a new product's assets, and yield its name.

        Unless the product is committed, the folder is removed afterwards.
        """
        try:
            names = self.tidy()
            for number in count(1):
                asset_folder = fingerprint[:8] + (f"-{number}" if number > 1 else "")
                if any(name.partition(".")[0] == asset_folder for name in names):
                    continue
                with try_lock(self.folder, asset_folder) as is_ours:
                    if is_ours and not (self.folder / asset_folder).listing():
                        try:
                            yield asset_folder
                        finally:
                            with suppress(StorageError):
                                self._remove_draft(asset_folder)
                        return
        finally:
            self.tidy()

    def swapping(self) -> AbstractContextManager[None]:
        """Keep other writers from changing the Item, so that it can be judged and then replaced."""
        return lock(self.folder, _SWAP, _SWAP_LAPSE_S)

    def replace(self, old: Document | None, new: Document | None) -> None:
        """Swap in a new Item, or none, and leave the old one's files to `tidy`. Call it while `swapping`."""
        for asset_folder in _asset_folders(old) - _asset_folders(new):
            files = [asset["href"].rpartition("/")[2] for asset in (old or {})["assets"].values()]
            self.folder.write_json(asset_folder + _REPLACED, {"files": files})
        if new:
            self.folder.write_json(f"{self.item}.json", new)
        else:
            self.folder.delete(f"{self.item}.json")

    def remove(self) -> None:
        """Delete the product, and leave the index to the caller."""
        with self.swapping():
            self.replace(self.read(), None)
        self.tidy()

    def set_public(self, is_public: bool) -> None:
        """Move the product to its `hidden` place, which no public bucket gives away, or back."""
        with self.swapping():
            if item := self.read() or self._withdrawn_in_place():
                if not is_public:
                    self.hidden.copy_from(self, item)
                self.replace(item, item if is_public else None)
                self.folder.delete(f"{self.item}.withdrawn")
            elif is_public and (item := self.hidden.read()):
                self.copy_from(self.hidden, item)
        self.tidy()
        if is_public and self.hidden.read():
            self.hidden.remove()

    def tidy(self) -> set[str]:
        """Delete what dead writers drafted and what was replaced, and give the names that are left."""
        names: set[str] = set()
        with suppress(StorageError):
            names = set(self.folder.listing())
            if not (marks := sorted(name for name in names if name.endswith((SUFFIX, _REPLACED)))):
                return names if names else self._prune()
            for asset_folder, _, kind in (mark.partition(".") for mark in marks):
                if asset_folder == _SWAP or _ASSET_FOLDER.fullmatch(asset_folder):
                    self._clear(asset_folder, f".{kind}", names)
            names = set(self.folder.listing()) or self._prune()
        return names

    def _clear(self, asset_folder: str, kind: str, names: set[str]) -> None:
        if asset_folder == _SWAP:
            with try_lock(self.folder, _SWAP, _SWAP_LAPSE_S):
                return
        if kind == SUFFIX:
            with try_lock(self.folder, asset_folder) as is_ours:
                if is_ours and asset_folder + _REPLACED not in names:
                    self._remove_draft(asset_folder)
        elif kind == _REPLACED:
            with self.swapping():  # The mark is written just before the swap.
                mark = self.folder.read_json(asset_folder + kind) or {}
                for file in mark.get("files", ()) if asset_folder not in self._in_use() else ():
                    (self.folder.remove if file.endswith(".zarr") else self.folder.delete)(
                        f"{asset_folder}/{file}"
                    )
                (self.folder / asset_folder).prune()
                self.folder.delete(asset_folder + kind)

    def _remove_draft(self, asset_folder: str) -> None:
        if asset_folder not in self._in_use():
            self.folder.remove(asset_folder)

    def _prune(self) -> set[str]:
        self.folder.prune()
        (self.root / self.collection).prune()
        return set()

    def _in_use(self) -> set[str]:
        if current := self.read():
            check_format(current, self.url)
        return _asset_folders(current or self._withdrawn_in_place())


def _asset_folders(item: Document | None) -> set[str]:
    assets = item["assets"].values() if item else ()
    folders = {asset["href"].removeprefix("./").partition("/")[0] for asset in assets}
    return {folder for folder in folders if _ASSET_FOLDER.fullmatch(folder)}


def _files_in(folder: Store) -> list[str]:
    with folder.explained("list", ""):
        return [name.removeprefix(f"{folder.root}/") for name in folder.fs.find(folder.root)]
