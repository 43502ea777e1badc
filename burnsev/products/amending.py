"""Changes to what a stored product says, which leave its pixels and its version as they are."""

import json
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from markupsafe import escape

from burnsev.core.extension import own_key
from burnsev.core.names import CLASSIFIED
from burnsev.errors import as_words, respelled
from burnsev.io.storage import Store
from burnsev.notices import Notice, from_stored, to_stored
from burnsev.products.catalog import ALL_YEARS, HISTORY, MOSAIC, index_entry, update_index
from burnsev.products.local_files import hidden
from burnsev.products.product import Document, Product
from burnsev.products.properties import Properties
from burnsev.products.slot import Slot

_OUTLINE_FACTS = ("id", "name", "start", "end", "area_ha")
_SENTENCES = ("warnings", "quality_reasons")


def amend(slot: Slot, change: Callable[[Properties], Mapping[str, Any]]) -> bool:
    """Give a stored product the properties that `change` makes of its own, and say whether any were new.

    Its outline follows its columns, and its report its sentences. A sentence that becomes None is dropped.
    """

    def pending() -> tuple[Product | None, dict[str, Any]]:
        product = slot.product()
        wanted = change(product.properties) if product else {}
        return product, {k: v for k, v in wanted.items() if product and v != getattr(product.properties, k)}

    if not pending()[1]:
        return False
    with slot.swapping():
        product, changes = pending()
        if not (product and changes):
            return False
        files = {key: asset["href"].removeprefix("./") for key, asset in product.item["assets"].items()}
        if "attributes" in changes and (outline := slot.folder.read_json(files.get("perimeter", "none"))):
            slot.folder.write(
                files["perimeter"], json.dumps(with_columns(outline, changes["attributes"])).encode()
            )
        for key in changes.keys() & _SENTENCES:
            if slot.folder.details(files.get("report", "none")):
                _reword(slot.folder, files["report"], getattr(product.properties, key), changes[key])
            changes[key] = list(filter(None, changes[key]))
        amended = product.properties.model_copy(update=changes).as_stac()
        properties = product.item["properties"] | {
            key: amended[key] for key in map(own_key, (*changes, "notices"))
        }
        _store(slot, product.item | {"properties": properties})
    return True


def hide_folders(slot: Slot) -> bool:
    """Take local folders' names out of an Item that an earlier release stored, and out of its report."""
    from burnsev.products.report.pages import page_without_folders

    if not slot.read():
        return False
    with slot.swapping():
        if not (item := slot.read()):
            return False
        if slot.folder.details(
            report := item["assets"].get("report", {"href": "none"})["href"].removeprefix("./")
        ):
            slot.folder.write(report, page_without_folders(slot.folder.read(report)))
        if has_changed := (cleaned := hidden(item, slot.root)) != item:
            _store(slot, cleaned)
    return has_changed


def _store(slot: Slot, item: Document) -> None:
    """Write an amended Item, with the time by which the portal and a service's listeners notice that."""
    item = item | {
        "properties": item["properties"] | {"updated": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"}
    }
    slot.folder.write_json(f"{slot.item}.json", item)
    if slot.root.exists(f"{slot.collection}/collection.json"):
        update_index(slot.root, slot.collection, [index_entry(item)])


def with_columns(outline: Document, columns: Mapping[str, Any]) -> Document:
    """Copy a product's perimeter file, with these of its source's columns and no others."""
    # A GIS tells no two columns apart by their case.
    own = {f"source_{name}" if name.lower() in _OUTLINE_FACTS else name: v for name, v in columns.items()}
    features = [
        each | {"properties": {key: each["properties"].get(key) for key in _OUTLINE_FACTS} | own}
        for each in outline["features"]
    ]
    return outline | {"features": features}


def _reword(folder: Store, report: str, old: Sequence[str], new: Sequence[str | None]) -> None:
    """Replace each old sentence of a report by the new one in its place, and put any more below the title."""

    def line(text: str | None) -> str:
        return f"<li>{escape(respelled(text, as_words))}</li>" if text else ""

    page = folder.read(report).decode()
    for was, now in zip(old, new, strict=False):
        page = page.replace(line(was), line(now))
    if added := "".join(line(text) for text in new[len(old) :] if line(text) not in page):
        page = page.replace("</h1>", f'</h1><ul class="warnings">{added}</ul>', 1)
    folder.write(report, page.encode())


def without_fires(text: str, fire_ids: Collection[str]) -> Notice | None:
    """Take the names of withdrawn fires out of a notice about a neighbour. One about a twin is dropped."""
    notice = Notice.of(text)
    for name in notice.values.keys() & {"other", "first", "second"}:
        # It is a fire's label, which is its id, or its name and then its id in brackets.
        if any(
            notice.values[name] == each or notice.values[name].endswith(f" ({each})") for each in fire_ids
        ):
            if notice.code == "twin":
                return None
            notice = notice.with_value(name, "another fire" if name == "second" else "Another fire")
    return notice


def mark_behind(root: Store, changed: Product) -> None:
    """Have the mosaics and histories that count a fire's map say that they are out of date."""
    own, year, folders = changed.properties, int(changed.item["properties"]["datetime"][:4]), root.folders()
    unadjusted = own.series.replace(f"-{CLASSIFIED}", "")
    kinds = {own.series, unadjusted, unadjusted.removesuffix(f"_{own.name}")}
    if MOSAIC + own.collection in folders:
        for name in (f"{part}_{series}" for part in (year, ALL_YEARS) for series in kinds):
            amend(Slot(root, MOSAIC + own.collection, name), _behind)
    for name in (root / HISTORY).folders() if HISTORY in folders else ():
        series, first, last = re.findall(r"^(.*?)(?:_(\d{4})-(\d{4}))?$", name)[0]
        if series.removeprefix(f"{own.method}_") in kinds and int(first or year) <= year <= int(last or year):
            _mark_history(root / HISTORY / name)


def _behind(own: Properties) -> dict[str, Any]:
    return {} if own.is_behind else {"is_behind": True, "warnings": [*own.warnings, Notice("behind")]}


def _mark_history(folder: Store) -> None:
    if (summary := folder.read_json("history.json")) and not summary.get("is_behind"):
        if folder.details("report.html"):
            _reword(folder, "report.html", [], [Notice("behind")])
        said = [Notice("behind"), *from_stored(summary.get("notices") or summary.get("warnings", ()))]
        folder.write_json(
            "history.json", summary | {"is_behind": True, "warnings": said, "notices": to_stored(said)}
        )
