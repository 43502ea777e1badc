"""Reading NASA's HDF-EOS5 granules, which VIIRS's products are. A remote one is read by ranges."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from burnsev.core.grid import Block
from burnsev.errors import reason
from burnsev.io.files import File, Stream, unreadable
from burnsev.io.rasters.gdal import Header
from burnsev.io.rasters.hdf_eos import sinusoidal_grid
from burnsev.io.rasters.tiles import DEFLATE, PackedHeader


class _LayerHeader(Header):
    def read(self, file: File, blocks: Sequence[Block], keep: bool = True) -> list[np.ndarray]:
        with _open_granule(file) as granule:
            layer = _layers(granule)[str(self.band)]
            return [layer[block.slices].astype(self.dtype) for block in blocks]


@contextmanager
def _open_granule(file: File) -> Iterator[Any]:
    stream = Stream(file)
    try:
        with h5py.File(stream if file.is_remote else file.href, "r") as granule:
            yield granule
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise stream.error or unreadable(file.href, f"the granule is damaged ({reason(error)})") from error
    if stream.error:
        raise stream.error


def _layers(granule: Any) -> dict[str, Any]:
    """Give the layers of all grids, whose names differ between versions and satellites."""
    groups = [grid["Data Fields"] for grid in granule["HDFEOS/GRIDS"].values()]
    return {name: group[name] for group in groups for name in group}


def layer_names(file: File) -> list[str]:
    """List the layers of a granule."""
    with _open_granule(file) as granule:
        return list(_layers(granule))


def read_header(file: File, name: str) -> Header:
    """Read the header of a layer, which must be on the sinusoidal grid."""
    with _open_granule(file) as granule:
        if (layer := _layers(granule).get(name)) is None:
            raise unreadable(file.href, f"it has no layer {name!r}")
        structure = granule["HDFEOS INFORMATION/StructMetadata.0"][()].decode("ascii", "ignore")
        grid, fill = sinusoidal_grid(file, structure, *layer.shape), layer.attrs.get("_FillValue")
        nodata = float(np.ravel(fill)[0]) if np.asarray(fill).dtype.kind in "iuf" else None
        common = grid, layer.dtype.newbyteorder("="), nodata, layer.chunks or layer.shape, name
        # Plainly deflated chunks are fetched outside the HDF5 library, which serves one thread at a time.
        chunks: list[Any] = []
        if layer.compression == "gzip" and layer.id.get_create_plist().get_nfilters() == 1:
            layer.id.chunk_iter(chunks.append)
        is_whole = len(chunks) == len(grid.whole.tiles(*common[3]))
        if not (is_whole and layer.dtype.isnative) or any(chunk.filter_mask for chunk in chunks):
            return _LayerHeader(*common)
        chunks.sort(key=lambda chunk: chunk.chunk_offset)
        starts, lengths = np.array([(chunk.byte_offset, chunk.size) for chunk in chunks], np.int64).T
        return PackedHeader(*common, DEFLATE, False, starts, lengths, 8 * layer.dtype.itemsize)
