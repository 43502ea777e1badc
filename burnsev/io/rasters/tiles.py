"""The direct path for plain tiled GeoTIFFs: fetch each tile's bytes and inflate them.

It spares GDAL's cost of opening a dataset, merges neighbouring requests, and shares decoded tiles
between blocks and fires. Any layout that it is not sure of is left to GDAL.
"""

import io
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from itertools import chain, islice
from types import ModuleType
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from affine import Affine

from burnsev.core.grid import Block, Grid
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File, Stream, unreadable
from burnsev.io.rasters import gdal
from burnsev.io.rasters.gdal import Header

# Reading through a gap this small is quicker than another request.
_MERGE_GAP_BYTES = 32 << 10
_LONGEST_READ_BYTES = 2 << 20
_LARGEST_TILE = 4096 * 4096

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _GDAL_NODATA = 33550, 33922, 34735, 42113
_RASTER_TYPE, _PROJECTED_CRS, _PIXEL_IS_POINT = 1025, 3072, 2
_PROJECTION, _TRANSFORMATION, _SINUSOIDAL, _USER_DEFINED, _GEO_DOUBLES = 3074, 3075, 24, 32767, 34736
_REDUCED = 1  # The subfile type of an overview.
_UTM_CODES = frozenset((*range(32601, 32661), *range(32701, 32761)))
_UTM_PROJECTIONS = frozenset((*range(16001, 16061), *range(16101, 16161)))

DEFLATE = 8
_DECOMPRESSORS: dict[int, Callable[..., Any]] = {
    5: imagecodecs.lzw_decode,
    DEFLATE: imagecodecs.deflate_decode,
    32946: imagecodecs.deflate_decode,
    50000: imagecodecs.zstd_decode,
}

_cache = READ_CACHES.cache("tiles", lambda tile: tile.nbytes)
_cache_lock = threading.Lock()

# MODIS's and HLS's files give their CRS no code, so GDAL reads each spelling of it once.
_spelled: dict[tuple[float, ...], str] = {}


