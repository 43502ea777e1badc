"""The one pass over the imagery: a Dask graph with a composite for each block near the fire."""

import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from burnsev import scheduling
from burnsev.imagery.grid import Block, Grid
from burnsev.imagery.scene_reader import failed_reads
from burnsev.imagery.stack import Stack
from burnsev.kernels.composite import Composites, composite
from burnsev.methods.composite.end_date import BURN_STEP
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.composite.zones import Zones
from burnsev.parking import Parked

Key = tuple[Any, ...]

# Up to this many pixels, a fire's composites stay in memory.
_IN_MEMORY_PIXELS = 1 << 20


@dataclass(frozen=True)
class BlockComposite:
    fire_pixels: int
    composites: Parked[Composites]
    failed: np.ndarray  # For each scene, whether reading this block of it failed.

    def __sizeof__(self) -> int:
        return self.composites.nbytes


@dataclass(frozen=True)
class CompositeBlocks:
    """Each key of `blocks` computes to a `BlockComposite`."""

    name: str
    graph: HighLevelGraph
    blocks: dict[Key, Block]

    def delayed(self, key: Key) -> Delayed:
        return Delayed(key, self.graph, layer=self.name)

    def computed(self) -> "CompositeBlocks":
        """The same blocks, worked out now and kept, so that two steps can use them with one reading."""
        kept = scheduling.persist(*map(self.delayed, self.blocks))
        tasks = {key: task for block in kept for key, task in block.dask.items()}
        return CompositeBlocks(self.name, HighLevelGraph({self.name: tasks}, {self.name: set()}), self.blocks)

    def on(self, grid: Grid, present: Grid) -> "CompositeBlocks":
        """The blocks that touch `grid`, placed on it. It shares its pixels with the `present` grid."""
        top, left = grid.offset_in(present) or (0, 0)
        moved = {key: block.shifted(-top, -left) for key, block in self.blocks.items()}
        return CompositeBlocks(
            self.name, self.graph, {key: b for key, b in moved.items() if b.overlap(grid.whole)}
        )


def composite_blocks(
    stack: Stack, pre_days: int, zones: Zones, settings: CompositeSettings, end_is_known: bool
) -> CompositeBlocks:
    name = f"composite-{uuid.uuid4().hex}"
    kernel = partial(
        composite,
        decoding=stack.decoding,
        pre_days=pre_days,
        mean=settings.statistic == "mean",
        shadow_looks=settings.shadow_looks,
        # An estimated end can miss a small, late run of the fire.
        late_drop=np.inf if end_is_known else BURN_STEP,
    )
    on_disk = stack.grid.height * stack.grid.width > _IN_MEMORY_PIXELS
    shared = f"zones-{name}"
    tasks: dict[Any, Any] = {shared: DataNode(shared, zones)}
    blocks = {}
    for index, block in stack.blocks.items():
        if zones.is_near(block):
            key = (name, *index)
            tasks[key] = Task(
                key, _composite, kernel, TaskRef(stack.key(index)), block, TaskRef(shared), on_disk
            )
            blocks[key] = block
    inputs: list[Any] = [stack.data]
    return CompositeBlocks(name, HighLevelGraph.from_collections(name, tasks, inputs), blocks)


def _composite(
    kernel: "partial[Composites]", raw: np.ndarray, block: Block, zones: Zones, on_disk: bool
) -> BlockComposite:
    inside = zones.inside(block)
    return BlockComposite(int(inside.sum()), Parked(kernel(raw, inside=inside), on_disk), failed_reads(raw))
