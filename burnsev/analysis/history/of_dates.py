"""The history of burn dates, with the fire regime as Chuvieco et al. (2018) map it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import shapely
from affine import Affine

from burnsev.analysis.history.findings import History
from burnsev.analysis.history.pixels import OF_DATES, Burns, write_layers
from burnsev.core import geo
from burnsev.core.grid import TILE, Block, Grid
from burnsev.errors import InputError, listed
from burnsev.fires.burn_dates import BurnedPixels, Patch, find_patches
from burnsev.fires.feeds import Query
from burnsev.fires.fire import FireList
from burnsev.fires.patches import fit_sizes
from burnsev.fires.sources import read_burn_dates
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.products import cog, zarr
from burnsev.products.assets import Asset

THRESHOLD_HA = 107
REGIME = (
    Asset.layer("mean_annual_ha", "Mean annual burned area, ha"),
    Asset.layer("variability", "Variability of the annual burned area: its deviation over its mean"),
    Asset.layer("patch_density", "Patches a year in 1,000 km²"),
    Asset.layer("patch_slope", "Slope β of the patches' sizes"),
    Asset.layer("patch_shape", "Mean shape index of the patches"),
    Asset.layer("patch_shape_paper", "Mean shape index, as the paper words it"),
)
_EPOCH = date(1970, 1, 1).toordinal()


def _years(days: np.ndarray) -> np.ndarray:
    return (days - _EPOCH).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970


def _with_files(sources: Sequence[str]) -> list[str]:
    """Put FireCCI's files of dates in place of their folder, and leave out its other layers."""
    files = []
    for source in sources:
        files += sorted(map(str, Path(source).glob("**/*ESACCI*-JD*.tif"))) or [source]
    return [file for file in files if "ESACCI" not in net.base_name(file) or "-JD" in file] or files


