"""Reading for many small fires at once, so that a tile that they share is fetched and inflated once."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress

from burnsev.core.grid import Block, Grid
from burnsev.errors import BurnsevError
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.io.files import downloads
from burnsev.io.rasters import tiles
from burnsev.io.rasters.reader import Crop, within_coarser


def preload(wanted: Sequence[tuple[OpenScene, Grid]], pool: Executor) -> None:
    """Fill in each scene's `crops` for its grid. What cannot be read this way is left for the stack."""
    by_scene = defaultdict(list)
    for opened, grid in wanted:
        by_scene[tuple(opened.files.values())].append((opened, grid))
    jobs = [
        (downloads() if files[0].is_remote else pool).submit(_crop_scene, uses)
        for files, uses in by_scene.items()
    ]
    for job in jobs:
        job.result()


def _part(grid: Grid, source: Grid, ratio: int) -> Block | None:
    """Find the pixels of a file that a grid needs, if it is on the same pixels or on coarser ones.

    The grid's pixels are first divided by `ratio`, for a band that is finer than its scene.
    """
    grid = grid.divided(ratio) if ratio > 1 else grid
    if offset := grid.offset_in(source):
        return grid.whole.shifted(*offset).overlap(source.whole)
    return coarse[0] if (coarse := within_coarser(grid, source)) else None


def _crop_scene(uses: list[tuple[OpenScene, Grid]]) -> None:
    first = uses[0][0]
    # The stack meets the same error again, and reports it for each fire.
    with suppress(BurnsevError):
        for name in first.files:
            header = first.headers[name]
            if not isinstance(header, tiles.TiledHeader):
                continue
            ratio = first.resolution_ratio(name)
            placed = [(opened, block) for opened, grid in uses if (block := _part(grid, header.grid, ratio))]
            arrays = header.read(first.files[name], [block for _, block in placed], keep=False)
            for (opened, block), values in zip(placed, arrays, strict=True):
                opened.crops[name] = Crop(block, values)
            if name == "qa" and (rule := first.scene.qa_rule):
                uses = [
                    use
                    for use in uses
                    if name not in use[0].crops or qa_flags.shows_ground(rule, use[0].crops[name].values)
                ]
