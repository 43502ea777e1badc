"""A raster file's header, and reading it through GDAL, which knows every format."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import NoCrsError, reason, redact
from burnsev.io import certificates
from burnsev.io.files import File, Stream, unreadable

# Its absence is reported as an error, with a remedy.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

# Thinning decodes every pixel. A larger file with no overviews is sampled in patches, this many a side.
_MOST_DECODED, _PATCHES = 500_000_000, 16

# GDAL fetches a VRT's remote sources itself, and would keep their bytes for as long as the process lives.
_REMOTE_SOURCES = "/vsicurl/:/vsis3/:/vsigs/"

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

    def read_into(self, file: File, block: Block, out: np.ndarray) -> None:
        """Read the stored numbers of a block into an array of any type."""
        out[...] = self.read(file, [block])[0]


@dataclass(frozen=True)
class MaskedHeader(Header):
    """A band that is read as floats, with NaN where the file's mask or alpha band hides it."""

    def read(self, file: File, blocks: Sequence[Block], keep: bool = True) -> list[np.ndarray]:
        """Read the stored numbers of each block."""
        with open_dataset(file) as dataset:
            return [
                _read_masked(dataset, int(self.band), window=Window.from_slices(*b.slices)) for b in blocks
            ]


def has_mask(dataset: rasterio.DatasetReader, band: int) -> bool:
    """Tell whether anything but a no-data value hides some of a band."""
    return (
        MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1] or ColorInterp.alpha in dataset.colorinterp
    )


def _read_masked(dataset: rasterio.DatasetReader, band: int, **part: Any) -> np.ndarray:
    stored = dataset.read(band, masked=True, **part)
    # GDAL heeds only one of a mask and a no-data value, and alpha only in a file of 2 or 4 bands.
    hidden = np.ma.getmaskarray(stored) | (stored.data == dataset.nodatavals[band - 1])
    if ColorInterp.alpha in dataset.colorinterp:
        alpha = dataset.read(dataset.colorinterp.index(ColorInterp.alpha) + 1, **part)
        # GDAL labels the fourth of four bands of bytes as alpha unasked, and that is often NIR.
        hidden |= (alpha == 0) & (dataset.colorinterp[band - 1] != ColorInterp.alpha)
    with np.errstate(over="ignore"):
        return np.where(hidden, np.float32("nan"), stored.data.astype(np.float32))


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
            rasterio.Env(
                GDAL_NUM_THREADS="1", CPL_VSIL_CURL_NON_CACHED=_REMOTE_SOURCES, **certificates.gdal_options()
            ),
            rasterio.open("scene", opener=opener) if file.is_remote else rasterio.open(file.href) as dataset,
        ):
            if dataset.count:
                yield dataset
            else:
                with rasterio.open(_stacked(dataset.subdatasets, file)) as stacked:
                    yield stacked
    except RasterioError as error:
        cause = next((stream.error for stream in streams if stream.error), None)
        raise cause or unreadable(file.href, reason(error)) from error
    if cause := next((stream.error for stream in streams if stream.error), None):
        raise cause


def _stacked(variables: Sequence[str], file: File) -> str:
    """Describe, as a VRT, a NetCDF's variables as the bands of one raster on the finest of their grids."""
    with ExitStack() as opened:
        layers = [opened.enter_context(rasterio.open(name)) for name in variables]
        if not (
            layers := [layer for layer in layers if layer.count == 1 and not layer.transform.is_identity]
        ):
            raise unreadable(file.href, "it holds no georeferenced variable of one date")
        finest = max(layers, key=lambda layer: layer.width)
        size = {"xOff": "0", "yOff": "0", "xSize": str(finest.width), "ySize": str(finest.height)}
        root = Element("VRTDataset", rasterXSize=size["xSize"], rasterYSize=size["ySize"])
        _add(root, SRS=finest.crs and finest.crs.to_wkt(), GeoTransform=str(finest.transform.to_gdal())[1:-1])
        for layer in (each for each in layers if np.allclose(each.bounds, finest.bounds, 0, finest.res[0])):
            band = SubElement(root, "VRTRasterBand", dataType=typename_fwd[dtype_rev[layer.dtypes[0]]])
            name = re.split("[:/]", layer.name)[-1]
            _add(band, Description=name, NoDataValue=layer.nodata, UnitType=layer.units[0])
            _add(band, Scale=layer.scales[0], Offset=layer.offsets[0])
            _add(source := SubElement(band, "SimpleSource"), SourceFilename=layer.name, SourceBand=1)
            SubElement(source, "SrcRect", size | {"xSize": str(layer.width), "ySize": str(layer.height)})
            SubElement(source, "DstRect", size)
        return tostring(root, "unicode")


