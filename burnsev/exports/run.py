"""Exporting a catalog's years. One bad year never costs the others."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

from burnsev.annual.canvas import crs_named
from burnsev.annual.run import check_zones, grids_of, read_seasons
from burnsev.core.validating import validated
from burnsev.errors import BurnsevError, InputError
from burnsev.exports import atlas, fire_cci, mosev, severuspt
from burnsev.exports.geotiffs import Exported
from burnsev.io.storage import Store

# Each has `Settings`, `NEEDS`, `lattices` and `export`.
FORMATS: dict[str, ModuleType] = {"severuspt": severuspt, "atlas": atlas}
TILE_FORMATS = {"mosev": mosev.export, "fire-cci": fire_cci.export}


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
    archive = read_seasons(root, years, only, kind.NEEDS)
    taken: set[str] = set()
    yield from archive.errors
    for series in archive.series():
        # Chosen once, so that the years line up.
        lattices = kind.lattices(series, grids_of(series), systems)
        check_zones(series, lattices[0].crs)
        for season in series:
            try:
                done = kind.export(season, out, lattices, overlap, settings, taken)
                taken.update(done.files)
                done.warnings += [f"{season.title}: {text}" for text in season.warnings]
                yield done
            except BurnsevError as error:
                yield error
