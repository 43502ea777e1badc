"""The job that makes a product with adjusted classes from another's stored layers."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import classes, geo, revisions
from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError, redact
from burnsev.imagery.search import static
from burnsev.io import net, temporary
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job, commit
from burnsev.notices import Notice
from burnsev.pipeline.job import FireJob
from burnsev.products.decisions import Adjustment, FieldWork, ZoneBreaks
from burnsev.products.local_files import revealed
from burnsev.products.product import Product
from burnsev.products.properties import Parent, Properties
from burnsev.products.register import public_root
from burnsev.products.slot import Slot

REVISION = 2
_STAND_IN = Parent(item="", href="", fingerprint="", classes="", changes=[])


def adjusted_series(own: Properties, name: str | None) -> str:
    """Name the series of the map that adjusts one with these properties."""
    return own.model_copy(update={"name": name, "classified_from": _STAND_IN}).series


def field_work_in(adjusted: Product, series: str) -> FieldWork:
    """Give the field work that an adjusted map shows by itself. `series` is that of its parent."""
    own = {"series": series, "name": adjusted.properties.name, "crs": adjusted.grid.crs}
    return FieldWork(**adjusted.member("recipe")["adjustment"], **own)


@dataclass(frozen=True)
class AdjustJob(Job):
    """The applying of field work to a map. `source` has the layers, and may be adjusted already."""

    source: Product
    work: FieldWork
    parent: Parent
    requester_pays: bool = False
    from_scenes: bool = False  # Whether `source` is only the recipe of the layers.

    @classmethod
    def of(cls, source: Product, work: FieldWork, root: Store) -> "AdjustJob":
        """Plan the adjusting of `source` into the catalog at `root`."""
        own, url = revealed(source).properties, source.url
        if parent := own.classified_from:
            url = static.resolve(parent.href, url)
        else:
            about = {"fingerprint": own.fingerprint, "version": source.version}
            parent = Parent(item=source.id, href="", classes=own.settings["classes"], changes=[], **about)
        beside = (Slot(each, own.collection, parent.item).url for each in (root, public_root(root)))
        href = f"../{parent.item}/{parent.item}.json" if url in beside else url
        return cls(
            source, work, parent.model_copy(update={"href": redact(href) if net.is_remote(href) else href})
        )

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "AdjustJob":
        """Rebuild the job from its parent's layers, or from the scenes if the parent is not what it was."""
        parent, work = stored.properties.classified_from, field_work_in(stored, "")
        assert parent
        with suppress(BurnsevError):
            source = Product.at(static.resolve(parent.href, stored.url))
            if source.properties.fingerprint == parent.fingerprint:
                return cls(source, work, parent)
        if stored.properties.edited_from:
            raise InputError(
                f"{parent.item} was edited by hand, and is gone or replaced", "Restore it from a copy."
            )
        return cls(stored, work, parent, requester_pays, from_scenes=True)

    def slot(self, root: Store) -> Slot:
        """Give the product's place, beside its parent's."""
        own = self.source.properties
        return Slot.of_fire(root, own.collection, own.fire_id, adjusted_series(own, self.work.name))

    @property
    def fingerprint(self) -> str:
        return revisions.fingerprint(REVISION, self.parent.fingerprint, self.parent.version, self.work.digest)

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
        from burnsev.pipeline.adjusting.pixels import adjusted_classes
        from burnsev.pipeline.deriving import derive

        adjustment = self._on(source := revealed(source))
        scheme, changes = adjustment.scheme, adjustment.changes(classes.scheme_for(self.parent.classes))
        made_from = {"adjustment": adjustment.model_dump(mode="json"), "field_work": self.work.digest}
        record = {
            "scheme": scheme,
            "name": self.work.name,
            "settings": source.properties.settings | {"classes": scheme.text},
            "classified_from": self.parent.model_copy(update={"changes": changes}),
            "fingerprint": self.fingerprint,
            "recipe": source.member("recipe") | made_from,
        }
        return derive(source, record, list(source.item["assets"]), adjusted_classes(source, adjustment))

    def _on(self, source: Product) -> Adjustment:
        """Work out what the field work does to one map: fit its breaks, and lay out its shapes."""
        from burnsev.pipeline.adjusting.fitting import fit
        from burnsev.products.class_maps import require_layers

        work = self.work.model_copy(update={"classes": self.work.classes or self.parent.classes})
        counted = "dnbr", "severity", "mask", "count_pre", "count_post", "nbr_pre"
        require_layers(source, work.scheme.index, *counted)
        fitted: dict[str, tuple[float, ...]] = {}
        if work.is_fitted:
            try:
                found = fit(work, source)
                work, fitted = found.applied_to(work), found.by_zone
            except InputError:
                work = work.model_copy(update={"basis": Notice("not_fitted")})
        zones = (
            ZoneBreaks(name=zone.name, shape=shape, breaks=breaks)
            for zone in work.zones
            if (breaks := zone.breaks or fitted.get(zone.name))
            and (shape := _laid_on(source.grid, zone.shape, work.crs))
        )
        overrides = ((_laid_on(source.grid, shape, work.crs), value) for shape, value in work.overrides)
        return Adjustment(
            classes=work.classes,
            zones=tuple(zones),
            min_patch_ha=work.min_patch_ha,
            overrides=tuple(each for each in overrides if each[0]),
            basis=work.basis,
        )


def in_crs(packed: str, crs: str, target: str) -> BaseGeometry:
    """Unpack a shape of field work, and give it in the CRS `target`."""
    shape = geo.unpacked(packed)
    return shape if crs == target else geo.project(geo.to_lonlat(shape, crs), target)


def _laid_on(grid: Grid, packed: str, crs: str) -> str:
    """Give the part of a shape that lies on a grid, packed and in its CRS, or nothing."""
    shape, edge = in_crs(packed, crs, grid.crs), grid.outline.buffer(grid.transform.a, join_style="mitre")
    parts = geo.polygons(shape if edge.covers(shape) else shape & edge)
    return geo.packed(shapely.MultiPolygon(parts)) if parts else ""