def history_of_dates(
    sources: Sequence[str], years: Collection[int] | None, out: Store, cell_degrees: float
) -> History:
    """Write the layers of the rasters' history and the maps of their regime, and give its tables."""
    if not 0.01 <= cell_degrees <= 10:
        raise InputError(f"`cell` is {cell_degrees:g}", "Give degrees, from 0.01 to 10.")
    problems = FireList()
    by_grid = read_burn_dates(_with_files(sources), Query(), None, problems, None, undated_ok=True)
    if problems.rejected and not by_grid:
        raise InputError(problems.rejected[0].cause, problems.rejected[0].remedy)
    if len(by_grid) != 1 or not by_grid[0].is_dated:
        raise InputError(
            "The burn dates lie on different pixels, or have no year",
            "Give one product, with its files' own names.",
        )
    months = Counter(year for year, _ in by_grid[0].months if years is None or year in years)
    burned = _within(by_grid[0], months)
    if not len(burned.days):
        raise InputError("Nothing burned in those years", "Check `years`.")
    rows, columns = burned.rows, burned.columns
    corner = min(int(rows.min()), 0), min(int(columns.min()), 0)
    grid = burned.grid[
        Block(
            *corner,
            max(int(rows.max()) + 1, burned.grid.height),
            max(int(columns.max()) + 1, burned.grid.width),
        )
    ]
    events = np.array([rows - corner[0], columns - corner[1], burned.days])
    keys = events[0] // TILE * (grid.width // TILE + 1) + events[1] // TILE
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    tiles = {(int(events[0, g[0]]) // TILE, int(events[1, g[0]]) // TILE): events[:, g] for g in groups}
    written = write_layers(out, grid, OF_DATES, (), max(months), _follow, tiles)

    hectares = np.empty(len(keys))
    hectares[order] = np.concatenate(written.findings)
    yearly = np.bincount(_years(burned.days) - min(months), hectares, max(months) - min(months) + 1)
    table = [
        {"year": y, "burned_ha": round(float(yearly[y - min(months)]), 3), "is_whole": months[y] == 12}
        for y in sorted(months)
    ]
    history = History(
        "burn dates",
        written,
        table,
        warnings=[*problems.notes, *map(str, problems.rejected)],
        errors=list(problems.rejected),
    )
    if repeats := _repeats(burned):
        history.warnings.append(
            f"{repeats:,} times, a pixel has two dates within a month. Both count, but may be one fire."
        )
    whole = [year for year in sorted(months) if months[year] == 12]
    if partial := sorted(months.keys() - set(whole)):
        history.warnings.append(
            f"Months are missing in {listed(partial, 10)}, so means and trends leave those years out."
        )
    if whole:
        _add_regime(
            history,
            _within(burned, whole),
            hectares[np.isin(_years(burned.days), whole)],
            whole,
            out,
            cell_degrees,
        )
    return history


def _repeats(burned: BurnedPixels) -> int:
    """Count the burns that follow another of the same pixel within 30 days."""
    order = np.lexsort((burned.days, burned.columns, burned.rows))
    rows, columns, days = (np.diff(values[order]) for values in (burned.rows, burned.columns, burned.days))
    return int(np.count_nonzero((rows == 0) & (columns == 0) & (days <= 30)))


def _within(burned: BurnedPixels, years: Collection[int]) -> BurnedPixels:
    kept = np.isin(_years(burned.days), list(years))
    return replace(
        burned, rows=burned.rows[kept], columns=burned.columns[kept], days=burned.days[kept], lags=None
    )


def _follow(tile: Grid, events: np.ndarray) -> tuple[Burns, np.ndarray]:
    burns, pixels, days = Burns(tile.shape), events[0] % TILE * tile.width + events[1] % TILE, events[2]
    waiting = np.lexsort((days, pixels))
    while len(waiting):  # Each pixel's earliest burn, then its next, and so on.
        is_first = np.append(True, np.diff(pixels[waiting]) > 0)
        now, waiting = waiting[is_first], waiting[~is_first]
        burns.add(pixels[now], days[now], _years(days[now]))
    return burns, tile.pixel_areas_ha().ravel()[pixels]


def _add_regime(
    history: History, burned: BurnedPixels, hectares: np.ndarray, years: list[int], out: Store, degrees: float
) -> None:
    """Sum the whole years on cells of so many degrees, and write each map."""
    grid, places = history.written.grid, burned.as_hotspots()
    longitude, latitude = places.longitude, places.latitude
    if grid.has_footprint or not len(hectares):
        footprint = grid.footprint
    else:  # The whole cells around what burned.
        west, south = np.floor(np.array([longitude.min(), latitude.min()]) / degrees) * degrees
        east, north = np.ceil(np.array([longitude.max(), latitude.max()]) / degrees) * degrees
        footprint = shapely.box(west, south, east, north)
    reach = shapely.box(*np.clip(np.nan_to_num(footprint.bounds), (-180, -90) * 2, (180, 90) * 2))
    cells = Grid(geo.WGS84, Affine.scale(degrees, -degrees), 1, 1).covering(reach)

    def cell_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        columns, rows = np.floor(~cells.transform @ (x, y)).astype(int)
        return np.ravel_multi_index((rows, columns), cells.shape, "clip")

    size = cells.height * cells.width
    yearly = np.zeros((len(years), size))
    np.add.at(yearly, (np.searchsorted(years, _years(burned.days)), cell_of(longitude, latitude)), hectares)
    maps = {asset.key: np.full(size, np.nan) for asset in REGIME}
    maps["mean_annual_ha"], maps["patch_density"][:] = yearly.mean(axis=0), 0
    did_burn = maps["mean_annual_ha"] > 0
    if len(years) > 1:
        maps["variability"][did_burn] = (
            yearly.std(axis=0, ddof=1)[did_burn] / maps["mean_annual_ha"][did_burn]
        )
    patches = [patch for patch in find_patches([burned]) if patch.fire.area_ha >= 0.995 * THRESHOLD_HA]
    by_cell: dict[int, list[Patch]] = defaultdict(list)
    for patch in patches:
        by_cell[int(cell_of(*np.array(geo.centre(patch.fire.geometry))))].append(patch)
    for cell, own in by_cell.items():
        covered = cells[Block(0, 0, 1, 1).shifted(*divmod(cell, cells.width))].outline & footprint
        maps["patch_density"][cell] = len(own) / len(years) / (geo.area_ha(covered) / 100_000 or np.nan)
        maps["patch_slope"][cell] = fit.beta if (fit := fit_sizes(own, THRESHOLD_HA)) else np.nan
        maps["patch_shape"][cell] = np.mean([patch.shape_index for patch in own])
        maps["patch_shape_paper"][cell] = np.mean([patch.paper_shape_index for patch in own])

    layers = {key: values.astype(np.float32).reshape(cells.shape) for key, values in maps.items()}
    for asset in REGIME:
        out.write(asset.file, cog.from_pixels(cog.CogSpec(asset, cells), layers[asset.key]))
    for index, block in cells.tiles(TILE).items():
        zarr.write_chunks(
            out / "regime.zarr", cells, index, {key: v[block.slices] for key, v in layers.items()}
        )
    zarr.write_metadata(out / "regime.zarr", cells, None, REGIME, {"title": "Fire regime"})
    totals, fit = yearly.sum(axis=1), fit_sizes(patches, THRESHOLD_HA)
    history.cells = {asset.title: layers[asset.key] for asset in REGIME[:-1]}
    history.figures = {
        "mean_annual_ha": round(float(totals.mean()), 3),
        "variability": round(float(totals.std(ddof=1) / totals.mean()), 4)
        if len(years) > 1 and totals.any()
        else None,
        "patches": len(patches),
        "beta": fit and round(fit.beta, 3),
        "cell_degrees": degrees,
    }
