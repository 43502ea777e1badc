"""Cloud Optimized GeoTIFFs from tiles that were compressed apart.

GDAL's COG driver copies from a finished raster, in one process. Here each Dask task compresses its own
tile, and the file is their bytes behind a header. GDAL still encodes the CRS.
"""

import io
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import imagecodecs
import numpy as np
import tifffile
from isal import isal_zlib

from burnsev.core.classes import Category, Scheme
from burnsev.core.grid import TILE, Block, Grid
from burnsev.core.threads import thread_pool
from burnsev.io.files import File, Stream
from burnsev.products.assets import Asset, legend, palette

# ISA-L's levels 1 and 2 are a little faster, but they hash a memory address, so the same pixels now and then
# give other bytes.
DEFLATE_LEVEL = 3

# Past this, offsets no longer fit a classic TIFF.
BIGTIFF_BYTES = 4_000_000_000

# GDAL's declaration of the layout, by which it reports a file as a COG.
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_FIELD_TYPES = {"|S1": 2, "<u2": 3, "<u4": 4, "<f8": 12, "<u8": 16}
_TILE_OFFSETS, _TILE_LENGTHS = 324, 325

Tags = dict[int, np.ndarray]


class Tile(NamedTuple):
    """A compressed tile's length in bytes, and the function that fetches those bytes."""

    length: int
    load: Callable[[], bytes]


# With an offset and a length of 0, readers take a tile as no data.
MISSING = Tile(0, bytes)


