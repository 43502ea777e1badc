"""A product with adjusted classes, made from another's stored layers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel, Field
from rasterio import features
from shapely.geometry.base import BaseGeometry

from burnsev.analysis.class_words import class_of_word
from burnsev.core import classes, geo, revisions
from burnsev.core.classes import Scheme
from burnsev.core.extension import own_key
from burnsev.core.grid import TILE, Block, Grid
from burnsev.errors import BurnsevError, InputError, listed, redact
from burnsev.imagery.ancillary.zones import PolygonZones, placed_on
from burnsev.imagery.search import static
from burnsev.io import net, temporary
from burnsev.io.storage import Store
from burnsev.io.tables import cells
from burnsev.io.tables.outlines import read_outlines
from burnsev.io.tables.table import Table, column_key
from burnsev.jobs.job import Draft, Job, commit
from burnsev.methods.steps.classing import classified
from burnsev.pipeline.job import FireJob
from burnsev.pipeline.publish import draft_of
from burnsev.pipeline.results import CHECKSUM
from burnsev.pipeline.stored import open_stored
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product
from burnsev.products.properties import Parent
from burnsev.products.record import ATTRIBUTE, Record
from burnsev.products.slot import Slot

REVISION = 1
MAX_PIXELS = 400_000_000
_KEY = "adjustment"  # In the recipe.
_SIEVE_PASSES = 5


class ZoneBreaks(BaseModel, frozen=True):
    """The breaks that hold in one zone. Its shape is packed, and in the product's CRS."""

    name: str
    shape: str
    breaks: tuple[float, ...]


class Adjustment(BaseModel, frozen=True):
    """All that is done to a product's classes, in the order of the fields."""

    classes: str
    zones: tuple[ZoneBreaks, ...] = ()
    min_patch_ha: float = Field(0, ge=0, allow_inf_nan=False)
    overrides: tuple[tuple[str, int], ...] = ()  # Packed shapes and their classes. The last wins.
    basis: str = ""  # What the breaks were fitted to.

    @classmethod
    def of(cls, product: Product) -> "Adjustment":
        """Give what was done to a product so far, which may be nothing."""
        require_layers(product, "severity")
        if not product.item.get(own_key("recipe")) or product.properties.mosaic_of:
            raise InputError(f"{redact(product.url)} is not one fire's product", "Give the Item of a fire.")
        return cls(
            **product.member("recipe").get(_KEY) or {"classes": product.properties.settings["classes"]}
        )

    @property
    def scheme(self) -> Scheme:
        return classes.scheme_for(self.classes)

    def changes(self, earlier: Scheme) -> list[str]:
        """Say in sentences how this departs from the parent's scheme."""

        def worded(scheme: Scheme) -> str:
            return (
                f"{classes.INDEX_TITLES[scheme.index]} {', '.join(f'{limit:g}' for limit in scheme.breaks)}"
            )

        said = [f"The breaks were moved from {worded(earlier)} to {worded(self.scheme)}."] * (
            earlier != self.scheme
        )
        said += [self.basis] * bool(self.basis)
        said += [
            f"In {zone.name} they are {', '.join(f'{b:g}' for b in zone.breaks)}." for zone in self.zones
        ]
        said += [f"Patches under {self.min_patch_ha:g} ha took their largest neighbour's class."] * bool(
            self.min_patch_ha
        )
        count = len(self.overrides)
        return said + [f"The class was set by hand in {count} polygon{'s' * (count > 1)}."] * bool(count)


def scheme_of(text: str, current: Scheme) -> Scheme:
    """Read the `classes` of `classify`. Three breaks give the four usual classes.

    As many breaks as the current scheme has move its own.
    """
    scheme = classes.scheme_for(text)
    if scheme.name != "custom":
        return scheme
    index, numbers = scheme.index if ":" in text else current.index, ",".join(map(str, scheme.breaks))
    if len(scheme.breaks) == len(classes.FOUR) - 1:
        return classes.scheme_for(f"{classes.ADJUSTED}:{index}:{numbers}")
    is_moved = (len(scheme.breaks), index) == (
        len(current.breaks),
        current.index,
    ) and current.name in classes.SCHEMES
    return classes.scheme_for(f"{current.name if is_moved else index}:{numbers}")


def zone_breaks(name: str, breaks: str, shapes: Mapping[str, BaseGeometry], scheme: Scheme) -> ZoneBreaks:
    """Check one zone's breaks, written as "0.1,0.3,0.6", against the zones and the scheme."""
    if not (
        known := next(
            (key for key in (name, *shapes) if key in shapes and key.casefold() == name.casefold()), None
        )
    ):
        raise InputError(
            f"No zone at the fire is called {name!r}", f"Choose from {listed(list(shapes), 20) or 'none'}."
        )
    limits = classes.scheme_for(f"{scheme.index}:{breaks}").breaks
    if len(limits) != len(scheme.breaks):
        raise InputError(
            f"{known} has {len(limits)} breaks, and the fire {len(scheme.breaks)}",
            "Give `classes` as many as each zone has.",
        )
    return ZoneBreaks(name=known, shape=geo.packed(shapes[known]), breaks=limits)


