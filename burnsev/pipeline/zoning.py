"""Finding the zones and the slopes by which a map is summed: in the user's files, or else in the catalog."""

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.cci_land_cover import CciLandCover
from burnsev.imagery.ancillary.copernicus import COPERNICUS
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.ancillary.mosaicking import mosaic
from burnsev.imagery.ancillary.zones import RasterZones, ZoneFile, Zones
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.search.fallback import open_catalog
from burnsev.io import net, outages
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.notices import Notice
from burnsev.products.local_files import is_reference, revealed
from burnsev.products.product import Product
from burnsev.products.record import Record
from burnsev.products.zonal import Zoning

_COVERS = cci_classes.VEGETATION | {
    190: "Urban",
    200: "Bare",
    cci_classes.WATER: "Water",
    220: "Snow and ice",
}
_NONE = "none"
_DEM_AROUND_M = 30_000


@dataclass(frozen=True)
class Sources:
    """Where zones and slopes come from. With None the catalog is asked, and with "none" nothing is."""

    zones: ZoneFile | str | None = None
    slope: str | None = None
    catalog: str | None = None

    @outages.no_outage_wait()  # The areas are of use without them, and a field office may be offline.
    def on(self, grid: Grid, start: date | None) -> tuple[Zones | None, Dem | None, tuple[str, ...]]:
        """Lay the zones on a grid and find its DEM, with notes on what could not be had."""
        zones = self.zones.on(grid) if isinstance(self.zones, ZoneFile) else None
        dem = own_dem(self.slope) if self.slope and self.slope not in (_NONE, COPERNICUS) else None
        wants_cover, wants_dem = self.zones is None, self.slope in (None, COPERNICUS)
        notes, why = (
            list[str](),
            Notice("catalog_has_none", catalog=self.catalog) if self.catalog else Notice("no_catalog"),
        )
        if self.catalog and is_reference(self.catalog):
            why = Notice("no_catalog")
        elif (self.catalog or self.slope == COPERNICUS) and (wants_cover or wants_dem):
            try:
                catalog = open_catalog(self.catalog)
                zones = _land_cover(catalog, grid, start) if wants_cover else zones
                dem = _copernicus(catalog, grid.footprint) if wants_dem else dem
            except BurnsevError as error:
                why = Notice.of(error.cause)
        if wants_cover and not zones:
            notes.append(f"Land cover was not found: {why}. Give `zones` a file, or name a `catalog`.")
        if wants_dem and not dem:
            notes.append(Notice("no_slopes", why=why))
        return zones, dem, tuple(notes)


@outages.no_outage_wait()
def dem_for(product: Product, given: str | None, catalog: str | None = None) -> tuple[Dem | None, str]:
    """Open the DEM that was given, or find that of a fire's surroundings in a catalog. Else say why not."""
    if given and given.lower() not in (_NONE, COPERNICUS):
        return Dem.own(net.absolute(given), Access(), "dem"), ""
    catalog = catalog or revealed(product).properties.catalog
    if (given or "").lower() == _NONE or (is_reference(catalog) if catalog else not given):
        return None, Notice("no_catalog")
    try:
        crs = geo.utm_crs(product.outline)
        around = geo.grow(product.outline, _DEM_AROUND_M, crs).envelope
        dem = _copernicus(open_catalog(catalog), geo.to_lonlat(around, crs))
    except BurnsevError as error:
        return None, Notice.of(error.cause)
    return dem, Notice("catalog_has_none", catalog=catalog)


def _copernicus(catalog: Catalog, area: BaseGeometry) -> Dem | None:
    if not (tiles := catalog.elevation(area)):
        return None
    reader.header(File.at(tiles[0], access := Access.to(catalog.name)))
    return Dem(tuple(tiles), True, access)


def own_dem(location: str) -> Dem:
    """Open the user's DEM, or raise InputError."""
    return Dem.own(net.absolute(location), Access(), "slope")


def _land_cover(catalog: Catalog, grid: Grid, start: date | None) -> Zones | None:
    tiles = catalog.land_cover(grid.footprint)
    if not (cover := CciLandCover.before((start or date.max).year, tiles, catalog.name)):
        return None
    names = {code: _COVERS[code // 10 * 10] for code in range(10, 230)}
    return RasterZones(grid, partial(_read_cover, cover.hrefs, catalog.name), names, "The land cover")


def _read_cover(hrefs: tuple[str, ...], catalog: str, grid: Grid) -> np.ndarray:
    codes = mosaic(hrefs, Access.to(catalog), grid, "nearest", "uint8", cci_classes.NO_DATA)
    return np.where(codes == cci_classes.NO_DATA, np.nan, codes)


def zoning_of(record: Record, grid: Grid) -> Zoning | None:
    """Give the zoning for a fire's report, if its settings name zones. A lost file costs only the table."""
    settings, scheme = record.settings, record.scheme
    if not (scheme and settings.get("zones")):
        return None
    try:
        if any(is_reference(settings.get(key) or "") for key in ("zones", "slope")):
            raise InputError(Notice("files_elsewhere"), "`burnsev summarize` makes one from yours.")
        zones = ZoneFile.at(settings["zones"], settings.get("zone_field"))
        laid = Sources(zones, settings.get("slope"), record.catalog).on(grid, record.start)
    except InputError as error:
        record.warnings.append(Notice("no_zone_table", why=error))
        return None
    return Zoning(grid, scheme.categories, dict(enumerate(scheme.in_four, 1)), *laid)