@dataclass(frozen=True)
class CogSpec:
    """All that is needed to write one COG, apart from its pixels."""

    asset: Asset
    grid: Grid
    categories: tuple[Category, ...] = ()
    colours: tuple[Category, ...] = ()  # Of the classes that `visual` draws.
    bands: tuple[str, ...] = ()  # Their names, if the asset's key is not that of its one band.
    tags: tuple[tuple[str, str], ...] = ()

    @property
    def tile_size(self) -> int:
        """The side of a tile in pixels. A small raster's is the least multiple of 16 that holds it."""
        return min(TILE, -(-max(self.grid.shape) // 16) * 16)

    @property
    def is_float(self) -> bool:
        return np.dtype(self.asset.dtype).kind == "f"

    def encode(self, pixels: np.ndarray) -> bytes:
        """Compress one tile of (y, x) or (y, x, band) pixels, padded to the full size."""
        size = self.tile_size
        if pixels.shape[:2] != (size, size):
            padded = np.zeros((size, size, *pixels.shape[2:]), pixels.dtype)
            padded[: pixels.shape[0], : pixels.shape[1]] = pixels
            pixels = padded
        pixels = np.ascontiguousarray(pixels)
        stored: Any = pixels
        if pixels.dtype == np.float32 and pixels.ndim == 2:
            from burnsev.kernels import packing  # New classes alone do not wait for numba.

            stored = packing.float_differences(pixels.view(np.uint32))
        elif self.is_float:
            stored = imagecodecs.floatpred_encode(pixels, axis=-1)
        # On noisy floats, ISA-L matches the size of libdeflate's level 1 in under half of its time.
        return isal_zlib.compress(stored.data, DEFLATE_LEVEL)


@dataclass(frozen=True)
class StoredCog:
    """A COG that `assemble` wrote, with the places of its tiles, to read them back without GDAL."""

    spec: CogSpec
    file: File
    spans: list[tuple[int, int]]

    @classmethod
    def open(cls, spec: CogSpec, file: File) -> "StoredCog":
        """Read the header. Raise ValueError if another program has written the file anew."""
        with tifffile.TiffFile(io.BufferedReader(Stream(file))) as tiff:
            page, tags = tiff.pages.first, _tags(spec, spec.grid.shape, 1)
            for code in (256, 257, 258, 259, 277, 284, 317, 322, 323):
                if np.ravel(page.tags.valueof(code)).tolist() != tags[code].tolist():
                    raise ValueError(f"{spec.asset.file} has another layout")
            return cls(spec, file, list(zip(page.dataoffsets, page.databytecounts, strict=True)))

    def read(self, index: tuple[int, int]) -> np.ndarray:
        """Read the tile with this row and column, as (y, x), or (y, x, band) for a picture."""
        spec, size = self.spec, self.spec.tile_size
        start, length = self.spans[index[0] * -(-spec.grid.width // size) + index[1]]
        stored = isal_zlib.decompress(self.file.read(start, start + length), bufsize=4 * size**2)
        shape = (size, size, -1) if spec.asset.is_picture else (size, size)
        pixels: Any = np.frombuffer(stored, spec.asset.dtype).reshape(shape)
        height, width = spec.grid.tile(index, TILE).shape
        return (imagecodecs.floatpred_decode(pixels, axis=-1) if spec.is_float else pixels)[:height, :width]


def specs(assets: Iterable[Asset], grid: Grid, scheme: Scheme | None) -> dict[str, CogSpec]:
    """Describe the COG of each of `assets` that is a raster."""
    return {
        asset.key: CogSpec(asset, grid, legend(asset.key, scheme), legend("severity", scheme))
        for asset in assets
        if asset.dtype
    }


def level_shapes(grid: Grid) -> list[tuple[int, int]]:
    """List the full shape and then each overview's, down to one that fits in a tile."""
    shapes = [grid.shape]
    while max(shapes[-1]) > TILE:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    return shapes


def halve(pixels: np.ndarray) -> np.ndarray:
    """Make the next overview: the mean of the valid values of a float layer, or a sample of any other."""
    if pixels.dtype.kind != "f":
        return np.ascontiguousarray(pixels[::2, ::2])
    from burnsev.kernels import packing

    if any(odd := [size % 2 for size in pixels.shape]):
        pixels = np.pad(pixels, [(0, more) for more in odd], constant_values=np.nan)
    return packing.mean_of_squares(np.ascontiguousarray(pixels))


def assemble(spec: CogSpec, levels: Sequence[Sequence[Tile]]) -> Iterator[bytes]:
    """Yield the bytes of a COG from its compressed tiles.

    `levels` holds each level's tiles row by row, the full resolution first.
    """
    big = sum(tile.length + 16 for level in levels for tile in level) > BIGTIFF_BYTES
    word = "<u8" if big else "<u4"
    directories = [_tags(spec, shape, n) for n, shape in enumerate(level_shapes(spec.grid)[: len(levels)])]
    for tags, level in zip(directories, levels, strict=True):
        tags[_TILE_LENGTHS] = np.array([tile.length for tile in level], "<u4")
        tags[_TILE_OFFSETS] = np.zeros(len(level), word)

    position = len(_header(directories, big))
    for tags in reversed(directories):
        present = tags[_TILE_LENGTHS] > 0
        framed = tags[_TILE_LENGTHS].astype(np.int64) + 8 * present
        tags[_TILE_OFFSETS] = ((position + np.cumsum(framed) - framed + 4) * present).astype(word)
        position += int(framed.sum())
    yield _header(directories, big)
    for level in reversed(levels):
        for tile in level:
            if data := tile.load():
                yield struct.pack("<I", len(data)) + data + data[-4:]


def from_pixels(spec: CogSpec, pixels: np.ndarray) -> Iterator[bytes]:
    """Give the bytes of a COG, with overviews, of a (y, x) or (y, x, band) array in memory."""
    levels = []
    with thread_pool() as pool:
        for shape in level_shapes(spec.grid):
            tiles = [pixels[block.slices] for block in Block(0, 0, *shape).tiles(TILE, TILE).values()]
            levels.append([Tile(len(data), partial(bytes, data)) for data in pool.map(spec.encode, tiles)])
            pixels = halve(pixels)
    return assemble(spec, levels)


def _header(directories: list[Tags], big: bool) -> bytes:
    count, word = ("<Q", "<Q") if big else ("<H", "<I")
    width = struct.calcsize(word)
    note = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT)
    note += b"\0" * (len(note) % 2)
    start = b"II+\0\x08\0\0\0" if big else b"II*\0"
    first = len(start) + width + len(note)
    sizes = [struct.calcsize(count) + len(tags) * (4 + 2 * width) + width for tags in directories]

    head, values = bytearray(start + struct.pack(word, first) + note), bytearray()
    for number, tags in enumerate(directories):
        head += struct.pack(count, len(tags))
        for code, value in sorted(tags.items()):
            head += struct.pack("<HH", code, _FIELD_TYPES[value.dtype.str]) + struct.pack(word, value.size)
            if value.nbytes <= width:
                head += value.tobytes().ljust(width, b"\0")
            else:
                head += struct.pack(word, first + sum(sizes) + len(values))
                values += value.tobytes() + b"\0" * (value.nbytes % 2)
        head += struct.pack(word, len(head) + width if number + 1 < len(directories) else 0)
    return bytes(head + values)


def _text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode() + b"\0", "S1")


def _tags(spec: CogSpec, shape: tuple[int, int], level: int) -> Tags:
    asset, is_rgba = spec.asset, spec.asset.key == "visual"
    samples = 4 if is_rgba else 3 if asset.is_picture else len(spec.bands) or 1
    shorts = {
        258: [np.dtype(asset.dtype).itemsize * 8] * samples,  # BitsPerSample
        259: [8],  # Compression: Deflate
        262: [2 if asset.is_picture else 3 if spec.categories else 1],  # Photometric: RGB, palette or grey
        277: [samples],  # SamplesPerPixel
        284: [1],  # PlanarConfiguration: interleaved
        317: [3 if spec.is_float else 1],  # Predictor
        322: [spec.tile_size],  # TileWidth
        323: [spec.tile_size],  # TileLength
        339: ["uif".index(np.dtype(asset.dtype).kind) + 1] * samples,  # SampleFormat
    }
    longs = {254: [level > 0], 256: [shape[1]], 257: [shape[0]]}  # NewSubfileType, ImageWidth, ImageLength
    tags: Tags = {code: np.array(value, "<u2") for code, value in shorts.items()}
    tags |= {code: np.array(value, "<u4") for code, value in longs.items()}
    if is_rgba:
        tags[338] = np.array([2], "<u2")  # ExtraSamples: alpha
    elif samples > 1 and not asset.is_picture:
        tags[338] = np.zeros(samples - 1, "<u2")
    if spec.categories:
        tags[320] = (palette(spec.categories)[:, :3].T.ravel().astype("<u2")) * np.uint16(257)  # ColorMap
    if asset.nodata is not None:
        tags[42113] = _text(f"{asset.nodata:g}")  # GDAL_NODATA
    if level == 0:
        t = spec.grid.transform
        tags[33550] = np.array([t.a, -t.e, 0], "<f8")  # ModelPixelScale
        tags[33922] = np.array([0, 0, 0, t.c, t.f, 0], "<f8")  # ModelTiepoint
        tags[42112] = _text(_metadata(spec))  # GDAL_METADATA
        tags |= _geo_keys(spec.grid.crs)
    return tags


def attribute_table(categories: Sequence[Category]) -> str:
    """Write classes and their colours as GDAL's raster attribute table, in XML."""
    # Each field's name, and GDAL's codes for its type and its use.
    fields = ("Value", 0, 5), ("Class", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8)
    parts = [
        f'<FieldDefn index="{n}"><Name>{name}</Name><Type>{kind}</Type><Usage>{use}</Usage></FieldDefn>'
        for n, (name, kind, use) in enumerate(fields)
    ]
    for n, category in enumerate(categories):
        cells = "".join(f"<F>{cell}</F>" for cell in (category.value, escape(category.title), *category.rgb))
        parts.append(f'<Row index="{n}">{cells}</Row>')
    return f'<GDALRasterAttributeTable tableType="thematic">{"".join(parts)}</GDALRasterAttributeTable>'


def _metadata(spec: CogSpec) -> str:
    items = [f'<Item name="TITLE">{escape(spec.asset.title)}</Item>']
    items += [f'<Item name="{name}">{escape(value)}</Item>' for name, value in spec.tags]
    items += [f'<Item name="CLASS_{c.value}">{escape(c.name)}</Item>' for c in spec.categories]
    if spec.categories:  # GDAL reads it from version 3.12.
        table = attribute_table(spec.categories)
        items.append(f'<Item name="DEFAULT_RASTER_ATTRIBUTE_TABLE" sample="0" role="rat">{table}</Item>')
    if not spec.asset.is_picture:
        names = enumerate(spec.bands or [spec.asset.key])
        items += [
            f'<Item name="DESCRIPTION" sample="{n}" role="description">{name}</Item>' for n, name in names
        ]
    return f"<GDALMetadata>{''.join(items)}</GDALMetadata>"


@lru_cache(maxsize=64)
def _geo_keys(crs: str) -> Tags:
    import rasterio

    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.MemoryFile() as memory:
        memory.open(crs=crs, transform=rasterio.Affine(2, 0, 0, 0, -2, 0), **profile).close()
        with tifffile.TiffFile(io.BytesIO(memory.read())) as tiff:
            found = tiff.pages.first.tags
            tags: Tags = {34735: np.array(found.valueof(34735), "<u2")}
            if 34736 in found:
                tags[34736] = np.array(found.valueof(34736), "<f8").ravel()
            if 34737 in found:
                tags[34737] = _text(found.valueof(34737))
    return tags
