"""All the yearly mosaics of a series as one Zarr, with the table of years."""

import re
from dataclasses import replace
from datetime import date
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.annual.canvas import Canvas, footprint_of, lay_out
from burnsev.annual.mosaic import REVISION, slot_for, year_properties
from burnsev.annual.report import render_years
from burnsev.annual.seasons import Rasters, Season
from burnsev.core import geo, revisions
from burnsev.core.classes import ADJUSTED
from burnsev.core.grid import TILE, Grid
from burnsev.core.threads import in_threads
from burnsev.errors import InputError, UnreadableError
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job
from burnsev.notices import Notice
from burnsev.products import tables, zarr
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import ALL_YEARS
from burnsev.products.product import Product
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.pyramid import Index
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, asset_entry, item_link


def yearly_mosaics(root: Store, season: Season) -> dict[int, Product]:
    """Give the stored mosaics of a season's series, in order of year."""
    names = (root / slot_for(root, season, season.year).collection).folders()
    years = (int(name[:4]) for name in names if re.fullmatch(rf"\d{{4}}_{re.escape(season.series)}", name))
    return {year: product for year in years if (product := slot_for(root, season, year).product())}


class CubeJob(Job):
    """The job that stacks the yearly mosaics of a series.

    The cube is written anew each time, since a new year can move its corner and rename every chunk.
    """

    def __init__(self, season: Season, mosaics: dict[int, Product], aligned: Grid) -> None:
        schemes = {year: each.properties.classes for year, each in mosaics.items()}
        # A year with adjusted maps may be in the four usual classes, and then all are.
        if any(each and each.name == ADJUSTED for each in schemes.values()):
            season = replace(season, is_mixed=True)
        self.season, self.mosaics = season, mosaics
        if not season.is_mixed and (
            others := [year for year in schemes if schemes[year] != season.properties.classes]
        ):
            raise InputError(
                f"The mosaic of {others[0]} has other classes than that of {season.year}, so they make "
                "no cube",
                "Map both years with one `classes`, and make their mosaics again.",
            )
        self.grid, touching = lay_out(aligned, [_filled(each, aligned.crs) for each in mosaics.values()])
        self.chunks = sorted(
            (position, index) for index, positions in touching.items() for position in positions
        )

    def slot(self, root: Store) -> Slot:
        """Give the cube's place, beside its mosaics."""
        return slot_for(root, self.season, ALL_YEARS)

    @property
    def fingerprint(self) -> str:
        inputs = [(each.properties.fingerprint, each.created) for each in self.mosaics.values()]
        return revisions.fingerprint(REVISION, inputs, self.grid.stac_fields)

    def draft(self) -> Draft:
        """Draft the cube. All the work is done as it is written."""
        return Draft(self.fingerprint, self._write)

    def _year(self, mosaic: Product) -> tuple[Rasters, dict[str, Any]]:
        """Give a year's layers and its row of the table, in the cube's classes."""
        rasters, row, own = Rasters.of(mosaic), mosaic.properties.statistics, mosaic.properties.classes
        if not (self.season.is_mixed and own):
            return rasters, row
        areas = {key: row[key] for key in (f"{each.name}_ha" for each in own.scheme.categories)}
        four = {f"{name}_ha": round(ha, 1) for name, ha in own.scheme.summed_in_four(areas.values()).items()}
        rest = {key: value for key, value in row.items() if key not in areas}
        return replace(rasters, recoded=(0, *own.scheme.in_four)), rest | four

    def _write(self, folder: Store) -> Contents:
        season, grid, years = self.season, self.grid, list(self.mosaics)
        sources, rows = zip(*map(self._year, self.mosaics.values()), strict=True)
        store = folder / ASSETS["zarr"].file
        layers = tuple(dict.fromkeys(key for source in sources for key in source.hrefs))
        canvas = Canvas(grid, layers, "fire", 0, Access())

        def write(position: int, index: Index) -> None:
            values, lost = canvas.paint(index, [(0, sources[position])])
            if lost:
                raise UnreadableError(lost[0], "Make that year's mosaic again, with `force`.")
            zarr.write_chunks(store, grid, (position, *index), values)

        in_threads(write, *zip(*self.chunks, strict=True))
        about = {"title": f"{season.collection}, {season.series}", "format_version": FORMAT_VERSION}
        zarr.write_metadata(store, grid, season.scheme, [ASSETS[key] for key in layers], about, years)
        warnings = [
            Notice("in_year", year=year, why=text)
            for year, each in self.mosaics.items()
            for text in each.properties.warnings
        ]
        folder.write(ASSETS["years_csv"].file, tables.to_csv(rows))
        folder.write(ASSETS["report"].file, render_years(season, list(rows), grid, warnings))
        status = "final" if all(row["status"] == "final" for row in rows) else "provisional"
        return Contents(
            f"All years, {season.series}",
            *(date(years[0], 1, 1), date(years[-1], 12, 31)),
            grid,
            year_properties(season, status=status, years=years, warnings=warnings),
            {key: asset_entry(ASSETS[key], season.scheme) for key in ("zarr", "years_csv", "report")},
            [item_link("derived_from", "..", each.id) for each in self.mosaics.values()],
            footprint_of(grid, map(_footprint, self.mosaics.values())),
        )


def _footprint(mosaic: Product) -> BaseGeometry:
    return shapely.geometry.shape(mosaic.item["geometry"])


def _filled(mosaic: Product, crs: str) -> list[BaseGeometry]:
    """Give shapes in `crs` that cover all of a mosaic's values."""
    own = mosaic.grid
    tiles = [own[own.tile(index, TILE)] for index in mosaic.member("tiles")]
    if geo.same_crs(own.crs, crs):
        return [tile.outline for tile in tiles]
    shapes = [tile.footprint for tile in tiles] if own.has_footprint else geo.polygons(_footprint(mosaic))
    return [part for shape in shapes for part in geo.placed(shape.segmentize(0.01), crs)]
