"""Burn-date rasters (MCD64A1, VNP64A1) as a source of fires."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev import dates, geo
from burnsev.dates import Window
from burnsev.errors import NoImageryError, UnreadableError, listed
from burnsev.fires.fire import Fire, FireList, place_name
from burnsev.fires.hotspots import Hotspots, as_date
from burnsev.fires.perimeters import with_unique_ids
from burnsev.imagery import modis, reader
from burnsev.imagery.access import Access
from burnsev.imagery.catalog import Catalog
from burnsev.imagery.files import File
from burnsev.imagery.grid import Block, Grid
from burnsev.imagery.scene import Scene
from burnsev.kernels.linking import link_pixels

PRODUCT = modis.PRODUCTS["64A1"]

# Neighbouring pixels are one fire if their dates differ by less than 15 days.
GAP_DAYS = 14

_UNMAPPED = -1
_READ_SIZE = 2400


@dataclass(frozen=True)
class BurnedPixels:
    """Burned pixels on one lattice, which may reach beyond `grid`."""

    grid: Grid
    rows: np.ndarray
    columns: np.ndarray
    days: np.ndarray

    def as_hotspots(self) -> Hotspots:
        x, y = self.grid.transform @ (self.columns + 0.5, self.rows + 0.5)
        longitude, latitude = geo.transformer(self.grid.crs, geo.WGS84).transform(x, y)
        zeros = np.zeros(len(self.days))
        return Hotspots(longitude, latitude, self.days, zeros, zeros, zeros.astype(bool))


def search_months(catalog: Catalog, bbox: geo.Bounds, window: Window) -> list[Scene]:
    """The granules of each month that `window` touches."""
    area = geo.wrapped(geo.box(bbox))
    if scenes := catalog.search(area, _whole_months(window), "modis", PRODUCT.code):
        return scenes
    raise NoImageryError(
        f"{catalog.name} has no MCD64A1 for {window} there, which does not mean that nothing burned",
        "It appears two or three months late. For dates from August 2025 on, try --catalog nasa-lpcloud.",
    )


def read_burned(
    scenes: Sequence[Scene], access: Access, window: Window | None, found: FireList
) -> list[BurnedPixels]:
    """One entry for each lattice. Holes in the record are added to `found`."""
    pieces: dict[Grid, list[np.ndarray]] = defaultdict(list)
    months: dict[str, list[date]] = defaultdict(list)
    for scene in sorted(scenes, key=lambda scene: scene.id):
        band = scene.bands["burn_date"]
        file = File.at(band.href, access)
        try:
            grid = reader.header(file, band.index).grid
            lattice = next((known for known in pieces if grid.offset_in(known)), grid)
            top, left = grid.offset_in(lattice) or (0, 0)
            for block in grid.tiles(_READ_SIZE).values():
                values = reader.read(file, band.index, grid[block], np.dtype("int16"), _UNMAPPED)
                rows, columns = np.nonzero((values >= 1) & (values <= 366))
                days = date(scene.time.year, 1, 1).toordinal() - 1 + values[rows, columns].astype(np.int64)
                pieces[lattice].append(np.stack([rows + block.top + top, columns + block.left + left, days]))
            months[scene.tile].append(scene.time.date())
        except UnreadableError as error:
            found.rejected.append(error)

    every = [month for tile in months.values() for month in tile]
    span = _whole_months(
        window or Window(min(every, default=dates.today()), max(every, default=dates.today()))
    )
    for tile, present in sorted(months.items()):
        if missing := [f"{month:%Y-%m}" for month in PRODUCT.missing_periods(present, span)]:
            found.notes.append(
                f"There are no burn dates for {listed(missing, 12)}{f' in {tile}' if tile else ''}, so "
                "fires may be missing."
            )
    return [BurnedPixels(grid, *np.concatenate(parts, axis=1)) for grid, parts in pieces.items()]


def patch_fires(lattices: Sequence[BurnedPixels]) -> list[Fire]:
    fires = []
    for burned in (lattice for lattice in lattices if len(lattice.days)):
        labels = link_pixels(burned.rows, burned.columns, burned.days, GAP_DAYS)
        order = np.lexsort((burned.columns, burned.rows, burned.days, labels))
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            rows, columns, days = burned.rows[members], burned.columns[members], burned.days[members]
            x, y = burned.grid.transform @ (columns[0] + 0.5, rows[0] + 0.5)
            place = place_name(*geo.transformer(burned.grid.crs, geo.WGS84).transform(x, y))
            start, end = as_date(days[0]), as_date(days[-1])
            outline = _outline(burned.grid, rows, columns)
            fires.append(
                Fire(f"burned-{start:%Y%m%d}-{place}", outline, start, end, rough=True, precision_m=500)
            )
    return with_unique_ids(sorted(fires, key=lambda fire: fire.id))


def _outline(lattice: Grid, rows: np.ndarray, columns: np.ndarray) -> BaseGeometry:
    block = Block(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    flags = np.zeros(block.shape, bool)
    flags[rows - block.top, columns - block.left] = True
    return geo.to_lonlat(lattice[block].polygons(flags), lattice.crs)


def _whole_months(window: Window) -> Window:
    return Window(window.first - timedelta(window.first.day - 1), PRODUCT.last_day(window.last))
