"""All the yearly mosaics of a series as one Zarr, with the table of years."""

import re

from burnsev.annual.canvas import Canvas, lay_out
from burnsev.annual.mosaic import ALL_YEARS, Written, current, own_properties, slot_for
from burnsev.annual.report import render_years
from burnsev.annual.seasons import Rasters, Season
from burnsev.core import geo
from burnsev.core.grid import TILE, Grid
from burnsev.core.threads import in_threads
from burnsev.errors import InputError, UnreadableError
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.products import tables, zarr
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import Document, Slot
from burnsev.products.pyramid import Index
from burnsev.products.stac import FORMAT_VERSION, asset_entry, digest, link, stac_item


def yearly_mosaics(root: Store, season: Season) -> dict[int, tuple[Slot, Document]]:
    """Those of the season's series, in order."""
    names = (root / slot_for(root, season, season.year).collection).folders()
    years = (int(name[:4]) for name in names if re.fullmatch(rf"\d{{4}}_{re.escape(season.series)}", name))
    slots = {year: slot_for(root, season, year) for year in years}
    return {year: (slot, item) for year, slot in slots.items() if (item := slot.read())}


def write_cube(root: Store, season: Season, lattice: Grid, force: bool) -> Written:
    """It is written anew, since a new year can move its corner and so rename every chunk."""
    slot, mosaics, scheme = slot_for(root, season, ALL_YEARS), yearly_mosaics(root, season), season.scheme
    properties = {year: item["properties"] for year, (_, item) in mosaics.items()}
    if others := [
        year for year, own in properties.items() if own["burnsev:classes"] != season.facts["classes"]
    ]:
        raise InputError(
            f"The mosaic of {others[0]} has other classes than that of {season.year}, so they make no cube",
            "Map both years with one --classes, and make their mosaics again.",
        )
    sources = [Rasters.of(*mosaic) for mosaic in mosaics.values()]
    filled = [
        (position, source.grid[source.grid.tile(index, TILE)].outline)
        for position, (source, (_, item)) in enumerate(zip(sources, mosaics.values(), strict=True))
        for index in item["burnsev:tiles"]
    ]
    shapes = [
        geo.reproject(tile.segmentize(tile.length / 16), sources[n].grid.crs, lattice.crs)
        for n, tile in filled
    ]
    grid, touching = lay_out(lattice, shapes)
    fingerprint = digest(
        [(own["burnsev:fingerprint"], own["created"]) for own in properties.values()], grid.stac_fields
    )
    if not force and (found := current(slot, fingerprint)):
        return found

    layers = tuple(dict.fromkeys(key for source in sources for key in source.hrefs))
    canvas = Canvas(grid, layers, "fire", 0, Access())
    with slot.drafting(fingerprint) as revision:
        folder = slot.folder / revision
        store = folder / ASSETS["zarr"].file

        def write(position: int, index: Index) -> None:
            values, lost = canvas.paint(index, [(0, sources[position])])
            if lost:
                raise UnreadableError(lost[0], "Make that year's mosaic again, with --force.")
            zarr.write_chunks(store, grid, (position, *index), values)

        chunks = sorted({(filled[n][0], index) for index, numbers in touching.items() for n in numbers})
        in_threads(write, *zip(*chunks, strict=True))
        title = f"{season.collection}, {season.series}"
        zarr.write_metadata(
            store, grid, scheme, layers, {"title": title, "format_version": FORMAT_VERSION}, list(mosaics)
        )

        years = [own["burnsev:statistics"] for own in properties.values()]
        warnings = [f"{year}: {text}" for year, own in properties.items() for text in own["burnsev:warnings"]]
        folder.write(ASSETS["years_csv"].file, tables.to_csv(years))
        folder.write(ASSETS["report"].file, render_years(season, years, grid, warnings))
        status = "final" if all(year["status"] == "final" for year in years) else "provisional"
        own = own_properties(
            season,
            f"All years, {season.series}",
            list(mosaics),
            status=status,
            years=list(mosaics),
            warnings=warnings,
            fingerprint=fingerprint,
        )
        links = [
            link("derived_from", f"../{s.item}/{s.item}.json", "application/geo+json")
            for s, _ in mosaics.values()
        ]
        assets = {key: asset_entry(key, scheme, revision) for key in ("zarr", "years_csv", "report")}
        item = stac_item(slot.collection, slot.item, grid, own, assets, links)
        slot.commit(item)
    return Written(slot, item, True)