class TiledHeader(Header):
    """The header of a band that is fetched in whole tiles, which blocks and fires share."""

    def read(self, file: File, blocks: Sequence[Block], keep: bool = True) -> list[np.ndarray]:
        """Read the stored numbers of each block from its tiles. With `keep`, partly used tiles are cached."""
        arrays = [np.empty(block.shape, self.dtype) for block in blocks]
        _read_blocks(file, self, blocks, arrays, keep)
        return arrays

    def read_into(self, file: File, block: Block, out: np.ndarray) -> None:
        """Read the stored numbers of a block into an array of any type."""
        _read_blocks(file, self, [block], [out], True)

    def load(self, file: File, numbers: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Fetch and decode the tiles with these numbers, which run along the rows."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class PackedHeader(TiledHeader):
    """The header of a band whose compressed tiles lie in one file, with each one's offset and length."""

    compression: int
    differenced: bool
    starts: np.ndarray
    lengths: np.ndarray
    bits: int  # Of each number, which may be fewer than its type has.

    @property
    def nbytes(self) -> int:
        return super().nbytes + 2 * self.starts.nbytes

    def load(self, file: File, numbers: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Fetch the tiles in as few requests as will do, and inflate them."""
        return _load(file, self, numbers)

    def read_into(self, file: File, block: Block, out: np.ndarray) -> None:
        """Read a block into an array. One that is a whole tile is inflated there, with no copy."""
        (row, column), place = next(iter(block.tiles(*self.tile_shape).items()))
        number = row * -(-self.grid.width // self.tile_shape[1]) + column
        start, length = int(self.starts[number]), int(self.lengths[number])
        if place == block and length and out.dtype == self.dtype and out.flags.c_contiguous:
            _decode(file, self, memoryview(file.read(start, start + length)), out)
        else:
            super().read_into(file, block, out)


def read_header(file: File, level: int = 0) -> PackedHeader | None:
    """Read the header of a one-band, integer, tiled GeoTIFF in UTM or sinusoidal. Give None for any other.

    With a `level`, it is that of the overview that is halved so many times, or of the nearest finer one.
    """
    if file.href.startswith("/vsi") or file.read(0, 4) not in (b"II*\0", b"II+\0"):
        return None
    stream = Stream(file)
    try:
        with tifffile.TiffFile(io.BufferedReader(stream) if file.is_remote else file.href) as tiff:
            header = _interpret(tiff.pages.first, file)
            if header and level:
                header = _overview(header, tiff, level)
    except Exception:  # Whatever confuses tifffile, GDAL will read or explain.
        header = None
    if stream.error:
        raise stream.error
    if header and (header.starts + header.lengths).max() > file.size:
        raise unreadable(file.href, "the file is cut short")
    return header


def _interpret(page: tifffile.TiffPage, file: File) -> PackedHeader | None:
    directory = page.tags.valueof(_GEO_KEYS)
    keys = dict(zip(directory[4::4], directory[7::4], strict=True))
    scale, tie = page.tags.valueof(_PIXEL_SCALE), page.tags.valueof(_TIE_POINT)
    has_no_code = keys.get(_TRANSFORMATION) == _SINUSOIDAL or (
        keys.get(_PROJECTED_CRS) == _USER_DEFINED and keys.get(_PROJECTION) in _UTM_PROJECTIONS
    )
    plain = (
        page.is_tiled
        and page.samplesperpixel == 1
        and page.dtype is not None
        and page.dtype.kind in "iu"
        and _has_plain_numbers(page)
        and page.compression in _DECOMPRESSORS
        and (keys.get(_PROJECTED_CRS) in _UTM_CODES or has_no_code)
        and len(tie) == 6
        and scale[1] > 0
    )
    if not (plain and _is_sound(page) and np.isfinite((*tie, *scale)).all() and scale[0] > 0):
        return None
    crs = f"EPSG:{keys.get(_PROJECTED_CRS)}"
    if has_no_code:
        spelling = (*directory, *np.ravel(page.tags.valueof(_GEO_DOUBLES, ())))
        if spelling not in _spelled:
            _spelled[spelling] = gdal.read_header(file, 1).grid.crs
        crs = _spelled[spelling]
    # Landsat ties its coordinates to pixel centres.
    shift = 0.5 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.0
    west, north = tie[3] - (tie[0] + shift) * scale[0], tie[4] + (tie[1] + shift) * scale[1]
    transform = Affine(scale[0], 0, west, 0, -scale[1], north)
    nodata = page.tags.valueof(_GDAL_NODATA)
    return PackedHeader(
        Grid(crs, transform, page.imagelength, page.imagewidth),
        np.dtype(page.dtype),
        None if nodata is None else float(nodata),
        (page.tilelength, page.tilewidth),
        1,
        page.compression,
        page.predictor == 2,
        np.array(page.dataoffsets, np.int64),
        np.array(page.databytecounts, np.int64),
        page.bitspersample,
    )


def _has_plain_numbers(page: tifffile.TiffPage) -> bool:
    """Tell whether a page's numbers fill their type, or are unsigned and packed into fewer of 16 bits."""
    if page.dtype is None or page.fillorder != 1:
        return False
    if page.bitspersample == page.dtype.itemsize * 8:
        return page.predictor in (1, 2)
    return page.dtype == np.uint16 and page.predictor == 1


def _overview(full: PackedHeader, tiff: tifffile.TiffFile, level: int) -> PackedHeader:
    header, grid = full, full.grid
    for page in (page.aspage() for page in islice(tiff.pages, 1, level + 1)):
        is_alike = page.is_tiled and page.dtype == full.dtype and page.compression == full.compression
        is_plain = page.subfiletype == _REDUCED and _has_plain_numbers(page) and page.samplesperpixel == 1
        if is_alike and is_plain and _is_sound(page) and grid.width <= page.imagewidth * (2**level + 0.5):
            stretch = Affine.scale(grid.width / page.imagewidth, grid.height / page.imagelength)
            header = replace(
                full,
                grid=Grid(grid.crs, grid.transform @ stretch, page.imagelength, page.imagewidth),
                tile_shape=(page.tilelength, page.tilewidth),
                differenced=page.predictor == 2,
                starts=np.array(page.dataoffsets, np.int64),
                lengths=np.array(page.databytecounts, np.int64),
                bits=page.bitspersample,
            )
    return header


def _is_sound(page: tifffile.TiffPage) -> bool:
    sizes = page.imagelength, page.imagewidth, page.tilelength, page.tilewidth
    if not all(isinstance(size, int) and size > 0 for size in sizes) or sizes[2] * sizes[3] > _LARGEST_TILE:
        return False
    count = -(-sizes[0] // sizes[2]) * -(-sizes[1] // sizes[3])
    places = page.dataoffsets, page.databytecounts
    return all(len(numbers) == count and min(numbers) >= 0 for numbers in places)


def _read_blocks(
    file: File, header: TiledHeader, blocks: Sequence[Block], arrays: Sequence[np.ndarray], keep: bool
) -> None:
    """Read blocks into arrays, inflating each tile once however many it serves.

    With `keep`, partly used tiles are cached.
    """
    across = -(-header.grid.width // header.tile_shape[1])
    places: dict[int, Block] = {}
    uses = defaultdict(list)
    for block, pixels in zip(blocks, arrays, strict=True):
        for (row, column), place in block.tiles(*header.tile_shape).items():
            places[row * across + column] = place
            uses[row * across + column].append((block, pixels))

    layer = file, header.band, header.grid.width  # The width tells a file's overviews apart.
    with _cache_lock:
        cached = {number: _cache[*layer, number] for number in places if keep and (*layer, number) in _cache}
    for number, tile in chain(cached.items(), header.load(file, places.keys() - cached.keys())):
        place = places[number]
        for block, pixels in uses[number]:
            if part := place.overlap(block):
                pixels[part.within(block)] = tile[part.within(place)]
        if keep and part != place and tile.nbytes <= _cache.maxsize:
            with _cache_lock:
                _cache[*layer, number] = tile


def _load(file: File, header: PackedHeader, numbers: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
    runs: list[list[int]] = []
    end = -np.inf
    for number in sorted(numbers, key=lambda number: header.starts[number]):
        if header.lengths[number] == 0:  # A sparse file leaves empty tiles out.
            yield number, np.full(header.tile_shape, header.nodata or 0, header.dtype)
            continue
        if (
            header.starts[number] - end > _MERGE_GAP_BYTES
            or end - header.starts[runs[-1][0]] > _LONGEST_READ_BYTES
        ):
            runs.append([])
        runs[-1].append(number)
        end = header.starts[number] + header.lengths[number]

    for run in runs:
        first = int(header.starts[run[0]])
        data = memoryview(file.read(first, int(header.starts[run[-1]] + header.lengths[run[-1]])))
        for number in run:
            at = header.starts[number] - first
            yield number, _decode(file, header, data[at : at + header.lengths[number]])


def _decode(file: File, header: PackedHeader, data: memoryview, out: np.ndarray | None = None) -> np.ndarray:
    height, width = header.tile_shape
    tile = np.empty((height, width), header.dtype) if out is None else out
    is_packed = header.bits < 8 * header.dtype.itemsize
    size = height * -(-width * header.bits // 8)  # Each row begins on a byte.
    inflated = np.empty(size + 2, np.uint8) if is_packed else tile.reshape(-1).view(np.uint8)
    try:
        written = len(_DECOMPRESSORS[header.compression](data, out=inflated[:size]))
    except (RuntimeError, ValueError):
        written = 0
    if written != size:
        raise unreadable(file.href, "a tile is damaged")
    if is_packed:
        _kernels().unpack(inflated, header.bits, tile)
    elif header.differenced:
        _kernels().running_sums(tile, tile)
    return tile


@cache
def _kernels() -> ModuleType:
    return import_module("burnsev.kernels.packing")  # Reading headers does not wait for numba.
