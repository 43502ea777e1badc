"""The pattern of one fire's severity, with the rules of Buonanduci et al. (2023) as defaults."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.errors import InputError, listed
from burnsev.imagery.ancillary.dem import cell_size_m
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.rasters.user_band import Band, is_raster
from burnsev.kernels import landscape as kernels
from burnsev.pipeline.masks import read_mask
from burnsev.products import cog
from burnsev.products.assets import Asset
from burnsev.products.class_maps import UNSEEN, WATER, ClassMap

MAX_PIXELS = 60_000_000
_UNBURNED, _HIGH = 1, 4
_DISTANCE = Asset.layer("seed_distance", "Metres from high severity to a possible seed source")


@dataclass(frozen=True)
class Rules:
    """What counts as high severity, as a patch, as its core and as forest."""

    high: str | None = None  # Codes or names of classes, with commas between.
    neighbours: int = 8
    core_m: float = 150
    step_m: float | None = None  # By default, one pixel.
    forest: str | None = None
    forest_codes: str | None = None

    def __post_init__(self) -> None:
        if (
            self.neighbours not in (4, 8)
            or not self.core_m >= 0
            or not (self.step_m is None or self.step_m >= 1)
        ):
            raise InputError(
                "A rule is out of range", "Give `neighbours` 4 or 8, `core` from 0, and `step` from 1."
            )
        if self.forest_codes and not is_raster(self.forest or ""):
            raise InputError("`forest_codes` are those of a raster", "Give that as `forest`.")


@dataclass(frozen=True)
class Landscape:
    """A fire's figures, and each high-severity pixel's distance to seed."""

    figures: dict[str, float | None]
    grid: Grid
    distances: np.ndarray
    notes: list[str] = field(default_factory=list)

    def layer(self) -> Iterator[bytes]:
        """Give the distances as the bytes of a COG."""
        return cog.from_pixels(cog.CogSpec(_DISTANCE, self.grid), self.distances)


def landscape(classes: ClassMap, rules: Rules) -> Landscape:
    """Measure the patches of high severity, their cores and their decay, and the unburned refuges."""
    grid, notes = classes.grid, list[str]()
    if math.prod(grid.shape) > MAX_PIXELS:
        raise InputError(f"{classes.name} has over {MAX_PIXELS:,} pixels", "Cut it to one fire.")
    codes, hectares = classes.whole(), grid.pixel_areas_ha().astype(np.float32)
    chosen = _high_codes(classes, rules.high)
    high = np.isin(codes, chosen)
    forest = _forest(rules, grid) if rules.forest else np.ones(grid.shape, bool)
    seeds, severe = forest & ~high & (codes != WATER.value), high & forest
    if rules.forest and not seeds.any():
        raise InputError(
            f"{rules.forest} shows no forest that survived at {classes.name}", "Check it, and its codes."
        )
    size = cell_size_m(grid)
    distances = kernels.distance_to(seeds, size, not rules.forest)
    distances[~severe] = np.nan
    own, areas = distances[severe], hectares[severe].astype(float)
    patches = kernels.patch_areas(high, hectares[high], rules.neighbours)
    unburned = np.isin(
        codes, [code for code, four in classes.in_four.items() if four == _UNBURNED and code not in chosen]
    )
    refuges = kernels.patch_areas(unburned, hectares[unburned], rules.neighbours)
    figures = {
        "high_ha": float(patches.sum()),
        "patches": len(patches),
        "patches_over_1_ha": int((patches >= 0.999).sum()),
        "mean_patch_ha": float(patches.mean()) if len(patches) else None,
        "weighted_mean_patch_ha": float(np.square(patches).sum() / patches.sum()) if len(patches) else None,
        "largest_patch_ha": float(patches.max(initial=0)),
        "core_ha": float(areas[own > rules.core_m + 1e-3].sum()),
        "sdc": kernels.decay_coefficient(*kernels.decay_curve(own, areas, rules.step_m or min(size)))
        if len(own)
        else None,
        "mean_seed_distance_m": float(np.average(own, weights=areas)) if len(own) else None,
        "refuges": len(refuges),
        "refuge_ha": float(refuges.sum()),
    }
    if rules.high and not classes.is_named:  # The user has just overruled the guess at its codes.
        figures |= dict.fromkeys(("refuges", "refuge_ha"))
        notes.append("Refuges are counted only if `codes` says which class is unburned.")
    else:
        notes += classes.notes
    if unseen := float(hectares[codes == UNSEEN.value].sum()):
        notes.append(
            f"{unseen:,.1f} ha were not seen. They count as seed sources, so patches and cores may be too "
            "small."
        )
    return Landscape(figures, grid, distances, notes)


def _high_codes(classes: ClassMap, text: str | None) -> list[int]:
    known = {key: each.value for each in classes.categories for key in (str(each.value), each.name)}
    if text:
        parts = [part.strip().lower().replace("-", "_") for part in text.split(",")]
        if unknown := [part for part in parts if part not in known]:
            raise InputError(
                f"{classes.name} has no class {listed(unknown)}",
                f"Give `high` some of {listed(list(known), 30)}.",
            )
        return [known[part] for part in parts]
    high = [code for code, four in classes.in_four.items() if four == _HIGH]
    if not high or not (classes.is_named or np.isin(classes.whole(), high).any()):
        raise InputError(
            f"Nothing says which code of {classes.name} is high severity", "Give it, as in `high=2`."
        )
    return high


def _forest(rules: Rules, grid: Grid) -> np.ndarray:
    location = net.absolute(str(rules.forest))
    if not is_raster(location):
        return grid.mask(geo.project(read_mask(location, Access()), grid.crs))
    codes = [part.strip() for part in rules.forest_codes.split(",")] if rules.forest_codes else []
    if not all(map(str.isdecimal, codes)):
        raise InputError(f"Cannot read `forest_codes` {rules.forest_codes}", "Write them as 41,42,43.")
    band, forest = Band.open(location, None, "`forest`", ()), np.empty(grid.shape, bool)
    for block in grid.tiles(1024).values():
        values = band.read(grid[block], 0)
        if not codes and (values > 1).any() and len(np.unique(values[values > 0])) > 1:
            raise InputError(f"{band.name} has several codes", "Say which are forest, with `forest_codes`.")
        forest[block.slices] = np.isin(values, list(map(int, codes))) if codes else values > 0
    return forest
