"""The lazy stack of raw numbers, with one task that reads each block of all scenes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import dask.array as da
import numpy as np

from burnsev.core import geo
from burnsev.core.graphs import Graph
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.scene import FLAG_BANDS, Band, Scene
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.imagery.stack.scene_reader import FAILED, FILL, SceneReader, Source
from burnsev.kernels.observations import Decoding

BLOCK_SIZE = 512

Chunks = Sequence[tuple[int, ...]]  # The heights of the blocks, and their widths.

# With no QA band, water is what is darker than this in NIR and in SWIR2 before the fire.
DARK_WATER = (0.05, 0.03)


@dataclass(frozen=True)
class Stack:
    """Raw numbers as (scene, band, y, x), in chunks of all scenes and bands by one block."""

    data: da.Array
    reader: SceneReader
    grid: Grid
    scenes: tuple[Scene, ...]
    days: tuple[date, ...]  # Of each scene, in order.
    bands: tuple[str, ...]  # Those of reflectance. Flags follow them.
    decoding: Decoding
    resampled: tuple[str, ...]  # Scenes that are not on the grid's pixels.
    dem: Dem | None = None  # If the terrain is corrected for.

    @property
    def instrument(self) -> str:
        """The instrument that all of the scenes share, such as the Thematic Mapper, or else their sensor."""
        instruments = {scene.instrument for scene in self.scenes}
        return instruments.pop() if len(instruments) == 1 else self.scenes[0].sensor

    @property
    def blocks(self) -> dict[tuple[int, int], Block]:
        """The pixels of each chunk, by its row and column."""
        return _blocks(self.data.chunks[2:])


def build_stack(
    observations: Sequence[tuple[date, OpenScene]],
    grid: Grid,
    follow_tiles: bool = True,
    block_size: int | None = None,
) -> Stack:
    """Stack scenes by day. Within a day, those on the grid's own pixels come first, then the newest.

    Without `follow_tiles`, blocks begin at the grid's corner, and so are the same for any scenes.
    """
    native = {id(opened) for _, opened in observations if grid.offset_in(opened.grid)}
    ordered = sorted(observations, key=lambda pair: (pair[1].scene.processed, pair[1].scene.id), reverse=True)
    ordered.sort(key=lambda pair: (pair[0], id(pair[1]) not in native))
    days, scenes = tuple(day for day, _ in ordered), [opened for _, opened in ordered]

    bands = tuple(dict.fromkeys(name for opened in scenes for name in opened.scene.used))
    flags = max((n for n, name in enumerate(FLAG_BANDS, 1) for s in scenes if name in s.files), default=0)
    dtype = _common_type(scenes)
    lead = next((opened for opened in scenes if follow_tiles and id(opened) in native), None)
    chunks = _chunks(grid, lead, block_size)
    blocks = _blocks(chunks)
    sources = tuple(
        Source.of(opened, dtype, grid, _place_on(grid, opened) if len(blocks) > 1 else grid.whole)
        for opened in scenes
    )
    reader = SceneReader(sources, bands + FLAG_BANDS[:flags], grid, dtype)
    graph, whole = Graph(), ((len(scenes),), (len(reader.bands),))
    shared = graph.share("reader", reader)
    calls = {(0, 0, *index): (SceneReader.read_block, shared, block) for index, block in blocks.items()}
    data = graph.array("stack", dtype, (*whole, *chunks), calls)
    resampled = tuple(opened.scene.id for opened in scenes if id(opened) not in native)
    plain = tuple(opened.scene for opened in scenes)
    return Stack(data, reader, grid, plain, days, bands, _decoding(plain, days, bands, dtype), resampled)


def corner_blocks(grid: Grid) -> dict[tuple[int, int], Block]:
    """Give the blocks of a stack that does not follow its files' tiles."""
    return grid.tiles(BLOCK_SIZE)


def _place_on(grid: Grid, opened: OpenScene) -> Block:
    """Find the pixels of a grid that a scene may reach, from its header, since Items state that unevenly.

    It is the whole grid in any doubt, and for a scene that misses it, which stackstac would drop.
    """
    own, whole = opened.grid, grid.outline
    if geo.parse_crs(grid.crs).is_geographic or geo.parse_crs(own.crs).is_geographic:
        return grid.whole
    if geo.same_crs(own.crs, grid.crs):
        return grid.block_around(own.outline).overlap(grid.whole) or grid.whole
    # Only the part near the grid is reprojected, since far from it the grid's CRS may not hold.
    step = whole.length / 128
    near = geo.reproject(whole.buffer(step, join_style="mitre").segmentize(step), grid.crs, own.crs)
    if not near.is_valid:
        return grid.whole
    shared = geo.reproject((near & own.outline).segmentize(near.length / 128), own.crs, grid.crs).buffer(step)
    return grid.block_around(shared) if (shared & whole).area else grid.whole


def _blocks(chunks: Chunks) -> dict[tuple[int, int], Block]:
    rows, columns = (np.cumsum([0, *sizes]).tolist() for sizes in chunks)
    return {
        (i, j): Block(top, left, bottom, right)
        for i, (top, bottom) in enumerate(pairwise(rows))
        for j, (left, right) in enumerate(pairwise(columns))
    }


def _common_type(scenes: Sequence[OpenScene]) -> np.dtype:
    stored = {opened.headers[band].dtype.name for opened in scenes for band in opened.scene.used}
    for name in ("uint16", "int16"):
        # An integer stack needs two spare numbers outside the valid range.
        spare = all(FILL[np.dtype(name)] < s.scene.valid[0] and s.scene.valid[1] < np.inf for s in scenes)
        if stored == {name} and spare:
            return np.dtype(name)
    return np.dtype("float32")


def _chunks(grid: Grid, lead: OpenScene | None, block_size: int | None) -> Chunks:
    """Size the blocks to begin where the source's tiles do, so that each tile is decoded once."""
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
