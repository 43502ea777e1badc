"""A raster file's header, and reading it through GDAL, which knows every format."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import reason
from burnsev.io.files import File, Stream, unreadable

# Its absence is reported as an error, with a remedy.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

# Thinning decodes every pixel. A larger file with no overviews is sampled in patches, this many a side.
_MOST_DECODED, _PATCHES = 500_000_000, 16

_UTM = {"proj": "utm", "ellps": "WGS84", "units": "m"}


@dataclass(frozen=True)
class Header:
    """The description of one band of a file, and the way to decode it.

    This class reads through GDAL, and its subclasses do not.
    """

    grid: Grid
    dtype: np.dtype
    nodata: float | None
    tile_shape: tuple[int, int]
    band: int | str

    @property
    def nbytes(self) -> int:
        """The rough size of the header in memory, for the cache."""
        return 1000

    def read(self, file: File, blocks: Sequence[Block], keep: bool = True) -> list[np.ndarray]:
        """Read the stored numbers of each block. With `keep`, a decoder may cache what it has left over."""
        with open_dataset(file) as dataset:
            return [dataset.read(self.band, window=Window.from_slices(*block.slices)) for block in blocks]


@contextmanager
def open_dataset(file: File) -> Iterator[rasterio.DatasetReader]:
    """Open a file with rasterio.

    Remote bytes come through `File`, so GDAL needs no credentials and its failures keep their cause.
    """
    streams: list[Stream] = []

    def opener(path: str, mode: str = "rb") -> Stream:
        if path != "scene":
            raise FileNotFoundError(path)
        streams.append(Stream(file))
        return streams[-1]

    try:
        if file.is_remote or not file.href.startswith("/vsi"):
            signature = file.read(0, 16)
            if signature.lstrip()[:1] == b"<" and file.is_remote:
                raise unreadable(file.href, "it holds a web page and not an image")
        # An opener works only in the thread that registered it.
        with (
            rasterio.Env(GDAL_NUM_THREADS="1"),
            rasterio.open("scene", opener=opener) if file.is_remote else rasterio.open(file.href) as dataset,
        ):
            yield dataset
    except RasterioError as error:
        cause = next((stream.error for stream in streams if stream.error), None)
        raise cause or unreadable(file.href, reason(error)) from error
    if cause := next((stream.error for stream in streams if stream.error), None):
        raise cause


def read_header(file: File, band: int) -> Header:
    """Read the header of a band, counted from 1. A file with no CRS is refused."""
    with open_dataset(file) as dataset:
        if dataset.crs is None or dataset.transform.is_identity:
            raise unreadable(file.href, "it has no coordinate reference system (CRS)")
        grid = Grid(crs_name(dataset.crs.to_wkt()), dataset.transform, *dataset.shape)
        at = band - 1
        return Header(
            grid, np.dtype(dataset.dtypes[at]), dataset.nodatavals[at], dataset.block_shapes[at], band
        )


@lru_cache(maxsize=256)
def crs_name(wkt: str) -> str:
    """Spell each CRS in one way, so that equal grids compare equal."""
    crs = CRS.from_wkt(wkt)
    if {"proj": "sinu", "R": geo.MODIS_RADIUS, "lon_0": 0}.items() <= crs.to_dict().items():
        return geo.SINUSOIDAL
    code, terms = crs.to_epsg(confidence_threshold=100), crs.to_dict()
    # HLS's files name WGS 84's ellipsoid, and no datum.
    if not code and _UTM.items() <= terms.items() and terms.keys() <= {*_UTM, "zone", "south", "no_defs"}:
        code = (32700 if terms.get("south") else 32600) + terms["zone"]
    return f"EPSG:{code}" if code else wkt


def read_block(file: File, band: int, block: Block) -> np.ndarray:
    """Read the stored numbers of one block of a band."""
    with open_dataset(file) as dataset:
        return dataset.read(band, window=Window.from_slices(*block.slices))


def read_overview(file: File, band: int, size: int = 512) -> np.ndarray:
    """Read the valid values of a band thinned to at most `size` pixels a side, as a flat array."""
    with open_dataset(file) as dataset:
        shape = min(dataset.height, size), min(dataset.width, size)
        if dataset.height * dataset.width > _MOST_DECODED and not dataset.overviews(band):
            rows, columns = (np.linspace(0, side - 1, _PATCHES, dtype=int) for side in dataset.shape)
            patches = (Window(x, y, size // _PATCHES, size // _PATCHES) for y in rows for x in columns)
            return np.concatenate([dataset.read(band, window=w, masked=True).compressed() for w in patches])
        return dataset.read(band, out_shape=shape, masked=True).compressed()
