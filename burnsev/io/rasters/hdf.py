"""Reading NASA's HDF4 granules, which rasterio's GDAL cannot read."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from imagecodecs import DeflateError
from pyhdf.error import HDF4Error
from pyhdf.SD import SD, SDS

from burnsev.core.grid import Block
from burnsev.errors import reason
from burnsev.io import net, temporary
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File, unreadable
from burnsev.io.rasters import hdf_chunks
from burnsev.io.rasters.gdal import Header
from burnsev.io.rasters.hdf_eos import sinusoidal_grid

_DOWNLOAD_PART_BYTES = 16 << 20

_IS_WINDOWS = os.name == "nt"

# The HDF4 library is not thread-safe.
_lock = threading.Lock()


class _LayerHeader(Header):
    def read(self, file: File, blocks: Sequence[Block], keep: bool = True) -> list[np.ndarray]:
        return [read_block(file, str(self.band), block) for block in blocks]

    def read_into(self, file: File, block: Block, out: np.ndarray) -> None:
        if (values := read_block(file, str(self.band), block, out)) is not out:
            out[...] = values


def _can_open(path: str) -> bool:
    """Tell whether the library can open a path: not a URL, and on Windows not one with an accent."""
    return not net.is_remote(path) and (path.isascii() or not _IS_WINDOWS)


class _Download:
    """A temporary copy of a whole granule that the HDF4 library cannot open where it lies."""

    def __init__(self, file: File) -> None:
        with temporary.explained():
            folder = tempfile.mkdtemp(
                prefix="burnsev-", dir=None if _can_open(tempfile.gettempdir()) else os.environ.get("PUBLIC")
            )
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path, self.size = str(Path(folder, "granule.hdf")), file.size
        with Path(self.path).open("wb", buffering=0) as copy:
            for start in range(0, self.size, _DOWNLOAD_PART_BYTES):
                temporary.write(copy, file.read(start, min(start + _DOWNLOAD_PART_BYTES, self.size)))


@READ_CACHES.memoize("granules", lambda copy: copy.size)
def _local_copy(file: File) -> _Download:
    return _Download(file)


@contextmanager
def _open_granule(file: File) -> Iterator[SD]:
    copy = None if _can_open(file.href) else _local_copy(file)
    with _lock:
        try:
            granule = SD(copy.path if copy else file.href)
            try:
                yield granule
            finally:
                granule.end()
        except (HDF4Error, ValueError) as error:
            raise unreadable(file.href, f"the granule is damaged ({reason(error)})") from error


@contextmanager
def _open_layer(granule: SD, file: File, layer: str) -> Iterator[SDS]:
    if layer not in granule.datasets():
        raise unreadable(file.href, f"it has no layer {layer!r}")
    dataset = granule.select(layer)
    try:
        yield dataset
    finally:
        dataset.endaccess()


def layer_names(file: File) -> list[str]:
    """List the layers of a granule."""
    with _open_granule(file) as granule:
        return list(granule.datasets())


def read_header(file: File, layer: str) -> Header:
    """Read the header of a layer, which must be on the sinusoidal grid."""
    with _open_granule(file) as granule, _open_layer(granule, file, layer) as dataset:
        height, width = dataset.info()[2]
        dtype, fill = dataset[0:1, 0:1].dtype, dataset.attributes().get("_FillValue")
        structure = granule.attributes().get("StructMetadata.0", "")
    # A layer is often compressed as one, so it counts as one tile.
    return _LayerHeader(sinusoidal_grid(file, structure, height, width), dtype, fill, (height, width), layer)


def read_block(file: File, layer: str, block: Block, out: np.ndarray | None = None) -> np.ndarray:
    """Read the stored numbers of one block of a layer. The result may be `out`."""
    with _open_granule(file) as granule, _open_layer(granule, file, layer) as dataset:
        if not (chunks := hdf_chunks.locate(dataset, block)):
            return dataset.get(start=(block.top, block.left), count=block.shape)
    copy = None if _can_open(file.href) else _local_copy(file)
    try:
        return chunks.read(copy.path if copy else file.href, out)
    except (DeflateError, ValueError, OSError) as error:
        raise unreadable(file.href, f"the granule is damaged ({reason(error)})") from error
