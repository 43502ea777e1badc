"""Reading one band of one file onto the grid that the caller wants."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from burnsev.core import geo
from burnsev.core.grid import TILE, Block, Grid
from burnsev.errors import InputError, redact
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File, unreadable

if TYPE_CHECKING:
    from burnsev.io.rasters.gdal import Header

# From a much finer source, a block is read in parts of at most this many pixels.
_MAX_SOURCE_PIXELS = 4096 * 4096

ZARR = "zarr in "  # With its CRS, the layer of a Zarr array. The arrays do not all say that themselves.
MASKED = "masked band "  # With its number, the layer of a band that a mask or an alpha band hides in part.
_HDF4, _HDF5 = b"\x0e\x03\x13\x01", b"\x89HDF"


@dataclass(frozen=True)
class Overview:
    """A file's first band at a coarser size, halved `level` times, if the file has that."""

    level: int


Layer = int | str | Overview


class Crop(NamedTuple):
    """Part of a file, as it is stored."""

    block: Block
    values: np.ndarray


class Nearest(NamedTuple):
    """The pixels of a grid that a source reaches, and where each lies in a part of the source."""

    hit: np.ndarray
    part: Block
    rows: np.ndarray
    columns: np.ndarray

    @property
    def is_too_large(self) -> bool:
        """Whether the part of the source has too many pixels to read at once."""
        return self.part.shape[0] * self.part.shape[1] > _MAX_SOURCE_PIXELS

    def sides(self) -> list["Nearest"]:
        """Split the pixels in two if they lie at both edges of a world's map, so as not to read it all."""
        width = self.part.shape[1]
        is_left = self.columns < width / 2
        if is_left.all() or self.columns[~is_left].min() - self.columns[is_left].max() < max(width / 2, TILE):
            return [self]
        sides = []
        for chosen in (is_left, ~is_left):
            hit = self.hit.copy()
            hit[self.hit] = chosen
            sides.append(
                _within(hit, self.rows[chosen] + self.part.top, self.columns[chosen] + self.part.left)
            )
        return sides


@READ_CACHES.memoize("headers", lambda header: header.nbytes)
def header(file: File, band: Layer = 1) -> "Header":
    """Read the header of a band, a layer, an array or an overview, with the decoder that suits the file."""
    from burnsev.io.rasters import gdal, tiles

    if isinstance(band, Overview):
        return tiles.read_header(file, band.level) or gdal.read_header(file, 1)
    if isinstance(band, int):
        return (band == 1 and tiles.read_header(file)) or gdal.read_header(file, band)
    if band.startswith(MASKED):
        return gdal.read_header(file, int(band.removeprefix(MASKED)), masked=True)
    if band.startswith(ZARR):
        from burnsev.io.rasters import zarr_arrays  # It is slow to import, and seldom needed.

        return zarr_arrays.read_header(file, band, band.removeprefix(ZARR))
    return _granule_reader(file).read_header(file, band)


def layer_names(file: File) -> list[str]:
    """List the layers of an HDF4 or HDF5 granule."""
    return _granule_reader(file).layer_names(file)


def _granule_reader(file: File) -> ModuleType:
    signature = file.read(0, 4)
    if signature == _HDF5:
        return import_module("burnsev.io.rasters.hdf5")
    if signature != _HDF4:
        raise unreadable(file.href, "it is not an HDF4 granule")
    if not find_spec("pyhdf"):
        raise InputError(
            redact(f"{file.href} is an HDF4 granule, which needs `pip install pyhdf`"),
            "Where pip has no wheel of it, use `conda install -c conda-forge pyhdf`.",
        )
    return import_module("burnsev.io.rasters.hdf")


