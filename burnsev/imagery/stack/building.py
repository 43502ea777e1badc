"""The lazy stack: stackstac lays out the Dask array, and our reader fills it with raw numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task

from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.dem import Relief
from burnsev.imagery.scene import FLAG_BANDS, Band, Scene
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.imagery.stack.scene_reader import FAILED, FILL, SceneReader, Source
from burnsev.kernels.observations import Decoding

BLOCK_SIZE = 512

# With no QA band, water is what is darker than this in NIR and in SWIR2 before the fire.
DARK_WATER = (0.05, 0.03)


@dataclass(frozen=True)
class Stack:
    """Raw numbers as (scene, band, y, x), in chunks of all scenes and bands by one block."""

    data: da.Array
    grid: Grid
    scenes: tuple[Scene, ...]
    days: tuple[date, ...]  # Of each scene, in order.
    bands: tuple[str, ...]  # Those of reflectance. Flags follow them.
    decoding: Decoding
    resampled: tuple[str, ...]  # Scenes that are not on the grid's pixels.
    relief: Relief | None = None  # If the terrain is corrected for.

    @property
    def instrument(self) -> str:
        """The Thematic Mapper only if every scene is one's."""
        instruments = {scene.instrument for scene in self.scenes}
        return instruments.pop() if len(instruments) == 1 else self.scenes[0].sensor

    @property
    def blocks(self) -> dict[tuple[int, int], Block]:
        rows, columns = (np.cumsum([0, *sizes]).tolist() for sizes in self.data.chunks[2:])
        return {
            (i, j): Block(top, left, bottom, right)
            for i, (top, bottom) in enumerate(pairwise(rows))
            for j, (left, right) in enumerate(pairwise(columns))
        }

    def key(self, index: tuple[int, int]) -> tuple[Any, ...]:
        return (self.data.name, 0, 0, *index)


def build_stack(
    looks: Sequence[tuple[date, OpenScene]],
    grid: Grid,
    follow_tiles: bool = True,
    block_size: int | None = None,
) -> Stack:
    """Stack scenes by day. Within a day, those on the grid's own pixels come first, then the newest.

    Without `follow_tiles`, blocks begin at the grid's corner, and so are the same for any scenes.
    """
    native = {id(opened) for _, opened in looks if grid.offset_in(opened.grid)}
    looks = sorted(looks, key=lambda look: (look[1].scene.processed, look[1].scene.id), reverse=True)
    looks.sort(key=lambda look: (look[0], id(look[1]) not in native))
    days, scenes = tuple(day for day, _ in looks), [opened for _, opened in looks]

    bands = tuple(dict.fromkeys(name for opened in scenes for name in opened.scene.used))
    flags = max((n for n, name in enumerate(FLAG_BANDS, 1) for s in scenes if name in s.files), default=0)
    dtype = _common_type(scenes)
    lead = next((opened for opened in scenes if follow_tiles and id(opened) in native), None)
    reader = SceneReader(
        tuple(Source.of(opened, dtype, grid) for opened in scenes), bands + FLAG_BANDS[:flags], grid, dtype
    )
    chunks = _chunks(grid, lead, block_size)
    data = (
        _one_block(reader) if chunks == [(grid.height,), (grid.width,)] else _laid_out(reader, days, chunks)
    )
    resampled = tuple(opened.scene.id for opened in scenes if id(opened) not in native)
    plain = tuple(opened.scene for opened in scenes)
    return Stack(data, grid, plain, days, bands, _decoding(plain, days, bands, dtype), resampled)


def corner_blocks(grid: Grid) -> dict[tuple[int, int], Block]:
    """Those of a stack that does not follow its files' tiles."""
    return grid.tiles(BLOCK_SIZE)


