"""Inflating an HDF4 layer outside the HDF4 library, which is slower and stops all other threads meanwhile.

The library still says where the bytes lie. pyhdf does not wrap those two calls, so ctypes makes them.
"""

import ctypes
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
from pyhdf import _hdfext
from pyhdf.error import HDF4Error
from pyhdf.SD import SDC, SDS

from burnsev.core.grid import Block

_TYPES = {SDC.INT8: "i1", SDC.UINT8: "u1", SDC.INT16: ">i2", SDC.UINT16: ">u2", SDC.UINT32: ">u4"}
# Larger than the library's HDF_CHUNK_DEF, which begins with the chunk's lengths.
_DEFINITION_WORDS = 128


@dataclass(frozen=True)
class Chunks:
    """Where the deflated chunks of a block lie in their file."""

    block: Block
    dtype: np.dtype
    spans: dict[Block, list[tuple[int, int]]]  # Each chunk's offsets and lengths.

    def read(self, path: str, out: np.ndarray | None = None) -> np.ndarray:
        """Inflate the block from the file at `path`. Damaged chunks raise ValueError or DeflateError."""
        from burnsev.kernels.packing import swap_bytes

        native = self.dtype.newbyteorder("=")
        pixels = np.empty(self.block.shape, native) if out is None else out
        with Path(path).open("rb") as file:
            for chunk, spans in self.spans.items():
                packed = b"".join(os.pread(file.fileno(), length, offset) for offset, length in spans)
                is_all = chunk == self.block and pixels.dtype == native and pixels.flags.c_contiguous
                stored = pixels if is_all else np.empty(chunk.shape, native)
                if (
                    len(imagecodecs.deflate_decode(packed, out=stored.reshape(-1).view("u1").data))
                    != stored.nbytes
                ):
                    raise ValueError("a chunk is cut short")
                if native != self.dtype and native.itemsize == 2:
                    swap_bytes(stored.reshape(-1).view(np.uint16))
                elif native != self.dtype:
                    stored.byteswap(inplace=True)
                if not is_all and (common := chunk.overlap(self.block)):
                    pixels[common.within(self.block)] = stored[common.within(chunk)]
        return pixels


@cache
def _library() -> ctypes.CDLL | None:
    library = ctypes.CDLL(_hdfext.__file__)
    is_usable = hasattr(os, "pread") and all(hasattr(library, f) for f in ("SDgetchunkinfo", "SDgetdatainfo"))
    return library if is_usable else None


def locate(dataset: SDS, block: Block) -> Chunks | None:
    """Find the deflated chunks that hold a block. Give None for a layer that is stored in any other way.

    Call it under the HDF4 library's lock.
    """
    _, rank, shape, kind, _ = dataset.info()
    try:
        is_deflated = dataset.getcompress()[0] == SDC.COMP_DEFLATE
    except HDF4Error:
        return None
    if not ((library := _library()) and is_deflated and rank == 2 and kind in _TYPES):
        return None
    definition, is_chunked = (ctypes.c_int32 * _DEFINITION_WORDS)(), ctypes.c_int32()
    if library.SDgetchunkinfo(dataset._id, definition, ctypes.byref(is_chunked)) < 0:
        return None
    height, width = definition[:2] if is_chunked.value else shape
    spans = {}
    for index, chunk in block.tiles(height, width).items():
        place = (ctypes.c_int32 * 2)(*index) if is_chunked.value else None
        # A chunk that was never written has no bytes, and only the library knows its fill.
        if (count := library.SDgetdatainfo(dataset._id, place, 0, 0, None, None)) < 1:
            return None
        offsets, lengths = (ctypes.c_int32 * count)(), (ctypes.c_int32 * count)()
        if library.SDgetdatainfo(dataset._id, place, 0, count, offsets, lengths) != count:
            return None
        spans[chunk] = list(zip(offsets, lengths, strict=True))
    return Chunks(block, np.dtype(_TYPES[kind]), spans)
