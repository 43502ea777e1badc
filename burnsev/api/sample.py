"""`burnsev.sample`, which chooses where field crews check a map."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from burnsev.analysis import sample as sampling
from burnsev.api.arguments import chosen_map, features_in, output_files
from burnsev.api.results import warn
from burnsev.errors import InputError
from burnsev.exports.handover.field_points import WRITERS
from burnsev.io.storage import Location, write_file
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.spreadsheets import headed

if TYPE_CHECKING:
    import pystac


def sample(
    item: "Location | pystac.Item",
    *,
    per_class: int = 20,
    near: Location | Sequence[Location] = (),
    out: Location | Sequence[Location] = (),
    seed: int = 0,
    fire: str | None = None,
    crs: str | None = None,
) -> pd.DataFrame:
    """Choose points in each class for field crews, inside uniform patches and spread apart.

    The keywords are the options of `burnsev sample`.

    Returns:
        A row for each point. `classify` reads it back once its column `observed` is filled in.
    """
    files = output_files(out, *WRITERS)
    for file in files:
        _check_is_blank(file)
    product, roads = chosen_map(item, fire), features_in(near, crs)
    rows, notes = sampling.sample(product, per_class, roads, abs(seed))
    warn([*(note for layer in roads for note in layer.notes), *notes])
    for file in files:
        write_file(file, WRITERS[file.suffix.lower()](rows))
    return pd.DataFrame(rows)


def _check_is_blank(file: Path) -> None:
    """Refuse to replace a sheet that a crew may have filled in."""
    if file.exists() and file.suffix.lower() not in (".gpx", ".kmz"):
        table = read_sheet(str(file), headed(sampling.OBSERVED))
        if not (column := table.find(sampling.OBSERVED)) or any(table.rows[column]):
            raise InputError(f"{file} is not a blank sheet, and would be lost", "Give `out` another name.")