def _laid_out(reader: SceneReader, days: Sequence[date], chunks: list[tuple[int, ...]]) -> da.Array:
    import stackstac

    # stackstac wants an EPSG code, which MODIS and many users' rasters lack. Only our reader needs
    # the true grid, so stackstac is given one in which a unit is a pixel.
    extent = (0, 0, reader.grid.width, reader.grid.height)
    items = [
        {
            "id": str(number),
            "properties": {"datetime": day.isoformat(), "proj:epsg": 3857, "proj:bbox": extent},
            "assets": {band: {"href": f"{number}/{band}"} for band in reader.bands},
        }
        for number, day in enumerate(days)
    ]
    return stackstac.stack(
        items,
        assets=list(reader.bands),
        epsg=3857,
        resolution=1,
        bounds=extent,
        snap_bounds=False,
        chunksize=(-1, -1, *chunks),
        dtype=reader.dtype,
        fill_value=reader.dtype.type(FILL[reader.dtype]),
        rescale=False,
        sortby_date=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        reader=reader,
    ).data


def _one_block(reader: SceneReader) -> da.Array:
    """One block needs no layout, and stackstac's work for each asset would be a third of a small fire's."""
    key = (f"stack-{reader.token}", 0, 0, 0, 0)
    chunks = tuple((size,) for size in (len(reader.sources), len(reader.bands), *reader.grid.shape))
    return da.Array({key: Task(key, reader.read_all)}, key[0], chunks, meta=np.empty((0,) * 4, reader.dtype))


def _common_type(scenes: Sequence[OpenScene]) -> np.dtype:
    stored = {opened.headers[band].dtype.name for opened in scenes for band in opened.scene.used}
    for name in ("uint16", "int16"):
        # An integer stack needs two spare numbers outside the valid range.
        spare = all(FILL[np.dtype(name)] < s.scene.valid[0] and s.scene.valid[1] < np.inf for s in scenes)
        if stored == {name} and spare:
            return np.dtype(name)
    return np.dtype("float32")


def _chunks(grid: Grid, lead: OpenScene | None, block_size: int | None) -> list[tuple[int, ...]]:
    """Blocks that begin where the source's tiles do, so that each tile is decoded once."""
    offsets = (grid.offset_in(lead.grid) if lead else None) or (0, 0)
    tile_shape = lead.header.tile_shape if lead else (0, 0)
    size = block_size or (1024 if tile_shape == (1024, 1024) else BLOCK_SIZE)
    chunks = []
    for length, offset in zip(grid.shape, offsets, strict=True):
        cuts = range(size - offset % size, length, size) if length > size else ()
        chunks.append(tuple(np.diff([0, *cuts, length]).tolist()))
    return chunks


def _decoding(
    scenes: Sequence[Scene], days: Sequence[date], names: Sequence[str], dtype: np.dtype
) -> Decoding:
    rules = sorted({scene.qa_rule for scene in scenes if scene.qa_rule})
    bands = [[scene.bands.get(name) or Band("") for name in names] for scene in scenes]
    scale, offset, saturated = (
        np.array([[(b.scale, b.offset, b.saturated) for b in row] for row in bands]).transpose(2, 0, 1).copy()
    )
    has_flags = np.array([["saturation" in scene.bands] for scene in scenes])
    highest = min(FAILED[dtype] - 1, float(np.finfo(np.float32).max))
    return Decoding(
        day=np.unique(np.array(days), return_inverse=True)[1].astype(np.int32),
        zero=(-offset / scale).astype(np.float32),
        scale=scale.astype(np.float32),
        valid=np.array([(scene.valid[0], min(scene.valid[1], highest)) for scene in scenes], np.float32),
        qa_tables=np.array([qa_flags.table(rule) for rule in rules], np.uint8).reshape(-1, 1 << 16),
        qa_table=np.array([rules.index(s.qa_rule) if s.qa_rule else -1 for s in scenes], np.int32),
        saturation_bits=(saturated * has_flags).astype(np.int32),
        dark_water=np.array(DARK_WATER, np.float32),
        sun=np.zeros((len(scenes), 3), np.float32),
        direct=np.zeros(scale.shape, np.float32),
    )