def read(
    file: File, band: Layer, grid: Grid, dtype: np.dtype, fill: float, crop: Crop | None = None
) -> np.ndarray:
    """Read a band onto `grid`, with `fill` where the file has no data or does not reach.

    A file on the same pixels is copied. Any other is sampled at the nearest pixel, the only choice
    that keeps a QA flag with its reflectance.

    `crop` holds pixels that were read ahead, which spare a read if they cover what is needed.
    """
    source = header(file, band)
    if offset := grid.offset_in(source.grid):
        wanted = grid.whole.shifted(*offset)
        part = wanted.overlap(source.grid.whole)
        if part == wanted:
            return _read_native(file, band, part, dtype, fill, crop)
        pixels = np.full(grid.shape, fill, dtype)
        if part:
            pixels[part.within(wanted)] = _read_native(file, band, part, dtype, fill, crop)
        return pixels

    if coarse := within_coarser(grid, source.grid):
        part, rows, columns = coarse
        return _read_native(file, band, part, dtype, fill, crop).take(columns, 1).take(rows, 0)

    pixels = np.full(grid.shape, fill, dtype)
    if not (found := nearest(grid, source.grid)):
        return pixels
    if found.is_too_large:
        for quarter in grid.tiles((max(grid.shape) + 1) // 2).values():
            pixels[quarter.slices] = read(file, band, grid[quarter], dtype, fill)
    else:
        pixels[found.hit] = _read_native(file, band, found.part, dtype, fill)[found.rows, found.columns]
    return pixels


def read_into(
    out: np.ndarray, file: File, band: Layer, grid: Grid, fill: float, crop: Crop | None = None
) -> None:
    """Do what `read` does, into an array. Numbers that need no change go straight there."""
    source = header(file, band)
    if not crop and source.nodata in (None, fill) and (offset := grid.offset_in(source.grid)):
        wanted = grid.whole.shifted(*offset)
        if wanted.overlap(source.grid.whole) == wanted:
            source.read_into(file, wanted, out)
            return
    if not grid.offset_in(source.grid) and (coarse := within_coarser(grid, source.grid)):
        part, rows, columns = coarse
        _read_native(file, band, part, out.dtype, fill, crop).take(columns, 1).take(rows, 0, out, "clip")
    else:
        out[...] = read(file, band, grid, out.dtype, fill, crop)


def within_coarser(grid: Grid, source: Grid) -> tuple[Block, np.ndarray, np.ndarray] | None:
    """Locate a grid in a coarser source of the same CRS, or give None if no such source holds all of it.

    The result is the block of the source that is needed, and where in it each row and each column lies.
    """
    inverse, (x, y) = ~source.transform, grid.centres()
    is_coarser = grid.is_north_up and source.is_north_up and source.transform.a > grid.transform.a
    if not (is_coarser and geo.same_crs(grid.crs, source.crs)):
        return None
    rows, columns = (
        np.floor(at).astype(np.intp) for at in (y * inverse.e + inverse.f, x * inverse.a + inverse.c)
    )
    part = Block(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1)
    return (part, rows - part.top, columns - part.left) if part.overlap(source.whole) == part else None


def average_squares(pixels: np.ndarray, factor: int, fill: float) -> np.ndarray:
    """Average each square of `factor` pixels a side. A square that holds any `fill` becomes `fill`."""
    corners = [pixels[row::factor, column::factor] for row in range(factor) for column in range(factor)]
    mean = np.asarray(np.mean(corners, axis=0, dtype=np.float32))
    mean = mean if pixels.dtype.kind == "f" else np.rint(mean)
    mean[np.equal(corners, fill).any(axis=0)] = fill
    return mean.astype(pixels.dtype)


def nearest(grid: Grid, source: Grid) -> Nearest | None:
    """Find the source's pixel under each of the grid's pixel centres, or give None if the two do not meet."""
    x, y = _centres(grid, source.crs)
    with np.errstate(invalid="ignore"):  # A centre beyond the edge of a world's map is infinite.
        x = x % 360 if source.runs_past_180 else x
        columns, rows = np.floor(~source.transform @ (x, y))
    hit = (rows >= 0) & (rows < source.height) & (columns >= 0) & (columns < source.width)
    if not hit.any():
        return None
    return _within(hit, rows[hit].astype(np.intp), columns[hit].astype(np.intp))


def _within(hit: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Nearest:
    part = Block(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    return Nearest(hit, part, rows - part.top, columns - part.left)


def _read_native(
    file: File, band: Layer, block: Block, dtype: np.dtype, fill: float, crop: Crop | None = None
) -> np.ndarray:
    source = header(file, band)
    if crop and block.overlap(crop.block) == block:
        stored = crop.values[block.within(crop.block)]
    else:
        (stored,) = source.read(file, [block])
    if source.nodata is None or source.nodata == fill:
        return stored.astype(dtype, copy=False)
    missing = np.isnan(stored) if np.isnan(source.nodata) else stored == source.nodata
    with np.errstate(over="ignore", invalid="ignore"):  # The no-data value may not fit the type.
        pixels = stored.astype(dtype)
    pixels[missing] = fill
    return pixels


@READ_CACHES.memoize("coordinates", lambda axes: 2 * axes[0].nbytes)
def _centres(grid: Grid, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the pixel centres in `crs`. They are exact, so no result depends on where blocks begin."""
    x, y = np.meshgrid(*grid.centres())
    return (x, y) if geo.same_crs(grid.crs, crs) else geo.transformer(grid.crs, crs).transform(x, y)
