"""Reading one two-dimensional array of a Zarr store, such as a band of ESA's EOPF products."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import zarr
from affine import Affine
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, MissingFileError, reason
from burnsev.io.access import Access
from burnsev.io.files import File, downloads, unreadable
from burnsev.io.rasters.tiles import TiledHeader

_LARGEST_CHUNK = 8192 * 8192


class _Files(Store):
    """A read-only store whose bytes come through `File`, with its retries and credentials."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, href: str, access: Access) -> None:
        super().__init__(read_only=True)
        (self._folder, mark, query), self._access = href.partition("?"), access
        self._query = mark + query

    def __eq__(self, other: object) -> bool:
        return self is other

    def _read(self, key: str, part: ByteRequest | None) -> bytes | None:
        file = File.at(f"{self._folder.rstrip('/')}/{key}{self._query}", self._access)
        try:
            if isinstance(part, RangeByteRequest):
                return file.fetch(part.start, part.end)[0]
            if part is None:
                return file.read_all()
            start = part.offset if isinstance(part, OffsetByteRequest) else max(file.size - part.suffix, 0)
            return file.read_shared(start, file.size)  # A shard's index, which each of its chunks needs.
        except MissingFileError:  # Zarr leaves empty chunks out.
            return None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """Read a key, or give None if it is not there."""
        data = await asyncio.get_running_loop().run_in_executor(
            downloads("zarr"), self._read, key, byte_range
        )
        return None if data is None else prototype.buffer.from_bytes(data)

    def _unneeded(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError

    get_partial_values = exists = set = delete = list = list_prefix = list_dir = _unneeded


@contextmanager
def _explained(file: File) -> Iterator[None]:
    try:
        yield
    except BurnsevError:
        raise
    except zarr.errors.NodeNotFoundError:
        raise unreadable(file.href, "there is no such Zarr array") from None
    except Exception as error:  # Each codec has errors of its own.
        raise unreadable(file.href, f"its Zarr array cannot be decoded ({reason(error)})") from error


@dataclass(frozen=True, eq=False)
class ZarrHeader(TiledHeader):
    """The header of a Zarr array. Its tiles are the array's chunks."""

    array: Any

    def load(self, file: File, numbers: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Fetch and decode chunks."""
        across = -(-self.grid.width // self.tile_shape[1])
        for number in sorted(numbers):
            with _explained(file):
                chunk = np.ascontiguousarray(self.array.blocks[divmod(number, across)], self.dtype)
            yield number, chunk


def read_header(file: File, layer: str, crs: str) -> ZarrHeader:
    """Read the header of the array at the file's address. The `x` and `y` beside it place it in `crs`."""
    path, mark, query = file.href.partition("?")
    group, _, name = path.rstrip("/").rpartition("/")
    store = _Files(group + mark + query, file.access)
    with _explained(file):
        array = zarr.open_array(store, path=name, mode="r")
        version = array.metadata.zarr_format
        x, y = (np.asarray(zarr.open_array(store, path=axis, mode="r", zarr_format=version)) for axis in "xy")
        if array.shape != (len(y), len(x)) or array.chunks[0] * array.chunks[1] > _LARGEST_CHUNK:
            raise unreadable(file.href, "it is not an image in chunks of up to 8,192 pixels a side")
        (left, width), (top, height) = ((float(axis[0]), float(axis[1] - axis[0])) for axis in (x, y))
    transform = Affine(width, 0, left - width / 2, 0, height, top - height / 2)
    nodata = None if array.fill_value is None else float(array.fill_value)
    dtype = np.dtype(array.dtype).newbyteorder("=")
    tile_shape = array.chunks[0], array.chunks[1]
    return ZarrHeader(Grid(crs, transform, len(y), len(x)), dtype, nodata, tile_shape, layer, array)
