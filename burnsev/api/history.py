"""`burnsev.history`, which follows a catalog's fires over the years."""

from collections.abc import Sequence

import pandas as pd

from burnsev.analysis.history.run import make_history
from burnsev.api.arguments import Years, address, chosen_years, optional_address, several
from burnsev.api.results import complete, warn
from burnsev.errors import InputError
from burnsev.io.storage import Location
from burnsev.jobs.cluster import open_engine


def history(
    url: Location | Sequence[Location],
    *,
    years: Years | None = None,
    only: str | Sequence[str] = (),
    min_quality: str | None = None,
    out: Location | None = None,
    crs: str | None = None,
    resolution: float | None = None,
    cell: float = 1,
    scheduler: str | None = None,
    cluster: str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Map how often and how badly the land burned, with reburns, trends and one report.

    `url` is a catalog of products, or rasters of burn dates. The keywords are the options of
    `burnsev history`.

    Returns:
        A row for each year. Its `attrs` have the `trends`, and the `folder` of the layers and the `report`.

    Raises:
        IncompleteError: If the history lacks some maps, which cannot be read.
    """
    sources, chosen = [address(each) for each in several(url) or [url]], chosen_years(years, "years")
    if chosen and chosen[-1] - chosen[0] >= len(chosen):
        raise InputError(
            "`years` has gaps, in which nothing would seem to have burned", "Give a whole range."
        )
    with open_engine(scheduler, cluster, workers):
        found, folder = make_history(
            sources, chosen, several(only), optional_address(out), crs, resolution, cell, min_quality
        )
    failures = set(map(str, found.errors))  # The report lists these among its warnings.
    warn(warning for warning in found.warnings if str(warning) not in failures)
    frame = pd.DataFrame(found.years)
    frame.attrs = {**found.summary, "folder": folder.url(), "report": folder.url("report.html")}
    return complete(frame, found.errors)
