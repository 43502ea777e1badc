"""The mosaics of a catalog's years. One bad year never costs the others."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

from burnsev.annual.archive import Archive, read_archive
from burnsev.annual.canvas import choose_aligned_grid, normalise_crs
from burnsev.annual.cube import CubeJob, yearly_mosaics
from burnsev.annual.mosaic import MosaicJob, slot_for
from burnsev.annual.seasons import Season
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError
from burnsev.io.storage import Store
from burnsev.jobs.job import Job
from burnsev.jobs.outcome import Outcome, Subject
from burnsev.jobs.runner import run_jobs
from burnsev.methods.registry import METHODS
from burnsev.notices import Notice
from burnsev.products.catalog import ALL_YEARS, MOSAIC, update_index
from burnsev.products.slot import WITHDRAWN, Slot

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
            season.warnings.append(Notice("many_zones"))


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
    min_quality: str | None,
) -> Iterator[Outcome | BurnsevError]:
    """Make the mosaic of each year of each series, and then the cube of all the years that the series has."""
    crs = crs and normalise_crs(crs)
    archive = read_seasons(root, years, only)
    yield from archive.errors
    for whole in archive.series():
        # A later year keeps to the pixels of the earlier, unless it is told otherwise.
        earlier = [mosaic.grid for mosaic in yearly_mosaics(root, whole[0]).values()]
        aligned = choose_aligned_grid(
            earlier if earlier and not (crs or pixel_m) else grids_of(whole), crs, pixel_m
        )
        check_zones(whole, aligned.crs)
        series = [each.without_below(min_quality) for each in whole]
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


def refresh_mosaics(root: Store, years: Collection[int]) -> list[BurnsevError]:
    """Make the stored mosaics of some years again, with their cubes, now that a fire has left or come back.

    One that has no fires left, or cannot be made, is taken out of the catalog. The errors say why.
    """
    found = {
        (name.removeprefix(MOSAIC), item[5:], int(item[:4]))
        for store in (root, root / WITHDRAWN)
        for name in store.folders()
        if name.startswith(MOSAIC)
        for item in (store / name).folders()
        if item[:4].isdecimal() and int(item[:4]) in years
    }
    return [error for each in sorted(found) for error in _refresh_mosaic(root, *each)]


def _refresh_mosaic(root: Store, collection: str, series: str, year: int) -> list[BurnsevError]:
    mosaic, cube = (Slot(root, MOSAIC + collection, f"{part}_{series}") for part in (year, ALL_YEARS))
    if not (stored := mosaic.product() or mosaic.withdrawn()):
        return []
    errors: list[BurnsevError] = []
    aligned = choose_aligned_grid([stored.grid], None, None)
    everything = (
        read_archive(root, None, (collection, series), ()).seasons
        if (root / collection).exists("collection.json")
        else []
    )
    seasons = {
        each.year: each for each in everything if (each.collection, each.series) == (collection, series)
    }

    def make(slot: Slot, plan: Callable[[], Job] | None) -> None:
        slot.set_public(True)
        outcomes = (
            list(run_jobs([(Subject(slot.item, slot.item, series), plan)], root, False)) if plan else []
        )
        if not outcomes or outcomes[0].state not in ("made", "up to date"):
            slot.set_public(False)
            errors.extend(
                BurnsevError(
                    f"{slot.url} has left the catalog. {each.error or each.reason}", "Run `burnsev mosaic`."
                )
                for each in outcomes
            )
        update_index(root, slot.collection, [], [slot.item])

    overlap = stored.properties.overlap or "latest"
    season = seasons[year].without_below(stored.properties.min_quality) if year in seasons else None
    make(mosaic, partial(MosaicJob, season, aligned, overlap) if season else None)
    years = yearly_mosaics(root, next(iter(seasons.values()))) if seasons else {}
    latest = max(years.keys() & seasons.keys(), default=None)
    make(cube, partial(CubeJob, seasons[latest], years, aligned) if latest else None)
    return errors
