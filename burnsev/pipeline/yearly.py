"""Mosaics and exports of a catalog's years. One bad year never costs the others."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

from burnsev import geo
from burnsev.errors import BurnsevError, InputError
from burnsev.imagery.grid import Grid
from burnsev.pipeline.methods import METHODS
from burnsev.products.catalog import index_entry, update_index
from burnsev.products.exports import atlas, fire_cci, mosev, severuspt
from burnsev.products.exports.geotiffs import Exported
from burnsev.products.yearly.archive import Archive, read_archive
from burnsev.products.yearly.canvas import choose_lattice, crs_named
from burnsev.products.yearly.cube import write_cube, yearly_mosaics
from burnsev.products.yearly.mosaic import Written, write_mosaic
from burnsev.products.yearly.seasons import Season
from burnsev.storage import Store
from burnsev.validating import validated

# Each has `Settings`, `NEEDS`, `lattices` and `export`.
FORMATS: dict[str, ModuleType] = {"severuspt": severuspt, "atlas": atlas}
TILE_FORMATS = {"mosev": mosev.export, "fire-cci": fire_cci.export}

# Beyond this, a UTM zone's scale is off by several per cent.
_WIDEST_DEGREES = 20


def _seasons(
    root: Store, years: Collection[int] | None, only: Sequence[str], needs: tuple[str, ...] = ("",)
) -> Archive:
    """`needs` has the presets or methods that will do."""
    archive = read_archive(root, years, only, needs)
    if not archive.seasons and not archive.errors:
        span = f" of {'-'.join(map(str, sorted({min(years), max(years)})))}" if years else ""
        which = (
            span
            + (f" made as {' or '.join(needs)}" if any(needs) else "")
            + (f" that match {list(only)}" if only else "")
        )
        flags = " or ".join(f"--{'method' if need in METHODS else 'preset'} {need}" for need in needs if need)
        remedy = (
            f"{'Check the year, or map' if years else 'Map'} the fires first{flags and f', with {flags}'}."
        )
        raise InputError(f"{root.url()} has no products{which}", remedy)
    return archive


def _check_zones(series: Sequence[Season], crs: str) -> None:
    longitudes = [geo.centre(fire.outline)[0] for season in series for fire in season.mapped]
    if geo.parse_crs(crs).utm_zone and max(longitudes) - min(longitudes) > _WIDEST_DEGREES:
        for season in series:
            season.warnings.append(
                "The fires span many UTM zones, and one distorts the far ones. Choose a --crs."
            )


def _grids(series: Sequence[Season]) -> list[Grid]:
    return [fire.rasters.grid for season in series for fire in season.mapped]


def mosaics(
    root: Store,
    years: Collection[int],
    only: Sequence[str],
    crs: str | None,
    pixel_m: float | None,
    overlap: str,
    force: bool,
) -> Iterator[Written | BurnsevError]:
    """For each series: the mosaic of each year, and then the cube of all that it has."""
    crs = crs and crs_named(crs)
    archive = _seasons(root, years, only)
    yield from archive.errors
    for series in archive.series():
        # A later year keeps to the pixels of the earlier, unless it is told otherwise.
        earlier = [Grid.from_stac(item["properties"]) for _, item in yearly_mosaics(root, series[0]).values()]
        lattice = choose_lattice(
            earlier if earlier and not (crs or pixel_m) else _grids(series), crs, pixel_m
        )
        _check_zones(series, lattice.crs)
        made = []
        for season in series:
            try:
                made.append((season, written := write_mosaic(root, season, lattice, overlap, force)))
                update_index(root, written.slot.collection, [index_entry(written.item)])
                yield written
            except BurnsevError as error:
                yield error
        try:
            if made:
                cube = write_cube(root, made[-1][0], lattice, force)
                update_index(root, cube.slot.collection, [index_entry(cube.item)])
                yield cube
        except BurnsevError as error:
            yield error


def exports(
    root: Store,
    out: Store,
    name: str,
    years: Collection[int] | None,
    only: Sequence[str],
    systems: Sequence[str],
    overlap: str,
    values: Mapping[str, Any],
) -> Iterator[Exported | BurnsevError]:
    if of_tiles := TILE_FORMATS.get(name.strip().lower()):
        if systems or values:
            raise InputError(f"The {name} format takes no --crs and no settings", "Leave them out.")
        yield from of_tiles(root, out, years, only)
        return
    if not (kind := FORMATS.get(name.strip().lower())):
        raise InputError(f"Unknown format {name!r}", f"Choose from {', '.join([*FORMATS, *TILE_FORMATS])}.")
    settings, systems = validated(kind.Settings, values), list(dict.fromkeys(map(crs_named, systems)))
    archive = _seasons(root, years, only, kind.NEEDS)
    taken: set[str] = set()
    yield from archive.errors
    for series in archive.series():
        # Chosen once, so that the years line up.
        lattices = kind.lattices(series, _grids(series), systems)
        _check_zones(series, lattices[0].crs)
        for season in series:
            try:
                done = kind.export(season, out, lattices, overlap, settings, taken)
                taken.update(done.files)
                done.warnings += [f"{season.title}: {text}" for text in season.warnings]
                yield done
            except BurnsevError as error:
                yield error
