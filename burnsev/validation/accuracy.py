"""The error matrix of a map of burned area against a reference (Chuvieco et al. 2018, 2.3)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.classes import four_by_name
from burnsev.core.grid import Grid
from burnsev.errors import InputError
from burnsev.io.files import File
from burnsev.io.rasters import gdal
from burnsev.io.rasters.user_band import Band
from burnsev.io.tables import formats
from burnsev.io.tables.outlines import read_outlines
from burnsev.io.tables.table import column_key
from burnsev.kernels.kinds import UNBURNABLE
from burnsev.monthly.mosev import kernels
from burnsev.validation.rasters import shared_tiles, union_on

_DATE_BANDS = ("burndate", "jd", column_key(kernels.BURN_DATE))
_RANGE = re.compile(r"(-?\d+(?:\.\d+)?)(?:\s*-\s*(-?\d+(?:\.\d+)?))?")
# The codes of Fire_cci's reference files.
_BURNED, _UNOBSERVED, _UNBURNED = 1, 2, 3
_SAMPLES_A_PIXEL = 10
# Where pixels differ by less, they count alike, so that the figures are those of counting them.
_SAME_AREA = 0.005

Ranges = tuple[tuple[float, float], ...]


class Matrix(NamedTuple):
    """An error matrix: the hectares burned in both, one or neither, of the ground that both observed."""

    both: float
    only_map: float
    only_reference: float
    neither: float

    def ratios(self) -> dict[str, tuple[float, float]]:
        """Give each accuracy measure's numerator and denominator."""
        mapped, true = self.both + self.only_map, self.both + self.only_reference
        return {
            "commission": (self.only_map, mapped),
            "omission": (self.only_reference, true),
            "dice": (2 * self.both, mapped + true),
            "relative_bias": (mapped - true, true),
        }

    @property
    def figures(self) -> dict[str, Any]:
        """The accuracy measures, with None for any that is undefined, and the matrix itself."""
        measures = {name: top / bottom if bottom else None for name, (top, bottom) in self.ratios().items()}
        return {**measures, "matrix_ha": self._asdict()}


@dataclass(frozen=True)
class Codes:
    """The ranges of a raster's values that mean burned and unobserved.

    By default a positive value is burned, 0 and -2 are not, and any other was not observed. A class whose
    name says that it did not burn is not burned either.
    """

    burned: Ranges = ()
    unobserved: Ranges = ()

    @classmethod
    def parse(cls, burned: str | None, unobserved: str | None) -> "Codes":
        """Read both sets of values from text such as `1,3` or `152-181`."""
        return cls(_ranges(burned), _ranges(unobserved))

    def shares(self, band: Band, grid: Grid) -> np.ndarray:
        """Read a band on `grid`, and mark its burned and its unburned pixels with 1.

        The result is float32, of shape (2, y, x) with burned first. An unobserved pixel is 0 in both.
        """
        values = band.read(grid)
        if band.description == kernels.BURN_DATE:
            values[np.isin(values, (kernels.UNBURNED, kernels.WATER))] = 0
        if band.header.nodata == 0:  # Such a file shows only its burns.
            values[np.isnan(values) & grid.mask(_reach(band.grid, grid))] = 0
        seen = np.isfinite(values) & ~_among(values, self.unobserved)
        burned = (
            _among(values, self.burned)
            if self.burned
            else (values > 0) & ~np.isin(values, _unburned_classes(band.file))
        )
        return np.array(
            [seen & burned, seen & ~burned & ((values >= 0) | (values == UNBURNABLE))], np.float32
        )


@lru_cache(maxsize=2)
def _unburned_classes(file: File) -> list[int]:
    return [code for code, name in gdal.class_names(file).items() if four_by_name(name.lower()) == 1]


@dataclass(frozen=True)
class Reading:
    """The options for reading a map and its reference, and the outlines to count within."""

    map_codes: Codes = Codes()
    reference_codes: Codes = Codes()
    band: str | None = None
    reference_band: str | None = None
    crs: str | None = None
    layer: str | None = None
    within: str | None = None


def _reach(own: Grid, other: Grid) -> BaseGeometry:
    """Give the part of `own` near `other`, in the CRS of `other`."""
    if geo.same_crs(own.crs, other.crs):
        return own.outline
    around = other.outline.buffer(other.outline.length / 40)
    near = own.outline & geo.reproject(around.segmentize(around.length / 400), other.crs, own.crs).buffer(0)
    return near if near.is_empty else geo.reproject(near.segmentize(near.length / 400), own.crs, other.crs)


