"""`burnsev.mosaic`, which joins each year's fires into one product."""

from collections.abc import Callable, Sequence

import pystac

from burnsev.annual.run import mosaics
from burnsev.api.arguments import Years, chosen_years, several
from burnsev.api.results import about, as_item, complete, warn
from burnsev.errors import BurnsevError, UnreadableError, WorseError, listed
from burnsev.io.storage import Location, Store
from burnsev.jobs.outcome import Outcome
from burnsev.products.product import Product


def mosaic(
    url: Location,
    *,
    year: Years,
    crs: str | None = None,
    resolution: float | None = None,
    overlap: str = "latest",
    only: str | Sequence[str] = (),
    min_quality: str | None = None,
    force: bool = False,
    progress: Callable[[Outcome], object] = lambda outcome: None,
) -> list[pystac.Item]:
    """Join a year's fires into sparse COGs, tables and a report, and all years into one Zarr cube.

    The keywords are the options of `burnsev mosaic`, but for `progress`, by which the command prints each
    mosaic.

    Returns:
        For each series, the Item of each year and then that of the cube.

    Raises:
        IncompleteError: If some mosaics cannot be made, or lack a fire that cannot be read.
    """
    items, errors, years = [], [], chosen_years(year, "year") or ()
    for done in mosaics(Store.open(url), years, several(only), crs, resolution, overlap, force, min_quality):
        if isinstance(done, BurnsevError):
            errors.append(done)
            continue
        progress(done)
        if done.error:
            errors.append(about(done.label, done.error))
        if done.reason:
            errors.append(WorseError(f"{done.label}: {done.reason}", ""))
        if done.product:
            own = done.product.properties
            warn(f"{done.label}: {warning}" for warning in own.warnings if own.statistics)
            if own.unreadable:
                cause = f"{done.label} lacks {listed(list(own.unreadable))}, which cannot be read"
                errors.append(UnreadableError(cause, "Map those fires again."))
            items.append(as_item(Product.at(done.product.url)))
    return complete(items, errors)
