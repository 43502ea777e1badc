"""Finding the products that a user means: one Item, or the fires of a catalog."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from shapely.errors import ShapelyError

from burnsev.core.names import CLASSIFIED
from burnsev.core.threads import thread_pool
from burnsev.errors import BurnsevError, InputError, UnreadableError, listed, redact
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.products.catalog import fire_collections, list_entries
from burnsev.products.product import Product
from burnsev.products.properties import Properties
from burnsev.products.slot import Slot
from burnsev.products.standing import standing_maps

_AT_ONCE = 256


@dataclass
class Selection:
    """The products that were found, with notes on the choice and errors for those that are damaged."""

    products: list[Product] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    errors: list[BurnsevError] = field(default_factory=list)


def is_item(location: str) -> bool:
    """Tell whether a location is one Item or its folder, and not a catalog."""
    path = Path(location.partition("?")[0])
    if path.suffix.lower() == ".json":
        return path.name != "catalog.json"
    return (
        not net.is_remote(location)
        and (path / f"{path.absolute().name}.json").is_file()
        and not (path / "catalog.json").exists()
    )


def catalog_at(location: str) -> Store:
    """Open a catalog of products, by its folder or its catalog.json."""
    root = Store.open(location.removesuffix("catalog.json") or ".")
    if not root.exists("catalog.json"):
        raise InputError(
            f"{redact(location)} holds no burnsev products", "Give the `out` of an earlier burnsev map."
        )
    return root


def products_in(
    root: Store, errors: list[BurnsevError], years: Collection[int] | None = None, only: Sequence[str] = ()
) -> Iterator[Product]:
    """Yield a catalog's fire products, a few at a time. Each word of `only` must be in the Collection or
    series.
    """
    slots = [
        entry.slot
        for name in fire_collections(root)
        for entry in list_entries(root, name)
        if years is None or entry.first_day.year in years
    ]
    with thread_pool(root.connections) as pool:
        for some in (slots[n : n + _AT_ONCE] for n in range(0, len(slots), _AT_ONCE)):
            for slot, product in zip(some, pool.map(_read, some), strict=True):
                if product is None:
                    errors.append(
                        UnreadableError(f"{slot.url} is missing or damaged", "Map that fire again.")
                    )
                elif matches(product.properties, only):
                    yield product


def matches(own: Properties, only: Sequence[str]) -> bool:
    """Say whether each word is in a map's Collection or series, or in the series that it adjusts."""
    names = f"{own.collection} {own.series} {own.series.replace(f'-{CLASSIFIED}', '')}".lower()
    return all(word.lower() in names for word in only)


def _read(slot: Slot) -> Product | None:
    """Read a fire's product, or give None if its Item or its outline is damaged."""
    with suppress(KeyError, TypeError, ValueError, zlib.error, ShapelyError):
        if (product := slot.product()) and product.grid and product.outline:
            return product
    return None


def select_maps(
    location: str, fires: Sequence[str] = (), years: Collection[int] | None = None, only: Sequence[str] = ()
) -> Selection:
    """Find the class maps at a location. One whose classes were adjusted stands in for its parent."""
    found = Selection()
    if is_item(location):
        products = [Product.at(location)]
    else:
        products = list(products_in(catalog_at(location), found.errors, years, only))
    if fires:
        chosen = {fire_id for name in fires for fire_id in _called(name, products)}
        products, found.errors = [each for each in products if each.properties.fire_id in chosen], []
    if not is_item(location):
        products = _standing(
            [p for p in products if p.properties.classes and "severity" in p.layers], found.notes
        )
    if not products:
        raise InputError(
            f"{redact(location)} has no such map of classes", "`burnsev status` lists its fires."
        )
    found.products = products
    return found


def _called(name: str, products: Sequence[Product]) -> set[str]:
    names = {each.properties.fire_id: each.properties.fire_name or "" for each in products}
    if name in names:
        return {name}
    ids = {key for key, title in names.items() if name.casefold() in (key.casefold(), title.casefold())}
    if len(ids) > 1:
        raise InputError(
            f"Several fires are called {name!r}", f"Give one of the ids {listed(sorted(ids), 10)}."
        )
    if not ids:
        known = [f"{title} ({key})" if title else key for key, title in names.items()]
        raise InputError(
            f"No fire has the id or name {name!r}", f"Choose from {listed(known, 10) or 'none'}."
        )
    return ids


def _standing(products: list[Product], notes: list[str]) -> list[Product]:
    pairs = standing_maps(products, notes)
    notes += [
        f"{each.id} is used in place of {parent.id}. For that one, give its Item."
        for each, parent in pairs
        if each is not parent
    ]
    # The other indices' products repeat NBR's classes.
    of_nbr = {(own.collection, own.fire_id) for each, _ in pairs if (own := each.properties).index == "nbr"}
    return [
        each
        for each, _ in pairs
        if (own := each.properties).index == "nbr" or (own.collection, own.fire_id) not in of_nbr
    ]