def _ranges(text: str | None) -> Ranges:
    found = [_RANGE.fullmatch(part.strip()) for part in text.split(",")] if text else []
    ranges = tuple((float(match[1]), float(match[2] or match[1])) for match in found if match)
    if len(ranges) < len(found) or any(low > high for low, high in ranges):
        raise InputError(f"Cannot read the values {text!r}", "Write them as 1,3 or 152-181.")
    return ranges


def _among(values: np.ndarray, ranges: Ranges) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    for low, high in ranges:
        found |= (values >= low) & (values <= high)
    return found


def error_matrix(mapped: str, reference: str, reading: Reading = Reading()) -> Matrix:
    """Count the error matrix of a raster against a reference raster or polygons.

    Two rasters are counted on the finer one's pixels. Against polygons, each pixel is split by area.
    """
    band = Band.open(mapped, reading.band, "`band`", _DATE_BANDS)
    path = urlsplit(reference).path if "://" in reference else reference
    is_vector = PurePosixPath(path).suffix.lower() in formats.SUFFIXES
    grid, tiles = (_polygons if is_vector else _raster)(band, reference, reading)
    region = union_on(grid, read_outlines(reading.within, reading.crs, None)) if reading.within else None
    pixels, hectares, smallest, largest = np.zeros((2, 2)), np.zeros((2, 2)), np.inf, 0.0
    for tile, truth in tiles:
        truth = truth if region is None else truth * _share(tile, region)
        if truth.any() and (ours := reading.map_codes.shares(band, tile)).any():
            areas = np.nan_to_num(tile.pixel_areas_ha(), nan=grid.pixel_area_ha())
            pixels += np.einsum("myx,ryx->mr", ours, truth, dtype=float)
            hectares += np.einsum("myx,ryx->mr", ours * areas, truth, dtype=float)
            smallest, largest = min(smallest, areas.min()), max(largest, areas.max())
    if not pixels.any():
        raise InputError(
            f"{band.name} and {reference} have no observed ground in common",
            "Check that they show the same place, and their CRS and codes.",
        )
    if largest < smallest * (1 + _SAME_AREA):
        hectares = pixels * hectares.sum() / pixels.sum()
    return Matrix(*hectares.ravel().tolist())


_Tiles = tuple[Grid, Iterator[tuple[Grid, np.ndarray]]]


def _raster(mapped: Band, location: str, reading: Reading) -> _Tiles:
    band = Band.open(location, reading.reference_band, "`reference_band`", _DATE_BANDS)
    is_finer = band.grid.pixel_area_ha() <= mapped.grid.pixel_area_ha() * 1.001
    grid, other = (band.grid, mapped.grid) if is_finer else (mapped.grid, band.grid)
    return grid, (
        (tile, reading.reference_codes.shares(band, tile)) for tile in shared_tiles(grid, other, 1024)
    )


def _polygons(mapped: Band, location: str, reading: Reading) -> _Tiles:
    """Give the map's grid, and each tile's burned and unburned shares by the reference polygons.

    Ground outside them is unburned, unless a `Category` column marks the unburned ground too.
    """
    grid, tables = mapped.grid, read_outlines(location, reading.crs, reading.layer)
    codes = []
    for table in tables:
        name = table.find("category")
        given = pd.to_numeric(table.rows[name], errors="coerce") if name else pd.Series([np.nan])
        is_coded = given.isin((_BURNED, _UNOBSERVED, _UNBURNED)).all()
        codes.append(given.to_numpy() if is_coded else np.full(len(table.rows), _BURNED))
    burned, unseen, unburned = (
        union_on(grid, tables, [own == code for own in codes]) for code in (_BURNED, _UNOBSERVED, _UNBURNED)
    )
    if any(len(own) for own in codes) and not any(
        s.intersects(grid.outline) for s in (burned, unseen, unburned)
    ):
        raise InputError(f"No polygon of {location} lies on {mapped.name}", "Check their places, and `crs`.")
    site = grid.outline if unburned.is_empty else burned | unburned
    rest = site - burned - unseen
    return grid, ((t, np.array([_share(t, burned), _share(t, rest)])) for t in shared_tiles(grid, site, 256))


def _share(grid: Grid, shape: BaseGeometry) -> np.ndarray:
    """Give the share of each pixel that lies within `shape`."""
    inside = grid.divided(_SAMPLES_A_PIXEL).mask(shape)
    if inside.all() or not inside.any():
        return np.full(grid.shape, inside.all(), float)
    return inside.reshape(grid.height, _SAMPLES_A_PIXEL, grid.width, _SAMPLES_A_PIXEL).mean(axis=(1, 3))
