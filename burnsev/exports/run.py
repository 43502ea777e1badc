"""The export of a catalog's years in any format. One bad year never costs the others."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

from burnsev import plugins
from burnsev.annual.canvas import normalise_crs
from burnsev.annual.run import check_zones, grids_of, read_seasons
from burnsev.core.registry import Registry
from burnsev.core.validating import validated
from burnsev.errors import BurnsevError, InputError
from burnsev.exports import atlas, fire_cci, mosev, severuspt
from burnsev.exports.geotiffs import Exported
from burnsev.exports.handover.run import FORMATS as HANDOVER
from burnsev.exports.outside import OutsideFormat
from burnsev.io.storage import Store

# Each has `Settings`, `NEEDS`, `aligned_grids` and `export`.
FORMATS: dict[str, ModuleType] = {"severuspt": severuspt, "atlas": atlas}
TILE_FORMATS = {"mosev": mosev.export, "fire-cci": fire_cci.export}


_ALL = Registry[Any]({**FORMATS, **TILE_FORMATS}, "burnsev.exports", plugins.ExportFormat, OutsideFormat)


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
    """Export the catalog at `root` in the format `name`, and yield each part's files or its error.

    Args:
        root: The catalog of products.
        out: The folder to write into.
        name: A built-in format, or a plug-in's.
        years: The years to export, or None for all.
        only: Words that a season's Collection or series, or a tile-month's id, must contain.
        systems: The CRSs to write in. With none, the format chooses.
        overlap: Which of two fires a pixel shows, as a key of `canvas.OVERLAPS`.
        values: The format's own settings.
    """
    if not (kind := _ALL.get(name := name.strip().lower())):
        raise InputError(f"Unknown format {name!r}", f"Choose from {', '.join([*HANDOVER, *_ALL])}.")
    if isinstance(kind, OutsideFormat):
        if systems:
            raise InputError(f"The {name} format takes no `crs`", "Leave it out.")
        yield from kind.export(root, out, years, only, values)
        return
    if name in TILE_FORMATS:
        if systems or values:
            raise InputError(f"The {name} format takes no `crs` and no settings", "Leave them out.")
        yield from kind(root, out, years, only)
        return
    settings, systems = validated(kind.Settings, values), list(dict.fromkeys(map(normalise_crs, systems)))
    archive = read_seasons(root, years, only, kind.NEEDS)
    taken: set[str] = set()
    yield from archive.errors
    for series in archive.series():
        # Chosen once, so that the years line up.
        aligned_grids = kind.aligned_grids(series, grids_of(series), systems)
        check_zones(series, aligned_grids[0].crs)
        for season in series:
            try:
                with (done := Exported(taken=taken)).together():
                    kind.export(season, out, aligned_grids, overlap, settings, done)
                taken.update(done.files)
                done.warnings += [f"{season.title}: {text}" for text in season.warnings]
                yield done
            except BurnsevError as error:
                yield error
