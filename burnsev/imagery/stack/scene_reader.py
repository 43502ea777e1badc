"""The reader of scenes' pixels."""

import logging
import uuid
from dataclasses import dataclass

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.errors import UnreadableError
from burnsev.imagery.scene import FLAG_BANDS, HAZE
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.exclusions import CloudBuffer, Exclusion, excluded_pixels
from burnsev.imagery.stack.preflight import OpenScene, layer_of
from burnsev.io.buffers import Buffers
from burnsev.io.files import File, downloads
from burnsev.io.rasters import reader
from burnsev.io.rasters.reader import Crop, Layer

log = logging.getLogger(__name__)

Bands = dict[str, np.ndarray]

# What stands for no data in a stack of each type, and for a read that failed.
FILL = {np.dtype("uint16"): 0, np.dtype("int16"): -32768, np.dtype("float32"): np.nan}
FAILED = {np.dtype("uint16"): 65535, np.dtype("int16"): 32767, np.dtype("float32"): np.inf}

PARTLY_READ = "Some of its pixels could not be read, and it was skipped there"


def failed_reads(raw: np.ndarray) -> np.ndarray:
    """Flag the scenes of a (scene, band, y, x) chunk that could not be read.

    The kernels see no observation in them.
    """
    return raw[:, 0, 0, 0] == FAILED[raw.dtype]


@dataclass(frozen=True)
class Source:
    """As much of a scene as a worker needs to read it."""

    bands: dict[str, tuple[File, Layer, float, int]]  # File, layer, fill and resolution ratio. QA is first.
    crops: dict[str, Crop]
    qa_rule: str | None
    exclusions: tuple[Exclusion, ...]
    buffer: CloudBuffer | None
    place: Block  # It shows no pixel of the grid outside this.

    @classmethod
    def of(cls, opened: OpenScene, dtype: np.dtype, grid: Grid, place: Block) -> "Source":
        """Reduce an open scene to what is needed to read it into a stack of this type and grid."""

        def fill(name: str) -> float:
            if name not in FLAG_BANDS:
                return FILL[dtype]
            # Flags keep their own no-data value, which their rule knows.
            nodata = opened.headers[name].nodata
            return np.array(int(nodata)).astype(dtype).item() if nodata and np.isfinite(nodata) else 0

        bands = {
            name: (file, layer_of(opened.scene, name), fill(name), opened.resolution_ratio(name))
            for name, file in opened.files.items()
        }
        buffer = CloudBuffer.of(opened.cloud_buffer_m, grid) if opened.cloud_buffer_m else None
        return cls(bands, opened.crops, opened.scene.qa_rule, opened.exclusions, buffer, place)

    @property
    def is_remote(self) -> bool:
        """Whether reading it waits for a server."""
        return not self.crops and any(file.is_remote for file, *_ in self.bands.values())

    def exclusion_masks(self, grid: Grid) -> list[np.ndarray]:
        """Find the pixels of a block that this scene may not show, as masks that may overlap."""
        masks = [excluded_pixels(exclusion, grid) for exclusion in self.exclusions]
        if self.buffer and self.qa_rule:
            file, layer, *_ = self.bands["qa"]
            qa = reader.read(file, layer, self.buffer.around(grid), np.dtype("int32"), -1)
            masks.append(self.buffer.near_cloud(qa, self.qa_rule))
        return masks


class SceneReader:
    """Reads blocks of scenes onto a grid, as stored numbers.

    It is no dataclass, because Dask would search every field of one for collections.
    """

    def __init__(
        self, sources: tuple[Source, ...], bands: tuple[str, ...], grid: Grid, dtype: np.dtype
    ) -> None:
        self.sources, self.bands, self.grid, self.dtype = sources, bands, grid, dtype
        self.token, self._buffers = uuid.uuid4().hex, Buffers()

    def __dask_tokenize__(self) -> str:
        return self.token

    def read_block(self, block: Block) -> np.ndarray:
        """Read all scenes as (scene, band, y, x), straight into the array that the kernel gets."""
        stack = self._buffers.empty((len(self.sources), len(self.bands), *block.shape), self.dtype)
        remote = {
            number: downloads().submit(self.read_scene, number, block, stack[number])
            for number, source in enumerate(self.sources)
            if source.is_remote
        }
        for number, layers in enumerate(stack):
            if number not in remote:
                self.read_scene(number, block, layers)
        for download in remote.values():
            download.result()
        return stack

    def read_scene(self, number: int, block: Block, out: np.ndarray | None = None) -> np.ndarray:
        """Read one scene as (band, y, x), into `out` if that is given."""
        layers = np.empty((len(self.bands), *block.shape), self.dtype) if out is None else out
        source, bands = self.sources[number], dict(zip(self.bands, layers, strict=True))
        if source.place.overlap(block):
            self._read_bands(source, self.grid[block], bands)
        else:
            self._blank(bands)
        return layers

    def _blank(self, bands: Bands) -> None:
        for name, values in bands.items():
            values[...] = 0 if name in FLAG_BANDS else FILL[self.dtype]

    def _read_bands(self, source: Source, grid: Grid, bands: Bands) -> None:
        unread, first = dict(bands), bands[self.bands[0]]
        try:
            for name, (file, index, fill, ratio) in source.bands.items():
                crop = source.crops.get(name)
                try:
                    if ratio > 1:
                        fine = reader.read(file, index, grid.divided(ratio), self.dtype, fill, crop)
                        bands[name][...] = reader.average_squares(fine, ratio, fill)
                    else:
                        reader.read_into(bands[name], file, index, grid, fill, crop)
                except UnreadableError:
                    if name == HAZE:  # Time alone then screens the observation.
                        continue
                    raise
                del unread[name]
                if name == "qa" and source.qa_rule and not qa_flags.shows_ground(source.qa_rule, bands[name]):
                    break
            else:
                for mask in source.exclusion_masks(grid):
                    first[mask] = FILL[self.dtype]
        except UnreadableError as error:
            log.warning("%s. The scene is skipped there.", error.cause)
            self._blank(unread)
            first[...] = FAILED[self.dtype]
            return
        self._blank(unread)
        if first[0, 0] == FAILED[self.dtype]:
            first[0, 0] = FILL[self.dtype]
