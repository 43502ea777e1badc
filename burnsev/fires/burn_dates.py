"""Burn-date rasters (MCD64A1, VNP64A1, our own and any other) as patches, and so as a source of fires."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.core.grid import Block, Grid
from burnsev.errors import NoImageryError, UnreadableError, listed
from burnsev.fires.fire import Fire, FireList, place_name
from burnsev.fires.hotspots import Hotspots, as_date
from burnsev.fires.perimeters import with_unique_ids
from burnsev.imagery.ancillary import burn_rasters
from burnsev.imagery.ancillary.burn_rasters import days_since
from burnsev.imagery.scene import Scene
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.sensors import modis
from burnsev.io.access import Access
from burnsev.io.files import File, unreadable
from burnsev.io.rasters import reader
from burnsev.kernels.linking import PATCH_GAP_DAYS, link_pixels
from burnsev.kernels.patches import paper_shape_index, shape_index

PRODUCT = modis.PRODUCTS["64A1"]

_UNMAPPED = -1
_READ_SIZE = 2400


@dataclass(frozen=True)
class BurnedPixels:
    """Burned pixels that are aligned with `grid`, and may lie beyond its edges. Days are ordinals."""

    grid: Grid
    rows: np.ndarray
    columns: np.ndarray
    days: np.ndarray
    lags: np.ndarray | None = None  # By how many days each may have burned earlier.
    is_dated: bool = True  # If not, the days are of a year that only stands in.
    months: frozenset[tuple[int, int]] = frozenset()  # The years and months that the rasters cover.

    def as_hotspots(self) -> Hotspots:
        """Give each pixel's centre as a detection on its burn date, with no size or time of day."""
        x, y = self.grid.transform @ (self.columns + 0.5, self.rows + 0.5)
        longitude, latitude = geo.transformer(self.grid.crs, geo.WGS84).transform(x, y)
        zeros = np.zeros(len(self.days))
        return Hotspots(longitude, latitude, self.days, zeros, zeros, zeros.astype(bool))


def search_months(catalog: Catalog, bbox: geo.Bounds, window: DateRange) -> list[Scene]:
    """Find the MCD64A1 granules of each month that `window` touches. Finding none is an error."""
    area = geo.wrapped(geo.box(bbox))
    if scenes := catalog.search(area, _whole_months(window), "modis", PRODUCT.code):
        return scenes
    raise NoImageryError(
        f"{catalog.name} has no MCD64A1 for {window} there, which does not mean that nothing burned",
        "It appears two or three months late. For dates from August 2025 on, try `catalog=nasa-lpcloud`.",
    )


def read_burned(
    scenes: Sequence[Scene], access: Access, window: DateRange | None, found: FireList
) -> list[BurnedPixels]:
    """Read the scenes' burned pixels, as one entry for each set of aligned grids.

    Unreadable scenes and holes in the record are added to `found`.
    """
    pieces: dict[Grid, list[np.ndarray]] = defaultdict(list)
    months: dict[str, list[date]] = defaultdict(list)
    covered: set[tuple[int, int]] = set()
    # VIIRS's burn dates serve where MODIS's are lacking. Together they would count each pixel twice.
    of_modis = {(scene.tile, scene.time) for scene in scenes if not modis.is_viirs(scene.platform)}
    scenes = [s for s in scenes if not (modis.is_viirs(s.platform) and (s.tile, s.time) in of_modis)]
    if of_viirs := sorted({f"{scene.time:%Y-%m}" for scene in scenes if modis.is_viirs(scene.platform)}):
        found.notes.append(f"The burn dates of {listed(of_viirs, 12)} are VIIRS's.")
    for scene in sorted(scenes, key=lambda scene: scene.id):
        try:
            band = scene.bands["burn_date"]
            grid = reader.header(File.at(band.href, access), band.index).grid
            aligned = next((known for known in pieces if grid.offset_in(known)), grid)
            top, left = grid.offset_in(aligned) or (0, 0)
            parts = [_read_block(scene, access, grid, block) for block in grid.tiles(_READ_SIZE).values()]
            pieces[aligned] += [part + np.array([[top], [left], [0], [0]]) for part in parts]
            is_monthly = scene.product == burn_rasters.MONTHLY
            covered |= {(scene.time.year, n) for n in ([scene.time.month] if is_monthly else range(1, 13))}
            if is_monthly:
                months[scene.tile].append(scene.time.date())
        except UnreadableError as error:
            found.rejected.append(error)

    every = [month for tile in months.values() for month in tile]
    span = _whole_months(
        window or DateRange(min(every, default=dates.today()), max(every, default=dates.today()))
    )
    for tile, present in sorted(months.items()):
        if missing := [f"{month:%Y-%m}" for month in PRODUCT.missing_periods(present, span)]:
            found.notes.append(
                f"There are no burn dates for {listed(missing, 12)}{f' in {tile}' if tile else ''}, so "
                "fires may be missing."
            )
    is_dated = all(scene.product != burn_rasters.UNDATED for scene in scenes)
    joined = ((grid, np.concatenate(parts, axis=1)) for grid, parts in pieces.items())
    return [
        BurnedPixels(grid, rows, columns, days, lags, is_dated, frozenset(covered))
        for grid, (rows, columns, days, lags) in joined
    ]


