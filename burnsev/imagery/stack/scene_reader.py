"""The reader of scenes' pixels, in the form that stackstac asks for."""

import logging
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from burnsev.core.grid import Block, Grid
from burnsev.errors import UnreadableError, redact
from burnsev.imagery.scene import FLAG_BANDS, HAZE
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.exclusions import CloudBuffer, Exclusion, excluded_pixels
from burnsev.imagery.stack.preflight import OpenScene, layer_of
from burnsev.io.files import File, downloads
from burnsev.io.rasters import reader
from burnsev.io.rasters.reader import Crop, Layer

log = logging.getLogger(__name__)

Bands = dict[str, np.ndarray]

# What stands for no data in a stack of each type, and for a read that failed.
FILL = {np.dtype("uint16"): 0, np.dtype("int16"): -32768, np.dtype("float32"): np.nan}
FAILED = {np.dtype("uint16"): 65535, np.dtype("int16"): 32767, np.dtype("float32"): np.inf}

PARTLY_READ = "Some of its pixels could not be read, and it was skipped there"

# stackstac asks for one band of one scene at a time. Each thread keeps here the `_BlockReads` that it last
# began, which only saves time: what is not there is read when it is asked for.
_latest = threading.local()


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

    @classmethod
    def of(cls, opened: OpenScene, dtype: np.dtype, grid: Grid) -> "Source":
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
        return cls(bands, opened.crops, opened.scene.qa_rule, opened.exclusions, buffer)

    def exclusion_masks(self, grid: Grid) -> list[np.ndarray]:
        """Find the pixels of a block that this scene may not show, as masks that may overlap."""
        masks = [excluded_pixels(exclusion, grid) for exclusion in self.exclusions]
        if self.buffer and self.qa_rule:
            file, layer, *_ = self.bands["qa"]
            qa = reader.read(file, layer, self.buffer.around(grid), np.dtype("int32"), -1)
            masks.append(self.buffer.near_cloud(qa, self.qa_rule))
        return masks


class _BlockReads(NamedTuple):
    token: str
    block: Block
    begun: dict[int, Callable[[], Bands]]  # By the scene's number.
    bands: dict[int, Bands]  # Those that were read and not yet asked for.


class SceneReader:
    """A stand-in for stackstac's reader class. It reads whole scenes, and remote ones all at once.

    It is no dataclass, because Dask would search every field of one for collections.
    """

    def __init__(
        self, sources: tuple[Source, ...], bands: tuple[str, ...], grid: Grid, dtype: np.dtype
    ) -> None:
        self.sources, self.bands, self.grid, self.dtype = sources, bands, grid, dtype
        self.token = uuid.uuid4().hex

    def href(self, number: int, band: str) -> str:
        """Give the address by which stackstac asks for a band. Its end tells the bands of one file apart."""
        file = self.sources[number].bands.get(band)
        return f"{redact(file[0].href) if file else ''}#{number}/{band}"

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *, url: str, **_: Any) -> "_AssetReader":
        number, band = url.rpartition("#")[2].split("/")
        return _AssetReader(self, int(number), band)

    def read(self, number: int, band: str, block: Block) -> np.ndarray:
        """Read one band of one scene. Calls may come in any order, and from any thread."""
        reads = getattr(_latest, "reads", None)
        if not reads or (reads.token, reads.block) != (self.token, block):
            reads = _latest.reads = _BlockReads(self.token, block, self._begin_all(block), {})
        if band not in reads.bands.get(number, ()):
            finish = reads.begun.pop(number, None) or self._begin(self.sources[number], self.grid[block])
            reads.bands[number] = finish()
        return reads.bands[number].pop(band)

    def read_block(self, block: Block) -> np.ndarray:
        """Read all scenes and bands, as (scene, band, y, x)."""
        stack = np.empty((len(self.sources), len(self.bands), *block.shape), self.dtype)
        begun = self._begin_all(block)
        for number, layers in enumerate(stack):
            for layer, values in zip(layers, begun.pop(number)().values(), strict=True):
                layer[:] = values
        return stack

    def _begin_all(self, block: Block) -> dict[int, Callable[[], Bands]]:
        grid = self.grid[block]
        return {number: self._begin(source, grid) for number, source in enumerate(self.sources)}

    def _begin(self, source: Source, grid: Grid) -> Callable[[], Bands]:
        job = partial(self._read_scene, source, grid)
        is_remote = source.bands[self.bands[0]][0].is_remote and not source.crops
        return downloads().submit(job).result if is_remote else job

    def _read_scene(self, source: Source, grid: Grid) -> Bands:
        # A band that is not read is one value, which stackstac spreads over the block.
        bands = {
            name: np.full((1, 1), 0 if name in FLAG_BANDS else FILL[self.dtype], self.dtype)
            for name in self.bands
        }
        first = self.bands[0]
        try:
            for name, (file, index, fill, ratio) in source.bands.items():
                fine = grid.divided(ratio) if ratio > 1 else grid
                try:
                    values = reader.read(file, index, fine, self.dtype, fill, source.crops.get(name))
                except UnreadableError:
                    if name == HAZE:  # Time alone then screens the observation.
                        continue
                    raise
                bands[name] = reader.average_squares(values, ratio, fill) if ratio > 1 else values
                if name == "qa" and source.qa_rule and not qa_flags.shows_ground(source.qa_rule, bands[name]):
                    break
            else:
                for mask in source.exclusion_masks(grid):
                    bands[first] = np.where(mask, self.dtype.type(FILL[self.dtype]), bands[first])
        except UnreadableError as error:
            log.warning("%s. The scene is skipped there.", error.cause)
            return bands | {first: np.full((1, 1), FAILED[self.dtype], self.dtype)}
        if bands[first][0, 0] == FAILED[self.dtype]:
            bands[first] = bands[first].copy()
            bands[first][0, 0] = FILL[self.dtype]
        return bands


@dataclass(frozen=True)
class _AssetReader:
    scenes: SceneReader
    number: int
    band: str

    def read(self, window: Window) -> np.ndarray:
        (top, bottom), (left, right) = window.toranges()
        return self.scenes.read(self.number, self.band, Block(int(top), int(left), int(bottom), int(right)))
