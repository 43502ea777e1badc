"""`burnsev.table`, which gives a row for each map of a catalog."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

import pandas as pd

from burnsev.analysis.landscape import Rules
from burnsev.analysis.table import fire_table
from burnsev.api.arguments import Years, address, chosen_years, several
from burnsev.api.results import warn
from burnsev.core import geo
from burnsev.io.storage import Location


def table(
    url: Location,
    *,
    years: Years | None = None,
    only: str | Sequence[str] = (),
    landscape: bool = False,
) -> pd.DataFrame:
    """Tabulate a catalog's products, from their Items alone.

    Args:
        url: A folder, or a URL such as `s3://bucket/prefix`.
        years: The years in which the fires began. By default, all.
        only: Words that a product's Collection or series must hold, such as "landsat".
        landscape: Whether to read each class map too, and add the figures of `burnsev landscape`.

    Returns:
        A row for each map that stands, with its outline in `geometry`. It is a GeoDataFrame if GeoPandas is
        installed.
    """
    found = fire_table(
        address(url), chosen_years(years, "years"), several(only), Rules() if landscape else None
    )
    warn((*found.notes, *found.errors))
    frame = pd.DataFrame(found.rows).astype(dict.fromkeys(("start", "end"), "datetime64[s]"))
    frame["geometry"] = found.outlines
    return import_module("geopandas").GeoDataFrame(frame, crs=geo.WGS84) if find_spec("geopandas") else frame
