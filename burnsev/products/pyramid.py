"""The Dask tasks that turn tiles of layers into COGs. A tile that is missing takes no room."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from burnsev.core.graphs import Graph, Ref, listed_refs
from burnsev.core.grid import TILE, Grid
from burnsev.io.spill import Spilled
from burnsev.io.storage import Store
from burnsev.products import cog
from burnsev.products.assets import palette

Index = tuple[int, int]


@dataclass(frozen=True)
class EncodedTile:
    """One tile of every COG, and its share of the next overview."""

    lengths: dict[str, int]
    data: dict[str, Spilled[bytes]]
    halves: Spilled[dict[str, np.ndarray]]

    def __sizeof__(self) -> int:
        return sum(self.lengths.values()) + self.halves.nbytes


@dataclass(frozen=True)
class Cogs:
    """The COGs of one product, which share a grid and a folder and are written together."""

    grid: Grid
    store: Store
    specs: dict[str, cog.CogSpec]

    def encode(self, layers: Mapping[str, np.ndarray]) -> EncodedTile:
        """Compress one tile of every COG. `visual` is drawn from `severity`, unless it is given."""
        if "visual" in self.specs and "visual" not in layers:
            colours = palette(self.specs["visual"].colours)
            layers = {**layers, "visual": colours.take(layers["severity"], axis=0)}
        has_overviews = max(self.grid.shape) > TILE
        data = {key: spec.encode(layers[key]) for key, spec in self.specs.items()}
        halves = {key: cog.halve(layers[key]) for key in self.specs if has_overviews}
        return EncodedTile(
            {key: len(tile) for key, tile in data.items()},
            {key: Spilled(tile, has_overviews) for key, tile in data.items()},
            Spilled(halves, has_overviews),
        )

    def add_to(self, graph: Graph, tiles: dict[Index, Ref]) -> Any:
        """Add the tasks that make the overviews and write the files, and give what to wait for.

        Each of `tiles` gives an `EncodedTile`, or None.
        """
        shared, levels = graph.share("cogs", self), [tiles]
        for height, width in cog.level_shapes(self.grid)[1:]:
            below, level = levels[-1], {}
            for row, column in sorted({(row // 2, column // 2) for row, column in below}):
                quarters = listed_refs(
                    below.get((2 * row + i, 2 * column + j)) for i in (0, 1) for j in (0, 1)
                )
                shape = min(TILE, height - row * TILE), min(TILE, width - column * TILE)
                level[row, column] = graph.add(
                    "overview", (len(levels), row, column), _overview, shared, shape, quarters
                )
            levels.append(level)
        indices = graph.share("indices", [list(level) for level in levels])
        pyramid = listed_refs(listed_refs(level.values()) for level in levels)
        written = [graph.add("cog", (key,), _write, shared, key, indices, pyramid) for key in self.specs]
        return listed_refs(written or tiles.values())


def _overview(cogs: Cogs, shape: tuple[int, int], quarters: list[EncodedTile | None]) -> EncodedTile | None:
    layers: dict[str, np.ndarray] = {}
    for number, quarter in enumerate(quarters):
        top, left = (TILE // 2 * step for step in divmod(number, 2))
        for key, half in quarter.halves.load().items() if quarter else ():
            if key not in layers:
                layers[key] = np.full(
                    (*shape, *half.shape[2:]), cogs.specs[key].asset.nodata or 0, half.dtype
                )
            layers[key][top : top + half.shape[0], left : left + half.shape[1]] = half
    return cogs.encode(layers) if layers else None


def _write(cogs: Cogs, key: str, indices: list[list[Index]], pyramid: list[list[EncodedTile | None]]) -> None:
    levels = []
    for (height, width), present, tiles in zip(cog.level_shapes(cogs.grid), indices, pyramid, strict=True):
        across = -(-width // TILE)
        levels.append([cog.MISSING] * (across * -(-height // TILE)))
        for (row, column), tile in zip(present, tiles, strict=True):
            if tile:
                levels[-1][row * across + column] = cog.Tile(tile.lengths[key], tile.data[key].load)
    spec = cogs.specs[key]
    cogs.store.write(spec.asset.file, cog.assemble(spec, levels))
