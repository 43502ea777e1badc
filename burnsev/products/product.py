"""A published product, read back from its Item."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.extension import own_key
from burnsev.core.grid import Grid
from burnsev.errors import CatalogError, InputError, StorageError, reason, redact
from burnsev.imagery.search import static
from burnsev.io import net
from burnsev.products.properties import FORMAT_VERSION, Properties

Document = dict[str, Any]


def check_format(item: Document, url: str) -> None:
    """Refuse an Item whose format is newer than this burnsev knows."""
    if item["properties"][own_key("format_version")] > FORMAT_VERSION:
        raise StorageError(f"{redact(url)} was written by a later burnsev", "Upgrade, or write elsewhere.")


@dataclass(frozen=True)
class Product:
    """An Item with its address, and with our properties typed."""

    item: Document
    url: str
    properties: Properties

    @classmethod
    def of(cls, item: Document, url: str) -> "Product":
        """Read an Item. One that is damaged raises InputError."""
        try:
            check_format(item, url)
            return cls(item, url, Properties.model_validate(item["properties"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{redact(url)} is damaged: {reason(error)}", "Make it again.") from None

    @classmethod
    def at(cls, location: str) -> "Product":
        """Read the Item at a path or URL, or in a folder. A STAC API's copy leads to the stored one."""
        if not net.is_remote(location):
            path = Path(static.resolve(location, "")).expanduser().absolute()
            location = str(path / f"{path.name}.json" if path.is_dir() else path)
        remedy = "Give the path or URL of a product's Item, such as COLLECTION/ITEM/ITEM.json."
        try:
            item = static.read_document(location)
            canonical = [link["href"] for link in item.get("links", ()) if link.get("rel") == "canonical"]
            if own_key("recipe") not in item and canonical:
                location = static.resolve(canonical[0], location)
                item = static.read_document(location)
        except CatalogError as error:
            raise InputError(error.cause.replace("the catalog", "the Item"), remedy) from None
        if not (isinstance(item.get("properties"), dict) and own_key("format_version") in item["properties"]):
            raise InputError(f"{redact(location)} is not the Item of a burnsev product", remedy)
        return cls.of(item, location)

    @property
    def id(self) -> str:
        return self.item["id"]

    @property
    def created(self) -> str:
        return self.item["properties"]["created"]

    @cached_property
    def version(self) -> str:
        """What tells a fire's map from its others, earlier and later. A copy of it has the same."""
        own = self.properties
        facts = own.fingerprint, own.collection, own.series, own.status, sorted(own.unreadable)
        found = own.area_ha, own.total_ha, own.mean_change, sorted(self.item["assets"])
        return _short_hash(facts, found)

    @property
    def terms(self) -> str:
        """A hash of all that a fire's map was made from, but for the imagery."""
        own = self.properties
        dates = own.start, None if own.end_estimated else own.end
        return _short_hash(self.member("recipe")["outline"], dates, own.fire_name, own.settings)

    @property
    def is_of_a_fire(self) -> bool:
        """Whether it is one fire's map, and not a tile-month or a mosaic."""
        return bool(self.properties.preset and self.properties.fire_id)

    @property
    def is_derived(self) -> bool:
        """Whether someone made it by editing or classifying another product."""
        return bool(self.properties.edited_from or self.properties.classified_from)

    @property
    def grid(self) -> Grid:
        return Grid.from_stac(self.item["properties"])

    @cached_property
    def outline(self) -> BaseGeometry:
        """A fire's outline in longitude and latitude: as delineation found it, or else as given."""
        recipe = self.member("recipe")
        return geo.unpacked(recipe.get("found_outline") or recipe["outline"])

    @property
    def layers(self) -> tuple[str, ...]:
        """The keys of its rasters of values, which leaves out the pictures."""
        return tuple(key for key, asset in self.item["assets"].items() if "raster:bands" in asset)

    def member(self, name: str) -> Any:
        """Give one of our members that lie beside the properties, such as `recipe`."""
        return self.item[own_key(name)]

    def href(self, key: str) -> str:
        """Give an asset's full address."""
        return static.resolve(self.item["assets"][key]["href"], self.url)


def _short_hash(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:8]
