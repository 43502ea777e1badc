"""The lazy stack: stackstac lays out the Dask array, and our reader fills it with raw numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from math import ceil, floor

import dask
import dask.array as da
import numpy as np

from burnsev.core import geo
from burnsev.core.graphs import Graph
from burnsev.core.grid import Block, Grid
from burnsev.errors import redact
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.scene import FLAG_BANDS, Band, Scene
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.imagery.stack.scene_reader import FAILED, FILL, SceneReader, Source
from burnsev.kernels.observations import Decoding

BLOCK_SIZE = 512
# stackstac's work for each asset would be up to a third of the time of a fire with no more pixels than this.
SMALL_PIXELS = 400 * 400

Chunks = Sequence[tuple[int, ...]]  # The heights of the blocks, and their widths.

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
    reader = SceneReader(
        tuple(Source.of(opened, dtype, grid) for opened in scenes), bands + FLAG_BANDS[:flags], grid, dtype
    )
    chunks = _chunks(grid, lead, block_size)
    is_small = grid.height * grid.width <= SMALL_PIXELS and all(len(sizes) == 1 for sizes in chunks)
    # stackstac needs a code.
    places = None if is_small or not grid.crs.startswith("EPSG:") else _places(reader, scenes, chunks)
    graph, whole = Graph(), ((len(scenes),), (len(reader.bands),))
    shared = graph.share("reader", reader)
    calls = {
        (0, 0, *index): (SceneReader.read_block, shared, block, places and _reaching(places, block))
        for index, block in _blocks(chunks).items()
    }
    data = graph.array("stack", dtype, (*whole, *chunks), calls)
    resampled = tuple(opened.scene.id for opened in scenes if id(opened) not in native)
    plain = tuple(opened.scene for opened in scenes)
    return Stack(data, grid, plain, days, bands, _decoding(plain, days, bands, dtype), resampled)


def corner_blocks(grid: Grid) -> dict[tuple[int, int], Block]:
    """Give the blocks of a stack that does not follow its files' tiles."""
    return grid.tiles(BLOCK_SIZE)


def _places(reader: SceneReader, scenes: Sequence[OpenScene], chunks: Chunks) -> list[Block]:
    """Have stackstac lay the scenes out as Items, and give the pixels that each one reaches.

    Its own tasks would fill each chunk and then copy every band into it, so only its table of assets is used.
    """
    import stackstac

    grid, epsg = reader.grid, int(reader.grid.crs.removeprefix("EPSG:"))
    items = [
        {
            "id": opened.scene.id,
            "properties": {
                "datetime": opened.scene.time.isoformat(),
                "proj:epsg": epsg,
                "proj:bbox": _bounds_on(grid, opened),
            },
            "assets": {band: {"href": _href(opened, band)} for band in reader.bands},
        }
        for opened in scenes
    ]
    array = stackstac.stack(
        items,
        assets=list(reader.bands),
        epsg=epsg,
        resolution=(grid.transform.a, -grid.transform.e),
        bounds=grid.outline.bounds,
        snap_bounds=False,
        chunksize=(-1, -1, *chunks),
        dtype=reader.dtype,
        fill_value=reader.dtype.type(FILL[reader.dtype]),
        rescale=False,
        sortby_date=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        reader=dict,
    ).data
    (name,) = array.dask.dependencies[array.name]
    table = dask.get(array.dask, (name, 0, 0))
    spans = (window.toranges() for _, window in table[:, 0])
    return [
        Block(floor(top), floor(left), ceil(bottom), ceil(right)) for (top, bottom), (left, right) in spans
    ]


def _href(opened: OpenScene, band: str) -> str:
    """Give a band's address. stackstac wants one for a band that the scene lacks too."""
    return redact((opened.files.get(band) or opened.files[opened.scene.used[0]]).href)


def _reaching(places: Sequence[Block], block: Block) -> frozenset[int]:
    return frozenset(number for number, place in enumerate(places) if place.overlap(block))


def _bounds_on(grid: Grid, opened: OpenScene) -> geo.Bounds:
    """Give a scene's bounds in a grid's CRS, from its file's header, since Items state them unevenly.

    They are the grid's own for a scene that misses it, which stackstac would drop from the scenes' axis.
    """
    own, whole = opened.grid, grid.outline
    if geo.same_crs(own.crs, grid.crs):
        return (own.outline if (own.outline & whole).area else whole).bounds
    # Only the part near the grid is reprojected, since far from it the grid's CRS may not hold.
    step = whole.length / 128
    near = geo.reproject(whole.buffer(step, join_style="mitre").segmentize(step), grid.crs, own.crs)
    if not near.is_valid or geo.parse_crs(grid.crs).is_geographic or geo.parse_crs(own.crs).is_geographic:
        return whole.bounds
    shared = geo.reproject((near & own.outline).segmentize(near.length / 128), own.crs, grid.crs).buffer(step)
    return (shared if (shared & whole).area else whole).bounds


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
