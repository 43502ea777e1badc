"""The search for the DEM of a fire's terrain correction."""

from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.errors import InputError, redact
from burnsev.imagery.ancillary.copernicus import COLLECTION, COPERNICUS
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.search.fallback import open_catalog
from burnsev.io.access import Access
from burnsev.methods.settings import MapSettings


class Elevation:
    """The source of DEMs that the settings name: the user's own raster, Copernicus, or none."""

    def __init__(self, settings: MapSettings, access: Access) -> None:
        self._source = settings.terrain
        self._catalog = (
            open_catalog(settings.dem_catalog) if settings.terrain and settings.dem_catalog else None
        )
        if self._source and self._source != COPERNICUS:
            self._own_grid = Dem.own(self._source, access, "terrain").grid

    def around(
        self, outline: BaseGeometry, area: BaseGeometry, imagery: Catalog, access: Access
    ) -> Dem | None:
        """Give a fire's DEM, or None if terrain is not corrected.

        The user's own must cover `outline`. Copernicus's tiles are sought over the wider `area`.
        """
        if self._source is None:
            return None
        if self._source != COPERNICUS:
            if not self._own_grid.outline.covers(geo.project(outline, self._own_grid.crs)):
                raise InputError(
                    f"The DEM {redact(self._source)} does not cover the fire",
                    "Give a larger one, or copernicus.",
                )
            return Dem((self._source,), False, access)
        catalog = self._catalog or imagery
        if not (tiles := catalog.elevation(area)):
            raise InputError(
                f"{catalog.name} has no {COLLECTION} tile at the fire",
                "Add `dem_catalog=planetary-computer`, or give `terrain` a DEM of your own.",
            )
        return Dem(tuple(tiles), True, access)
