"""A Dask graph with some arrays for each block near the fire."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from burnsev.core.graphs import Graph, Ref, chunk_of, listed_refs
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.stack.building import Stack
from burnsev.imagery.stack.scene_reader import failed_reads
from burnsev.io.spill import Spilled
from burnsev.kernels.observations import NO_DEM
from burnsev.methods.steps import scene_pictures
from burnsev.methods.steps.fire_and_ring import FireAndRing

Index = tuple[int, int]
Arrays = dict[str, np.ndarray]  # Each ends in the axes y and x.


class Sample(NamedTuple):
    """Every `step`th pixel of a block, from its row `top` and column `left`."""

    step: int
    top: int
    left: int
    values: np.ndarray

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, None, self.step), slice(self.left, None, self.step)


class Reading(NamedTuple):
    """A kernel's result for a block. `seen` counts the fire's pixels that each scene shows."""

    arrays: Arrays
    seen: np.ndarray
    samples: Mapping[str, Sample]


# It takes a block, its raw numbers, which pixels are inside the fire, and the ground's normals.
Kernel = Callable[[Block, np.ndarray, np.ndarray, np.ndarray], Reading]

# Up to this many pixels, a fire's arrays stay in memory.
_IN_MEMORY_PIXELS = 1 << 20


@dataclass(frozen=True)
class BlockResult:
    """A block's arrays, which may wait on disk, and what the block tells of each scene."""

    arrays: Spilled[Arrays]
    fire_pixels: int
    seen: np.ndarray  # For each scene, how many of the fire's pixels it shows.
    failed: np.ndarray  # For each scene, whether reading this block of it failed.
    samples: Spilled[dict[str, Sample]]  # `pictures`, and any of the kernel's.

    def __sizeof__(self) -> int:
        return self.arrays.nbytes + self.samples.nbytes


def no_data(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Make an array that has no values: NaN if it holds floats, and otherwise 0."""
    return np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 0, dtype)


def spill(values: dict[str, Any], zones: FireAndRing) -> Spilled[dict[str, Any]]:
    """Hold a block's values, which may go to disk if the fire's grid is large."""
    return Spilled(values, zones.grid.height * zones.grid.width > _IN_MEMORY_PIXELS)


@dataclass(frozen=True)
class Blocks:
    """A graph with a task for each of `blocks`. Tasks that are kept or become layers give a `BlockResult`."""

    graph: Graph
    blocks: dict[Index, Block]
    is_computed: bool = False

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        zones: FireAndRing,
        blocks: Mapping[Index, Block],
        arguments: Callable[[Index], Sequence[Any]] = lambda _: (),
        inputs: Sequence[Graph | da.Array] = (),
        shared: Sequence[Any] = (),
    ) -> "Blocks":
        """Make a task for each block.

        `function` takes a block, the zones, that block's `arguments`, which may refer to the `inputs`, and
        `shared`. The graph holds each of `shared` once, however many blocks there are.
        """
        graph = Graph(*inputs)
        first, *rest = (graph.share(f"shared-{n}", value) for n, value in enumerate((zones, *shared)))
        for index, block in blocks.items():
            graph.add("block", index, function, block, first, *arguments(index), *rest)
        return cls(graph, dict(blocks))

    @classmethod
    def raw(
        cls, stacks: Sequence[Stack], zones: FireAndRing, function: Callable[..., Any], *more: Any
    ) -> "Blocks":
        """Make a task for each block near the fire, from stacks that have the same blocks.

        `function` takes a block, the zones, each stack's raw numbers there, and `more`.
        """
        near = {index: block for index, block in stacks[0].blocks.items() if zones.is_near(block)}
        arrays = [stack.data for stack in stacks]
        return cls.of(function, zones, near, lambda i: (*(chunk_of(a, *i) for a in arrays), *more), arrays)

    @classmethod
    def run_kernel(
        cls, kernel: Kernel, stack: Stack, zones: FireAndRing, will_be_cropped: bool = False
    ) -> "Blocks":
        """Run a kernel on each block of a stack, and draw the scenes' pictures on the way."""
        rules = tuple(scene.qa_rule for scene in stack.scenes)
        draw = partial(scene_pictures.draw, decoding=stack.decoding, qa_rules=rules)
        step = scene_pictures.step_for(zones.grid, will_be_cropped)
        return cls.raw([stack], zones, _apply, kernel, stack.dem, draw, step)

    def map(
        self,
        function: Callable[..., Any],
        zones: FireAndRing,
        others: Sequence["Blocks"] = (),
        arguments: Callable[[Index], Sequence[Any]] = lambda _: (),
        shared: Sequence[Any] = (),
    ) -> "Blocks":
        """Make a task for each block that works on its result.

        `function` is as for `of`, but before the `arguments` it takes a list of the block's results here and
        in `others`.
        """
        sources = self, *others
        return self.of(
            function,
            zones,
            self.blocks,
            lambda index: (listed_refs(source.ref(index) for source in sources), *arguments(index)),
            [source.graph for source in sources],
            shared,
        )

    def ref(self, index: Index) -> Ref:
        """Refer to the result of a block's task."""
        return self.graph.ref("block", index)

    def gather(self) -> tuple[Any, ...]:
        """Run the tasks, and give their results in the order of `blocks`."""
        return self.graph.compute(map(self.ref, self.blocks))

    def computed(self) -> "Blocks":
        """Run the tasks and keep their results, so that several steps can use them with one reading."""
        if self.is_computed:
            return self
        return replace(self, graph=self.graph.persist(map(self.ref, self.blocks)), is_computed=True)

    def on(self, grid: Grid, present: Grid) -> "Blocks":
        """Keep the blocks that touch `grid`, and place them on it. It is aligned with the `present` grid."""
        top, left = grid.offset_in(present) or (0, 0)
        moved = {index: block.shifted(-top, -left) for index, block in self.blocks.items()}
        return replace(self, blocks={index: b for index, b in moved.items() if b.overlap(grid.whole)})


def _apply(
    block: Block,
    zones: FireAndRing,
    raw: np.ndarray,
    kernel: Kernel,
    dem: Dem | None,
    draw: Callable[[np.ndarray], np.ndarray],
    step: int,
) -> BlockResult:
    inside, top, left = zones.inside(block), -block.top % step, -block.left % step
    arrays, seen, samples = kernel(block, raw, inside, dem.normals(zones.grid[block]) if dem else NO_DEM)
    samples = {**samples, "pictures": Sample(step, top, left, draw(raw[..., top::step, left::step]))}
    return BlockResult(
        spill(arrays, zones), int(inside.sum()), seen, failed_reads(raw), spill(samples, zones)
    )