def read_overrides(
    location: str, field: str | None, grid: Grid, scheme: Scheme, notes: list[str]
) -> tuple[tuple[str, int], ...]:
    """Read the polygons that overrule the map, each with the value of its class."""
    found = []
    for table in read_outlines(location, None, None):
        values = _override_classes(table, field, scheme)
        placed = dict(placed_on(grid, table))
        found += [(geo.packed(shape), values[position]) for position, shape in placed.items()]
        if missed := [table.rows.index[n] for n in range(len(table.rows)) if n not in placed]:
            notes.append(
                f"{table.source}: {table.unit} {listed(missed)} has no polygon at the fire, and changes "
                "nothing."
            )
    if not found:
        raise InputError(f"No polygon of {redact(location)} reaches the fire", "Check the file, and its CRS.")
    return tuple(found)


def _override_classes(table: Table, field: str | None, scheme: Scheme) -> list[int]:
    by_key = {column_key(text): each.value for each in scheme.categories for text in (each.name, each.title)}

    def value(cell: Any) -> int | None:
        if (number := cells.number(str(cell).strip())) is not None:
            return int(number) if number in range(1, len(scheme.categories) + 1) else None
        four = class_of_word(cell) if isinstance(cell, str) else None
        alike = [n for n, own in enumerate(scheme.in_four, 1) if own == four and n > scheme.regrowth]
        return by_key.get(column_key(str(cell))) or (alike[0] if len(alike) == 1 else None)

    names = list(table.rows.columns)
    if field or (field := table.find("class", "severity", "sbs", "newclass", "classe", "clase")):
        names = [table.named(field, "`override_field`")]
    elif len(names) != 1:
        names = [
            name
            for name in names
            if all(isinstance(c, str) and c[:1].isalpha() and value(c) for c in table.rows[name])
        ]
    if len(names) != 1:
        raise InputError(
            f"Nothing says which column of {table.source} holds the class",
            f"Give `override_field` one of {listed(list(table.rows.columns), 30) or 'none'}.",
        )
    values = []
    for position, cell in enumerate(table.rows[names[0]]):
        if not (known := value(cell)):
            raise InputError(
                f"{table.where(position)}: {names[0]} is {cell!r}, which is not one class of this map",
                f"Write one of {listed([each.name for each in scheme.categories], 10)}, or its number "
                "from 1.",
            )
        values.append(known)
    return values


def catalog_of(product: Product) -> Store:
    """Give the catalog that holds a product."""
    parts = product.url.replace("\\", "/").rsplit("/", 3)
    if product.url.startswith("http") or parts[1:3] != [product.item["collection"], product.id]:
        raise InputError(f"{redact(product.url)} is in no catalog that can be written to", "Give `out`.")
    return Store.open(parts[0])


@dataclass(frozen=True)
class ClassifyJob(Job):
    """The adjusting of a product's classes. `source` has the layers, and may be adjusted already."""

    source: Product
    adjustment: Adjustment
    parent: Parent
    name: str | None = None
    requester_pays: bool = False
    from_scenes: bool = False  # Whether `source` is only the recipe of the layers.

    @classmethod
    def of(cls, source: Product, adjustment: Adjustment, root: Store, name: str | None) -> "ClassifyJob":
        """Plan the adjusting of `source` into the catalog at `root`."""
        own = source.properties
        if parent := own.classified_from:
            url = static.resolve(parent.href, source.url)
        else:
            url = source.url
            parent = Parent(
                item=source.id,
                href="",
                fingerprint=own.fingerprint,
                classes=own.settings["classes"],
                changes=[],
            )
        is_beside = Slot(root, source.item["collection"], parent.item).url == url
        href = (
            f"../{parent.item}/{parent.item}.json"
            if is_beside
            else redact(url)
            if net.is_remote(url)
            else url
        )
        changes = adjustment.changes(classes.scheme_for(parent.classes))
        return cls(
            source, adjustment, parent.model_copy(update={"href": href, "changes": changes}), name or own.name
        )

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "ClassifyJob":
        """Rebuild the job from its parent's layers, or from the scenes if the parent is not what it was."""
        parent, adjustment = stored.properties.classified_from, Adjustment.of(stored)
        assert parent
        try:
            source = Product.at(static.resolve(parent.href, stored.url))
            if source.properties.fingerprint == parent.fingerprint:
                return cls(source, adjustment, parent, stored.properties.name)
        except BurnsevError:
            pass
        if stored.properties.edited_from:
            raise InputError(
                f"{parent.item} was edited by hand, and is gone or replaced", "Restore it from a copy."
            )
        return cls(stored, adjustment, parent, stored.properties.name, requester_pays, from_scenes=True)

    def slot(self, root: Store) -> Slot:
        """Give the product's place, beside its parent's."""
        own = self.source.properties.model_copy(update={"name": self.name, "classified_from": self.parent})
        return Slot.of_fire(root, self.source.item["collection"], own.fire_id, own.series)

    @property
    def fingerprint(self) -> str:
        return revisions.fingerprint(
            REVISION, self.parent.fingerprint, self.adjustment.model_dump(mode="json")
        )

    def draft(self) -> Draft:
        """Class the stored layers anew, and draft the product with the assets that its source has."""
        if not self.from_scenes:
            return self._draft(self.source)

        def write(folder: Store) -> Any:
            with temporary.folder() as scratch:
                job = FireJob.restored(self.source, self.requester_pays)
                return self._draft(commit(job.draft(), job.slot(Store.open(scratch)))).write(folder)

        return Draft(self.fingerprint, write)

    def _draft(self, source: Product) -> Draft:
        scheme, grid = self.adjustment.scheme, source.grid
        require_layers(source, scheme.index, "dnbr", "severity", "mask", "count_pre", "count_post", "nbr_pre")
        if math.prod(grid.shape) > MAX_PIXELS:
            raise InputError(f"{source.id} has over {MAX_PIXELS:,} pixels", "Map it again with `classes`.")
        result = open_stored(source).drop_vars(CHECKSUM)
        record = Record.of(result)
        # The classes of an edited map may have been set by hand.
        keeps_classes = bool(record.edited_from and not record.classified_from and scheme == record.scheme)
        layers = _classes(result, grid, self.adjustment, keeps_classes)
        changed = {
            "scheme": scheme,
            "name": self.name,
            "settings": record.settings | {"classes": scheme.text},
            "classified_from": self.parent,
            "fingerprint": self.fingerprint,
            "recipe": record.recipe | {_KEY: self.adjustment.model_dump(mode="json")},
        }
        result = result.assign({key: (("y", "x"), values) for key, values in layers.items()})
        result.attrs[ATTRIBUTE] = record.model_copy(update=changed).model_dump_json()
        return draft_of(result, list(source.item["assets"]))