def _add(parent: Element, **texts: object) -> None:
    for tag, text in texts.items():
        if text is not None:
            SubElement(parent, tag).text = str(text)


def read_header(file: File, band: int, masked: bool = False) -> Header:
    """Read the header of a band, counted from 1. A file with no CRS is refused, unless `file` gives one."""
    with open_dataset(file) as dataset:
        if not (dataset.crs or file.crs) or dataset.transform.is_identity:
            raise NoCrsError(
                redact(f"Cannot read {file.href}: it has no coordinate reference system (CRS)"),
                "`gdal_edit -a_srs` sets one.",
            )
        crs = dataset.crs or CRS.from_user_input(file.crs)
        grid, at = Grid(crs_name(crs.to_wkt()), dataset.transform, *dataset.shape), band - 1
        if masked:
            return MaskedHeader(grid, np.dtype("float32"), np.nan, dataset.block_shapes[at], band)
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


def read_sample(file: File, band: int, shape: tuple[int, int]) -> np.ndarray:
    """Read a band thinned to `shape`, as flat floats with NaN for no data."""
    with open_dataset(file) as dataset:
        parts = _thinned(dataset, band, shape)
        return np.concatenate([_read_masked(dataset, band, **part).ravel() for part in parts])


def read_overview(file: File, band: int, size: int = 512) -> np.ndarray:
    """Read the valid values of a band thinned to at most `size` pixels a side, as a flat array."""
    with open_dataset(file) as dataset:
        parts = _thinned(dataset, band, (min(dataset.height, size), min(dataset.width, size)))
        return np.concatenate([dataset.read(band, masked=True, **part).compressed() for part in parts])


def _thinned(dataset: rasterio.DatasetReader, band: int, shape: tuple[int, int]) -> list[dict[str, Any]]:
    """Give the arguments of the reads that sample a band."""
    if dataset.height * dataset.width <= _MOST_DECODED or dataset.overviews(band):
        return [{"out_shape": shape}]
    height, width = (max(side // _PATCHES, 1) for side in shape)
    rows = np.linspace(0, dataset.height - height, _PATCHES, dtype=int)
    columns = np.linspace(0, dataset.width - width, _PATCHES, dtype=int)
    return [{"window": Window(x, y, width, height)} for y in rows for x in columns]


def class_names(file: File) -> dict[int, str]:
    """Read the names of a raster's codes, from its tags or from an attribute table beside it."""
    with open_dataset(file) as dataset:
        tags = {**dataset.tags(), **dataset.tags(1)}
    names = {int(key[6:]): name for key, name in tags.items() if re.fullmatch(r"CLASS_\d+", key)}
    if names or file.is_remote or not (table := Path(f"{file.href}.vat.dbf")).is_file():
        return names
    import pyogrio

    try:
        about, _, _, columns = pyogrio.raw.read(table, read_geometry=False)
    except RuntimeError:  # The codes will do for names.
        return {}
    cells = {name.lower(): values for name, values in zip(about["fields"], columns, strict=True)}
    texts = {name: values for name, values in cells.items() if values.dtype == object}
    best = next((name for name in texts if re.search("name|class|label", name)), next(iter(texts), None))
    pairs = zip(cells["value"], texts[best], strict=True) if best and "value" in cells else ()
    return {int(code): name for code, name in pairs if name}
