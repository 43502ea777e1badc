"""ESA CCI land cover on a grid: from a catalog's tiles, or from one file of the user's."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from burnsev.core.grid import Grid
from burnsev.errors import InputError, listed, redact
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.ancillary.mosaicking import mosaic
from burnsev.imagery.search.static import asset_href
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

COLLECTION = "esa-cci-lc"
_ASSET = "lccs_class"


def land_cover_href(item: Mapping[str, Any], base: str) -> str | None:
    """Give the file of an Item if it is a tile of ESA CCI land cover, or else None."""
    asset = assets.get(_ASSET) if isinstance(assets := item.get("assets"), dict) else None
    return asset_href(asset, base) if isinstance(asset, dict) and asset.get("href") else None


def year_of(item: Mapping[str, Any]) -> int:
    """Give the year that an Item's map shows, or 0 if it states none."""
    properties = item.get("properties") or {}
    year = re.match(r"\d{4}", str(properties.get("start_datetime") or properties.get("datetime")))
    return int(year[0]) if year else 0


@dataclass(frozen=True)
class CciLandCover:
    """The files of one map of ESA CCI land cover."""

    hrefs: tuple[str, ...]
    catalog: str | None = None  # None for the user's own file.

    @classmethod
    def before(cls, year: int, tiles: Iterable[tuple[int, str]], catalog: str) -> "CciLandCover | None":
        """Choose the latest map from before `year`, which the fires cannot have changed, or else the first.

        `tiles` are pairs of a year and a file. With none, the result is None.
        """
        tiles = list(tiles)
        if not (years := {made for made, _ in tiles}):
            return None
        chosen = max((made for made in years if made < year), default=min(years))
        return cls(tuple(sorted(href for made, href in tiles if made == chosen)), catalog)

    def codes(self, grid: Grid, access: Access) -> np.ndarray:
        """Read the uint8 class of each pixel, refusing a map that has other codes or misses the grid."""
        if self.catalog:
            codes = mosaic(self.hrefs, Access.to(self.catalog), grid, "nearest", "uint8", cci_classes.NO_DATA)
        else:
            codes = _sample_file(File.at(self.hrefs[0], access), grid)
        name = redact(self.hrefs[0])
        strange = np.unique(codes[(codes < 0) | (codes > 255) | ~cci_classes.KNOWN[codes.astype("u1")]])
        if len(strange):
            raise InputError(
                f"{name} has the codes {listed(strange.tolist())}, which are not ESA CCI land cover's",
                "Give a map with its classes: 10 to 180 for vegetation, and 190 to 220 for the rest.",
            )
        if not codes.any():
            raise InputError(f"The land cover {name} does not reach this tile", "Give a map that covers it.")
        return codes.astype(np.uint8, copy=False)


def _sample_file(file: File, grid: Grid) -> np.ndarray:
    from rasterio.vrt import WarpedVRT

    from burnsev.io.rasters import gdal

    header = reader.header(file)
    if grid.offset_in(header.grid):
        return reader.read(file, 1, grid, np.dtype("int16"), cci_classes.NO_DATA)
    # The reader's exact coordinates would take gigabytes for a whole tile.
    place = {"crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width}
    with gdal.open_dataset(file) as dataset, WarpedVRT(dataset, **place) as warped:
        return warped.read(1, masked=True).filled(cci_classes.NO_DATA).astype(np.int16)