def _classes(
    result: xr.Dataset, grid: Grid, adjustment: Adjustment, keeps_classes: bool
) -> dict[str, np.ndarray]:
    """Make the classes, the ends of their intervals and the mask, for the whole grid."""
    scheme = adjustment.scheme
    made = {key: np.zeros(grid.shape, np.uint8) for key in ("severity", "class_low", "class_high", "mask")}
    land = np.zeros(grid.shape, bool)
    zones = PolygonZones(grid, {zone.name: geo.unpacked(zone.shape) for zone in adjustment.zones})
    schemes = {zone.name: replace(scheme, breaks=zone.breaks) for zone in adjustment.zones}
    wanted = result[
        [key for key in {scheme.index, "dnbr_se", "nbr_pre", "mask", "inside", "severity"} if key in result]
    ]
    for top in range(0, grid.height, TILE):
        block = Block(top, 0, min(top + TILE, grid.height), grid.width)
        layers = {str(key): v.values for key, v in wanted.isel(y=block.slices[0]).compute().data_vars.items()}
        land[block.slices] = layers["inside"] & (layers["mask"] != classes.WATER.value)
        mapped = layers["inside"] & (layers["mask"] == classes.VALID.value)
        found = classified(layers, scheme, mapped) | (
            {"severity": layers["severity"]} if keeps_classes else {}
        )
        for name, part, within in zones.pieces(block):
            own = classified(
                {key: values[part] for key, values in layers.items()}, schemes[name], mapped[part]
            )
            for key, values in own.items():
                np.copyto(found[key][part], values, where=within)
        for key, values in (found | {"mask": layers["mask"]}).items():
            made[key][block.slices] = values

    severity = made["severity"]
    if (least := math.ceil(adjustment.min_patch_ha / grid.pixel_area_ha() - 0.01)) > 1:
        _sieve(severity, min(least, severity.size - 1))
    has_interval = made["class_low"] > 0
    np.minimum(made["class_low"], severity, out=made["class_low"])
    np.maximum(made["class_high"], severity, out=made["class_high"], where=has_interval)
    overrides = PolygonZones(
        grid, {str(n): geo.unpacked(shape) for n, (shape, _) in enumerate(adjustment.overrides)}
    )
    for number, part, within in overrides.pieces(grid.whole):
        within &= land[part]
        severity[part][within] = adjustment.overrides[int(number)][1]
        for key in ("class_low", "class_high"):
            np.copyto(made[key][part], severity[part], where=within & has_interval[part])
    made["mask"][land] = np.where(severity[land] > 0, classes.VALID.value, classes.NO_OBSERVATION.value)
    return made


def _sieve(severity: np.ndarray, least: int) -> None:
    """Give each patch of under `least` pixels the class of its largest neighbour. Patches join at edges."""
    for _ in range(_SIEVE_PASSES):
        sieved = features.sieve(severity, least, mask=severity > 0, connectivity=4)
        if np.array_equal(sieved, severity):
            return
        severity[:] = sieved
