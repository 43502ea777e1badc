"""The mosaics of a catalog's years. One bad year never costs the others."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

from burnsev.annual.archive import Archive, read_archive
from burnsev.annual.canvas import choose_aligned_grid, normalise_crs
from burnsev.annual.cube import CubeJob, yearly_mosaics
from burnsev.annual.mosaic import ALL_YEARS, MosaicJob, slot_for
from burnsev.annual.seasons import Season
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError
from burnsev.io.storage import Store
from burnsev.jobs.outcome import Outcome, Subject
from burnsev.jobs.runner import run_jobs
from burnsev.methods.registry import METHODS

# Beyond this, a UTM zone's scale is off by several per cent.
_WIDEST_DEGREES = 20


def read_seasons(
    root: Store, years: Collection[int] | None, only: Sequence[str], needs: tuple[str, ...] = ()
) -> Archive:
    """Read the seasons that match, and raise if the catalog has none.

    `needs` has the presets or methods that will do.
    """
    archive = read_archive(root, years, only, needs)
    if not archive.seasons and not archive.errors:
        which = f" of {'-'.join(map(str, sorted({min(years), max(years)})))}" if years else ""
        which += f" made as {' or '.join(needs)}" if needs else ""
        which += f" that match {list(only)}" if only else ""
        flags = " or ".join(f"`{'method' if need in METHODS else 'preset'}={need}`" for need in needs)
        remedy = (
            f"{'Check the year, or map' if years else 'Map'} the fires first{flags and f', with {flags}'}."
        )
        raise InputError(f"{root.url()} has no products{which}", remedy)
    return archive


def check_zones(series: Sequence[Season], crs: str) -> None:
    """Add a warning to each season if `crs` is a UTM zone that the fires reach far beyond."""
    longitudes = [geo.centre(fire.outline)[0] for season in series for fire in season.mapped]
    if geo.parse_crs(crs).utm_zone and max(longitudes) - min(longitudes) > _WIDEST_DEGREES:
        for season in series:
            season.warnings.append(
                "The fires span many UTM zones, and one distorts the far ones. Choose a `crs`."
            )


def grids_of(series: Sequence[Season]) -> list[Grid]:
    """List the grid of every mapped fire in the seasons."""
    return [fire.rasters.grid for season in series for fire in season.mapped]


def mosaics(
    root: Store,
    years: Collection[int],
    only: Sequence[str],
    crs: str | None,
    pixel_m: float | None,
    overlap: str,
    force: bool,
) -> Iterator[Outcome | BurnsevError]:
    """Make the mosaic of each year of each series, and then the cube of all the years that the series has."""
    crs = crs and normalise_crs(crs)
    archive = read_seasons(root, years, only)
    yield from archive.errors
    for series in archive.series():
        # A later year keeps to the pixels of the earlier, unless it is told otherwise.
        earlier = [mosaic.grid for mosaic in yearly_mosaics(root, series[0]).values()]
        aligned = choose_aligned_grid(
            earlier if earlier and not (crs or pixel_m) else grids_of(series), crs, pixel_m
        )
        check_zones(series, aligned.crs)
        plans = [
            (_subject(root, each, each.year), partial(MosaicJob, each, aligned, overlap)) for each in series
        ]
        latest = None
        for outcome, season in zip(run_jobs(plans, root, force), series, strict=True):
            latest = season if outcome.product else latest
            yield outcome
        if latest:
            plan = partial(CubeJob, latest, yearly_mosaics(root, latest), aligned)
            yield from run_jobs([(_subject(root, latest, ALL_YEARS), plan)], root, force)


def _subject(root: Store, season: Season, year: int | str) -> Subject:
    slot = slot_for(root, season, year)
    return Subject(slot.item, f"{slot.collection}/{slot.item}", season.series)
