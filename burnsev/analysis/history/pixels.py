"""Each pixel's history of burns, and the writing of it as COGs and a Zarr, a tile at a time."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from burnsev.core.classes import Category
from burnsev.core.graphs import Graph, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.io.storage import Store
from burnsev.products import cog, zarr
from burnsev.products.assets import Asset
from burnsev.products.pictures import Preview
from burnsev.products.pyramid import Cogs, EncodedTile, Index

OF_DATES = (
    Asset.layer("times_burned", "Times burned", "uint16", None),
    Asset.layer("years_since_fire", "Years since the last fire"),
    Asset.layer("mean_interval", "Mean years between fires"),
)
OF_SEVERITY = (
    Asset.layer("mean_dnbr", "Mean dNBR of the fires"),
    Asset.layer("highest_dnbr", "Highest dNBR of the fires"),
    Asset.layer("highest_severity", "Highest severity class", "uint8", 0),
)
ZARR = "history.zarr"
_DAYS_A_YEAR = 365.2425


class Burns:
    """The burns of a tile's pixels so far. They are added in order of time, and pixels are flat positions."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, size = shape, shape[0] * shape[1]
        self.count, self._valued = np.zeros(size, np.uint16), np.zeros(size, np.uint16)
        self._first, self._last, self.last_year = (np.zeros(size, np.int32) for _ in range(3))
        self._sum, self._highest = np.zeros(size, np.float32), np.full(size, np.nan, np.float32)
        self.last_class, self._worst = np.zeros(size, np.uint8), np.zeros(size, np.uint8)

    def add(self, pixels: np.ndarray, days: Any, years: Any) -> None:
        """Note one burn of each of `pixels`, on these ordinal days of these years."""
        self._first[pixels] = np.where(self.count[pixels] > 0, self._first[pixels], days)
        self._last[pixels], self.last_year[pixels] = days, years
        self.count[pixels] += 1

    def add_severity(self, pixels: np.ndarray, classes: np.ndarray, dnbr: np.ndarray) -> None:
        """Note how badly `pixels` burned that time. 0 and NaN stand for not seen."""
        self.last_class[pixels], self._worst[pixels] = classes, np.maximum(self._worst[pixels], classes)
        self._sum[pixels] += np.nan_to_num(dnbr)
        self._valued[pixels] += np.isfinite(dnbr)
        self._highest[pixels] = np.fmax(self._highest[pixels], dnbr)

    def layers(self, year: int) -> dict[str, np.ndarray]:
        """Give the layers as they stand in `year`."""
        with np.errstate(invalid="ignore", divide="ignore"):
            floats = {
                "years_since_fire": np.where(self.count > 0, year - self.last_year, np.nan),
                "mean_interval": np.where(
                    self.count > 1, (self._last - self._first) / (self.count - 1.0), np.nan
                )
                / _DAYS_A_YEAR,
                "mean_dnbr": self._sum / self._valued,
                "highest_dnbr": self._highest,
            }
        layers: dict[str, np.ndarray] = {key: values.astype(np.float32) for key, values in floats.items()}
        layers |= {"times_burned": self.count, "highest_severity": self._worst}
        return {key: values.reshape(self.shape) for key, values in layers.items()}


# From a tile's grid and what burned there, to its burns and any findings.
Follow = Callable[[Grid, Any], tuple[Burns, Any]]


@dataclass(frozen=True)
class Written:
    """What was gathered while the layers were written."""

    grid: Grid
    assets: tuple[Asset, ...]
    regions: list[
        tuple[Grid, dict[str, np.ndarray]]
    ]  # The ground of each map of the report, and its preview.
    times_ha: np.ndarray  # By how often the ground burned.
    findings: list[Any]


def write_layers(
    out: Store,
    grid: Grid,
    assets: tuple[Asset, ...],
    categories: tuple[Category, ...],
    year: int,
    follow: Follow,
    tiles: Mapping[Index, Any],
    regions: Sequence[Block] = (),
) -> Written:
    """Follow each of `tiles` through the years, on Dask, and write the layers as they stand in `year`.

    The report gets a map of each of the `regions`, or else one of the whole grid.
    """
    specs = {a.key: cog.CogSpec(a, grid, categories if a.key == "highest_severity" else ()) for a in assets}
    cogs, graph = Cogs(grid, out, specs), Graph()
    previews = {block: Preview(grid[block], tuple(specs)) for block in regions or [grid.whole]}
    shared = graph.share("history", (cogs, follow, year, previews))
    done = {
        index: graph.add(
            "tile", index, _tile, shared, index, graph.share(f"burns-{index[0]}-{index[1]}", burned)
        )
        for index, burned in tiles.items()
    }
    encoded, notes = (
        {i: graph.add(name, i, operator.getitem, ref, n) for i, ref in done.items()}
        for n, name in enumerate(("encoded", "note"))
    )
    last = graph.add("all", (), _first, listed_refs(notes.values()), cogs.add_to(graph, encoded))
    pieces, times, findings = zip(*graph.compute([last])[0], strict=True)
    zarr.write_metadata(out / ZARR, grid, None, assets, {"title": f"Fire history to {year}"})
    times_ha = np.zeros(max(map(len, times)))
    for part in times:
        times_ha[: len(part)] += part
    joined = [
        (each.grid, each.joined(own[block] for own in pieces if block in own))
        for block, each in previews.items()
    ]
    return Written(grid, assets, joined, times_ha, list(findings))


def _first(notes: Sequence[Any], _written: Any) -> Sequence[Any]:
    return notes


def _tile(
    shared: tuple[Cogs, Follow, int, dict[Block, Preview]], index: Index, burned: Any
) -> tuple[EncodedTile, tuple[dict[Block, Any], np.ndarray, Any]]:
    cogs, follow, year, previews = shared
    block = cogs.grid.tile(index, TILE)
    burns, findings = follow(cogs.grid[block], burned)
    layers = {key: values for key, values in burns.layers(year).items() if key in cogs.specs}
    zarr.write_chunks(cogs.store / ZARR, cogs.grid, index, layers)
    times = np.bincount(burns.count, cogs.grid[block].pixel_areas_ha().ravel())
    pieces = {
        region: preview.piece(
            part.shifted(-region.top, -region.left),
            {key: own[part.within(block)] for key, own in layers.items()},
        )
        for region, preview in previews.items()
        if (part := region.overlap(block))
    }
    return cogs.encode(layers), (pieces, times, findings)