def _read_block(scene: Scene, access: Access, grid: Grid, block: Block) -> np.ndarray:
    """Read a block's burned pixels as a (4, pixel) array of rows, columns, days and lags."""

    def read(name: str) -> np.ndarray:
        band = scene.bands[name]
        return reader.read(
            File.at(band.href, access), band.index, grid[block], np.dtype("float32"), _UNMAPPED
        )

    values = read("burn_date")
    at = np.nonzero((values > 0) & (values <= 366))
    # A few high values may be an unstated fill, but one fraction shows that these are no days.
    if (values[at] % 1).any() or len(np.unique(values[values > 366])) > 2:
        raise unreadable(scene.bands["burn_date"].href, "its values are not days of the year, from 1 to 366")
    first, day = scene.time.date(), values[at].astype(np.int64)
    days = first.toordinal() + (days_since(first, day) if scene.product == burn_rasters.MONTHLY else day - 1)
    lags = read("detection_lag")[at] if "detection_lag" in scene.bands and len(day) else 0 * day
    return np.array([at[0] + block.top, at[1] + block.left, days, lags], np.int64)


@dataclass(frozen=True)
class Patch:
    """Touching pixels that burned at about the same time, as a fire with measures of its size and shape."""

    fire: Fire
    pixels: int
    shape_index: float
    paper_shape_index: float

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        feature = self.fire.__geo_interface__
        feature["properties"] |= {
            "pixels": self.pixels,
            "shape_index": round(self.shape_index, 4),
            "paper_shape_index": round(self.paper_shape_index, 4),
        }
        return feature


def find_patches(
    burned_by_grid: Sequence[BurnedPixels], gap_days: int = PATCH_GAP_DAYS, diagonals: bool = False
) -> list[Patch]:
    """Join touching pixels whose days differ by at most `gap_days` into patches.

    With `diagonals`, pixels that share only a corner touch too.
    """
    patches = []
    for burned in (pixels for pixels in burned_by_grid if len(pixels.days)):
        labels = link_pixels(burned.rows, burned.columns, burned.days, gap_days, diagonals)
        order = np.lexsort((burned.columns, burned.rows, burned.days, labels))
        patches += [
            _patch(burned, members) for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        ]
    patches.sort(key=lambda patch: patch.fire.id)
    fires = with_unique_ids([patch.fire for patch in patches])
    return [replace(patch, fire=fire) for patch, fire in zip(patches, fires, strict=True)]


def _patch(burned: BurnedPixels, members: np.ndarray) -> Patch:
    """Make a patch of the pixels at the indices `members`, which are in order of day."""
    aligned = burned.grid
    rows, columns, days = burned.rows[members], burned.columns[members], burned.days[members]
    x, y = aligned.transform @ (columns[0] + 0.5, rows[0] + 0.5)
    place = place_name(*geo.transformer(aligned.crs, geo.WGS84).transform(x, y))
    block = Block(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    flags = np.zeros(block.shape, bool)
    flags[rows - block.top, columns - block.left] = True
    outline = geo.to_lonlat(aligned[block].polygons(flags), aligned.crs)
    start = as_date(days[0] if burned.lags is None else (days - burned.lags[members]).min())
    if burned.is_dated:
        fire = Fire(
            f"burned-{start:%Y%m%d}-{place}", outline, start, as_date(days[-1]), rough=True, precision_m=500
        )
    else:
        fire = Fire(f"burned-day{start:%j}-{place}", outline, rough=True, precision_m=500)
    return Patch(fire, int(flags.sum()), shape_index(flags), paper_shape_index(flags))


def _whole_months(window: DateRange) -> DateRange:
    return DateRange(window.first - timedelta(window.first.day - 1), PRODUCT.last_day(window.last))
