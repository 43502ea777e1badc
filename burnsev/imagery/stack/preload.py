"""Reading for many small fires at once, so that a tile that they share is fetched and inflated once."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress

from burnsev.core.grid import Block, Grid
from burnsev.errors import BurnsevError
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.io import buffers
from burnsev.io.files import downloads
from burnsev.io.rasters import tiles
from burnsev.io.rasters.reader import Crop, within_coarser


class Allowance:
    """The bytes that batches may hold between them. One reads ahead as the last lets go of its own."""

    def __init__(self, size: int) -> None:
        self._size, self._held, self._changed = size, dict[object, int](), threading.Condition()
        self._freed = 0
        self.reading = threading.Lock()

    def take(self, batch: object, size: int) -> None:
        """Wait until there is room, or no other batch could make any."""
        with self._changed:
            self._changed.wait_for(
                lambda: sum(self._held.values()) + size <= self._size or self._held.keys() <= {batch}
            )
            self._held[batch] = self._held.get(batch, 0) + size

    def give_back(self, batch: object, size: int | None = None) -> None:
        """Return some of a batch's bytes, or all."""
        with self._changed:
            left = self._held.pop(batch, 0)
            self._freed += left if size is None else size
            if self._freed > self._size / 8:
                self._freed = 0
                buffers.trim()
            if size is not None and left > size:
                self._held[batch] = left - size
            self._changed.notify_all()


def preload(
    wanted: Sequence[tuple[OpenScene, Grid]],
    pool: Executor,
    make_room: Callable[[int], None] = lambda _: None,
    only_qa: bool = False,
) -> None:
    """Fill in each scene's `crops` for its grid. What cannot be read this way is left for the stack.

    `make_room` is told each scene's bytes before they are read.
    """
    by_scene, jobs = defaultdict(list), []
    for opened, grid in wanted:
        by_scene[tuple(opened.files.values())].append((opened, grid))
    for files, uses in by_scene.items():
        make_room(sum(crop_bytes(*use) for use in uses))
        jobs.append((downloads() if files[0].is_remote else pool).submit(_crop_scene, uses, only_qa))
    for job in jobs:
        job.result()


def crop_bytes(opened: OpenScene, grid: Grid) -> int:
    """Count the bytes of a scene's bands on a grid, roughly."""
    return grid.height * grid.width * sum(header.dtype.itemsize for header in opened.headers.values())


def _part(grid: Grid, source: Grid, ratio: int) -> Block | None:
    """Find the pixels of a file that a grid needs, if it is on the same pixels or on coarser ones.

    The grid's pixels are first divided by `ratio`, for a band that is finer than its scene.
    """
    grid = grid.divided(ratio) if ratio > 1 else grid
    if offset := grid.offset_in(source):
        return grid.whole.shifted(*offset).overlap(source.whole)
    return coarse[0] if (coarse := within_coarser(grid, source)) else None


def _crop_scene(uses: list[tuple[OpenScene, Grid]], only_qa: bool) -> None:
    first = uses[0][0]
    # The stack meets the same error again, and reports it for each fire.
    with suppress(BurnsevError):
        for name in first.files.keys() & {"qa"} if only_qa else first.files:
            header = first.headers[name]
            if not isinstance(header, tiles.TiledHeader):
                continue
            ratio = first.resolution_ratio(name)
            unread = ((opened, grid) for opened, grid in uses if name not in opened.crops)
            placed = [
                (opened, block) for opened, grid in unread if (block := _part(grid, header.grid, ratio))
            ]
            arrays = header.read(first.files[name], [block for _, block in placed], keep=False)
            for (opened, block), values in zip(placed, arrays, strict=True):
                opened.crops[name] = Crop(block, values)
            if name == "qa" and (rule := first.scene.qa_rule):
                uses = [
                    use
                    for use in uses
                    if name not in use[0].crops or qa_flags.shows_ground(rule, use[0].crops[name].values)
                ]
