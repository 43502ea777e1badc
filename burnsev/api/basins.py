"""`burnsev.basins`, which finds the basins that drain a burn and ranks their hazard."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from burnsev.analysis.basins.assessment import assess
from burnsev.api.arguments import chosen_map, features_in, optional_address, output_files
from burnsev.api.results import warn
from burnsev.core.extras import require
from burnsev.errors import InputError
from burnsev.exports.handover.basin_files import SUFFIXES, basin_file
from burnsev.io.storage import Location, write_file
from burnsev.pipeline.zoning import dem_for
from burnsev.products.zonal import units_factor

if TYPE_CHECKING:
    import pystac


def basins(
    item: "Location | pystac.Item",
    *,
    dem: Location | None = None,
    outlets: Location | None = None,
    at_risk: Location | Sequence[Location] = (),
    rain: float | None = None,
    soil_k: float | Location | None = None,
    out: Location | Sequence[Location] = (),
    units: str = "ha",
    author: str = "",
    fire: str | None = None,
    catalog: Location | None = None,
    crs: str | None = None,
) -> pd.DataFrame:
    """Find the basins that drain a burn, and rank them by how likely they are to give a debris flow.

    The keywords are the options of `burnsev basins`. The model was fitted in southern California, and this
    is no warning service. It needs the extra `terrain`.

    Returns:
        A row for each basin, the worst first, with its outline in `geometry`.
    """
    files = output_files(out, *SUFFIXES)
    units_factor(units := units.lower())
    require("terrain", "Finding basins")
    product, points, values = chosen_map(item, fire), features_in(outlets, crs), features_in(at_risk, crs)
    heights, why = dem_for(product, optional_address(dem), optional_address(catalog))
    if not heights:
        raise InputError(f"No DEM was found: {why}", "Give one of about 10 m as `dem`.")
    found = assess(product, heights, points, values, rain, None if soil_k is None else str(soil_k))
    warn(found.notes)
    for file in files:
        write_file(file, basin_file(file.suffix.lower(), product, found, heights, values, units, author))
    return pd.DataFrame(found.rows).assign(geometry=[each.outline for each in found.catchments])
